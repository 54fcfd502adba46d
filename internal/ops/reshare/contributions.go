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
	// gone. It is only a bound, well above the longest wait of a batch.
	keepTimeouts = 8 * nestedTimeouts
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

// keep keeps a contribution for a time. If the attempt has one already, that one stays, as
// holders may have fetched from it.
func (all *contributions) keep(id wire.Attempt, c *contribution, lifetime time.Duration) error {
	all.mu.Lock()
	defer all.mu.Unlock()
	bytes := contributionBytes(c.version, c.to)
	switch {
	case all.byAttempt[id] != nil:
		c.erase()
		return nil
	case all.bytes > 0 && all.bytes+bytes > maxKeptBytes:
		c.erase()
		return errkind.Unavailable.Errorf("it is busy with other resharings")
	}
	if all.byAttempt == nil {
		all.byAttempt = map[wire.Attempt]*contribution{}
	}
	all.byAttempt[id] = c
	all.bytes += bytes
	c.expiry = time.AfterFunc(lifetime, func() { all.forget(id) })
	return nil
}

// partFor returns what a contribution has for one seat, if the record named the node for it.
func (all *contributions) partFor(node cluster.NodeName, asked wire.ContributionSeat) ([]byte, error) {
	all.mu.Lock()
	defer all.mu.Unlock()
	c := all.byAttempt[asked.Attempt]
	if c == nil {
		return nil, errkind.Unavailable.Errorf("it no longer has its contribution")
	}
	v, seat := c.version, int(asked.Holding.Seat)
	switch {
	case asked.Holding.ID == v.Resharing.Dealing && slices.Index(v.Resharing.Holders, node) == seat:
		return join(c.to.Block(seat), c.Subshares, c.NewMasks), nil
	case asked.Holding.ID == v.Dealing && slices.Index(v.Holders, node) == seat:
		return join(v.Sharing().Block(seat), c.OldMasks), nil
	}
	return nil, errkind.Denied.Errorf("the record does not name %s for seat %d of this dealing", node, seat)
}

// join returns the values of a block's points from each list, one after the other.
func join(block []repair.Point, lists ...[][]byte) []byte {
	joined := make([]byte, 0, len(lists)*len(block)*len(lists[0][0]))
	for _, values := range lists {
		for _, point := range block {
			joined = append(joined, values[point]...)
		}
	}
	return joined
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
