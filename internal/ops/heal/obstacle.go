package heal

import (
	"errors"
	"fmt"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/wire"
)

// An obstacleError is a failure that trying again will not get past. Its text
// ends with what will.
type obstacleError struct {
	cause wire.Cause
	err   error
}

func (o obstacleError) Error() string { return o.err.Error() }
func (o obstacleError) Unwrap() error { return o.err }

func obstaclef(cause wire.Cause, format string, args ...any) error {
	return obstacleError{cause, errkind.Unavailable.Errorf(format, args...)}
}

func causeOf(err error) wire.Cause {
	if o, ok := errors.AsType[obstacleError](err); ok {
		return o.cause
	}
	return wire.Failing
}

const moreRoomAdvice = "remove objects, give the nodes more space, or add one with strew cluster add"

// stranded says why some seat of a course has nowhere to go, or returns nil.
func stranded(f *Finding, v *format.Version, c movePlan) error {
	switch {
	case len(c.noRoom) > 0:
		seat := c.noRoom[0]
		return obstaclef(wire.NoRoom, "seat %d cannot stay on %s, and no spare node has room for it; %s", seat, describe(f, v, seat), moreRoomAdvice)
	case len(c.noNode) > 0:
		seat := c.noNode[0]
		return obstaclef(wire.NoNode, "seat %d cannot stay on %s, and no spare node is up; start those that are down, or add one with strew cluster add", seat, describe(f, v, seat))
	}
	return nil
}

// describe names the holder of a seat that must move, with the reason.
func describe(f *Finding, v *format.Version, seat int) string {
	holder, why := v.Holders[seat], "is too full for it"
	if !f.Map.MayAnswer(holder) {
		why = "is gone"
	} else if !f.Map.IsActive(holder) {
		why = "is leaving"
	} else if f.isDown(v, seat) {
		why = "is away"
	}
	return fmt.Sprintf("%s, which %s", holder, why)
}

// EndUpload returns the command that ends an upload. It leaves out the name,
// which may be one that cannot be typed.
func EndUpload(bucket cluster.BucketName, id format.ID) string {
	return fmt.Sprintf("strew rm --bucket %s --upload-id %s", bucket, id)
}

// note keeps what stands in the way of a version, or with none of its record.
func (o *Outcome) note(f *Finding, v *format.Version, err error, holdsChange bool) {
	// The next survey sees what has changed. But a change of the cluster must not wait
	// unexplained for a record that seems to change every time.
	if err == nil || errors.Is(err, errkind.Condition) && !holdsChange {
		return
	}
	obstacle := wire.Obstacle{Cause: causeOf(err), Count: 1, Name: f.Key.Name, Text: err.Error(), HoldsChange: holdsChange}
	if v != nil && f.IsUpload(v) {
		obstacle.Upload = v.ID
	}
	o.obstacles.Add(obstacle)
}

// Explain words an obstacle, with the commands that get past it.
func Explain(bucket cluster.BucketName, o wire.Obstacle) string {
	text := o.Text
	switch o.Cause {
	case wire.Unsurveyed:
		return text + "; mend its network, or stop it so that another node takes over"
	case wire.Failing:
		text += fmt.Sprintf("; the nodes keep trying, and strew repair --bucket %s tries now; a node that keeps failing must be stopped, so that its seats move", bucket)
	case wire.NeedsDealing:
		text += fmt.Sprintf("; run strew repair --redeal --bucket %s", bucket)
	}
	if o.Upload == (format.ID{}) {
		return fmt.Sprintf("%q: %s", o.Name, text)
	}
	return fmt.Sprintf("the unfinished upload of %q: %s; to end the upload, run %s", o.Name, text, EndUpload(bucket, o.Upload))
}
