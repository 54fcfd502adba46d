package reshare

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/repair"
)

const (
	// keepTimeouts is how many idle timeouts a contribution is kept if its coordinator has
	// gone: five minutes by default, in which a full batch crosses a link of 32 KiB/s.
	keepTimeouts = 60
	// maxKeptBytes bounds a node's contributions. It is room for the full batches of eight
	// coordinators. A larger contribution is taken while there is no other.
	maxKeptBytes = 8 * maxBatches * maxBatchBytes
	// pointOverhead is about the memory that a value takes beside its bytes.
	pointOverhead = 32
)

// A contribution is kept with the version that named its attempt, from a chosen record.
type contribution struct {
	repair.Contribution
	version *format.Version
	to      *repair.Sharing
	tag     format.ID
	expiry  *time.Timer
}

// contributionBytes returns about the memory of a contribution to a new dealing of v.
func contributionBytes(v *format.Version, to *repair.Sharing) int64 {
	values := 2*to.Points() + v.Sharing().Points()
	return int64(values) * int64(v.SubshareBytes()+pointOverhead)
}

// contributions is what a node has contributed to the attempts under way. It is never on
// disk, so an attempt does not survive a contributor's restart. The zero value is empty.
type contributions struct {
	mu        sync.Mutex
	byAttempt map[wire.Attempt]*contribution
	bytes     int64
}

// keep keeps a contribution for a time, and returns its tag. If the attempt has one already, that one stays, as
// holders may have fetched from it.
func (all *contributions) keep(id wire.Attempt, c *contribution, lifetime time.Duration) (format.ID, error) {
	all.mu.Lock()
	defer all.mu.Unlock()
	bytes := contributionBytes(c.version, c.to)
	switch {
	case all.byAttempt[id] != nil:
		c.erase()
		return all.byAttempt[id].tag, nil
	case all.bytes > 0 && all.bytes+bytes > maxKeptBytes:
		c.erase()
		return format.ID{}, errkind.Unavailable.Errorf("it is busy with other resharings")
	}
	if all.byAttempt == nil {
		all.byAttempt = map[wire.Attempt]*contribution{}
	}
	all.byAttempt[id] = c
	all.bytes += bytes
	c.tag = format.NewID()
	c.expiry = time.AfterFunc(lifetime, func() { all.forget(id) })
	return c.tag, nil
}

// partFor returns a contribution's subshares or masks for one seat, if the record named the
// node for that seat.
func (all *contributions) partFor(node cluster.NodeName, asked wire.ContributionSeat, masks bool) ([]byte, error) {
	all.mu.Lock()
	defer all.mu.Unlock()
	values, err := all.valuesFor(node, asked, masks)
	return slices.Concat(values...), err
}

// partBytes returns the length of what partFor would return now.
func (all *contributions) partBytes(node cluster.NodeName, asked wire.ContributionSeat, masks bool) (bytes int64) {
	all.mu.Lock()
	defer all.mu.Unlock()
	values, _ := all.valuesFor(node, asked, masks) // a refusal has no bytes
	for _, value := range values {
		bytes += int64(len(value))
	}
	return bytes
}

// valuesFor is partFor without a copy. The caller holds the lock.
func (all *contributions) valuesFor(node cluster.NodeName, asked wire.ContributionSeat, masks bool) ([][]byte, error) {
	c := all.byAttempt[asked.Attempt]
	if c == nil || c.tag != asked.Tag {
		return nil, errkind.Unavailable.Errorf("it no longer has its contribution")
	}
	v, seat := c.version, int(asked.Holding.Seat)
	holdsNew := asked.Holding.ID == v.Resharing.Dealing && slices.Index(v.Resharing.Holders, node) == seat
	holdsOld := asked.Holding.ID == v.Dealing && slices.Index(v.Holders, node) == seat
	switch {
	case holdsNew && masks:
		return ofBlock(c.NewMasks, c.to.Block(seat)), nil
	case holdsNew:
		return ofBlock(c.Subshares, c.to.Block(seat)), nil
	case holdsOld && masks:
		return ofBlock(c.OldMasks, v.Sharing().Block(seat)), nil
	}
	return nil, errkind.Denied.Errorf("the record does not name %s for seat %d of this dealing", node, seat)
}

func ofBlock(byPoint [][]byte, block []repair.Point) [][]byte {
	values := make([][]byte, len(block))
	for place, point := range block {
		values[place] = byPoint[point]
	}
	return values
}

func (all *contributions) forget(id wire.Attempt) {
	all.mu.Lock()
	defer all.mu.Unlock()
	c := all.byAttempt[id]
	if c == nil {
		return
	}
	c.expiry.Stop()
	c.erase()
	all.bytes -= contributionBytes(c.version, c.to)
	delete(all.byAttempt, id)
}

func (all *contributions) forgetAll() {
	all.mu.Lock()
	ids := slices.Collect(maps.Keys(all.byAttempt))
	all.mu.Unlock()
	for _, id := range ids {
		all.forget(id)
	}
}

func (c *contribution) erase() { erase(c.Subshares, c.NewMasks, c.OldMasks) }
