package heal

import (
	"errors"
	"fmt"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/wire"
)

// An obstacleError is a failure that trying again will not get past. Its cause and its
// text say what will.
type obstacleError struct {
	cause wire.Cause
	err   error
	// onlyWaits says that the version only waits for a node, which is no failure of a [Repair].
	onlyWaits bool
}

func (o obstacleError) Error() string { return o.err.Error() }
func (o obstacleError) Unwrap() error { return o.err }

// obstaclef returns an obstacleError of kind Unavailable.
func obstaclef(cause wire.Cause, format string, args ...any) error {
	return obstacleError{cause: cause, err: errkind.Unavailable.Errorf(format, args...)}
}

func causeOf(err error) wire.Cause {
	if o, ok := errors.AsType[obstacleError](err); ok {
		return o.cause
	}
	return wire.Failing
}

const moreRoomAdvice = "remove objects, give the nodes more space, or add one with strew cluster add"

// UpgradeAdvice is what gets an object past [wire.NeedsDealing].
const UpgradeAdvice = "finish the upgrade by starting every node with this version of strew, and removing any that is gone for good with strew cluster remove --destroyed, so that the nodes can reshare"

// dealingAdvice says what gets a version past [wire.NeedsDealing]. Only an upload has that
// cause at format 2.
func dealingAdvice(bucket cluster.BucketName, upload bool) string {
	if upload {
		return fmt.Sprintf("run strew repair --redeal --bucket %s once every node has this version of strew", bucket)
	}
	return UpgradeAdvice
}

// unplacedSeatError says why some seat of a plan has nowhere to go, or returns nil.
func unplacedSeatError(f *Finding, v *format.Version, mp movePlan) error {
	switch {
	case len(mp.noRoom) > 0:
		seat := mp.noRoom[0]
		return obstaclef(wire.NoRoom, "seat %d cannot stay on %s, and no spare node has room for it; %s", seat, describeHolder(f, v, seat), moreRoomAdvice)
	case len(mp.noNode) > 0:
		seat := mp.noNode[0]
		err := errkind.Unavailable.Errorf("seat %d cannot stay on %s, and no spare node is up; start those that are down, or add one with strew cluster add", seat, describeHolder(f, v, seat))
		return obstacleError{cause: wire.NoNode, err: err, onlyWaits: true}
	}
	return nil
}

// describeHolder names the holder of a seat that must move, with the reason.
func describeHolder(f *Finding, v *format.Version, seat int) string {
	holder := v.Holders[seat]
	var why string
	switch {
	case !f.Map.MayAnswer(holder):
		why = "is gone"
	case !f.Map.IsActive(holder):
		why = "is leaving"
	case f.isDown(v, seat):
		why = "is away"
	default:
		why = "is too full for it"
	}
	return fmt.Sprintf("%s, which %s", holder, why)
}

// EndUpload returns the command that ends an upload. It leaves out the name,
// which may be one that cannot be typed.
func EndUpload(bucket cluster.BucketName, id format.ID) string {
	return fmt.Sprintf("strew rm --bucket %s --upload-id %s", bucket, id)
}

// addObstacle notes what stands in the way of a version or, if v is nil, of the record.
func (o *Outcome) addObstacle(f *Finding, v *format.Version, err error, holdsChange bool) {
	if err == nil {
		return
	}
	// A record that changed meanwhile is no obstacle, as the next survey sees it anew. But
	// a change of the cluster must not wait unexplained for one that changes every time.
	if errors.Is(err, errkind.Condition) && !holdsChange {
		return
	}
	obstacle := wire.Obstacle{Cause: causeOf(err), Count: 1, Name: f.Key.Name, Text: err.Error(), HoldsChange: holdsChange}
	if v != nil && f.IsUpload(v) {
		obstacle.Upload = v.ID
	}
	o.obstacles.Add(obstacle)
}

// Explain describes an obstacle, with the commands that get past it.
func Explain(bucket cluster.BucketName, o wire.Obstacle) string {
	text := o.Text
	switch o.Cause {
	case wire.Unsurveyed:
		return text + "; mend its network, or stop it so that another node takes over"
	case wire.OffPlanNoRoom, wire.OffPlanNoNode, wire.OffPlanDamaged, wire.OffPlanFailing:
		return fmt.Sprintf("%q cannot be brought to the plan: %s; the nodes keep trying", o.Name, text)
	case wire.Failing:
		text += fmt.Sprintf("; the nodes keep trying, and strew repair --bucket %s tries now; a node that keeps failing must be stopped, so that its seats move", bucket)
	case wire.NeedsDealing:
		text += "; " + dealingAdvice(bucket, o.Upload != format.ID{})
	}
	if o.Upload == (format.ID{}) {
		return fmt.Sprintf("%q: %s", o.Name, text)
	}
	return fmt.Sprintf("the unfinished upload of %q: %s; to end the upload, run %s", o.Name, text, EndUpload(bucket, o.Upload))
}
