package convert

import (
	"context"
	"iter"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
)

// memoryBudgetBytes bounds the pieces that a node holds for its conversions. It has room
// for three of the largest steps of a usual plan.
const memoryBudgetBytes = 128 << 20

// A groupRun is some consecutive groups of one part.
type groupRun struct {
	part         format.Part
	first, count uint32
}

func (r groupRun) end() uint32 { return r.first + r.count }

// split yields runs of at most limit groups.
func (r groupRun) split(limit uint32) iter.Seq[groupRun] {
	return func(yield func(groupRun) bool) {
		for r.count > 0 {
			head := groupRun{part: r.part, first: r.first, count: min(r.count, limit)}
			if !yield(head) {
				return
			}
			r.first, r.count = head.end(), r.count-head.count
		}
	}
}

// inSteps calls step for all the groups of a part of the next version, a run at a time.
// A step holds memory only while it runs, so a large object takes turns with small ones.
func (c *conversion) inSteps(ctx context.Context, part format.Part, step func(groupRun) error) error {
	groups := c.next.Layout(part).Groups()
	for run := (groupRun{part: part}); run.first < groups; run.first = run.end() {
		run.count = min(c.stepGroups(), groups-run.first)
		// A step that is larger than the budget takes all of it, or it could never run.
		bytes := min(c.stepBytes(run), memoryBudgetBytes)
		if err := c.memory.Acquire(ctx, bytes); err != nil {
			return err
		}
		err := step(run)
		c.memory.Release(bytes)
		if err != nil {
			return err
		}
	}
	return nil
}

// stepGroups returns how many groups to take next. They are fewer over a slow link.
func (c *conversion) stepGroups() uint32 {
	groupBytes := int64(len(c.next.Holders)) * int64(c.next.ChunkBytes)
	fit := c.peers.TransferBytes(peers.Sending) / groupBytes
	return uint32(min(max(fit, 1), int64(seats.StripeGroups(c.next))))
}

// stepBytes bounds a step's memory: a stripe of the old pieces, the sealed chunks, the new
// pieces, and for each of the two codes a group to compute in.
func (c *conversion) stepBytes(run groupRun) int64 {
	groupBytes := func(v *format.Version) int64 {
		return int64(len(v.Holders)) * int64(v.Layout(run.part).PieceBytes(0))
	}
	oldGroups := min(seats.StripeGroups(c.old), c.old.Layout(run.part).Groups())
	return int64(oldGroups+1)*groupBytes(c.old) + int64(2*run.count+1)*groupBytes(c.next)
}
