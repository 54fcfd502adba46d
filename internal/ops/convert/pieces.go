package convert

import (
	"context"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/seats"
)

// allSeats returns the numbers of a version's seats.
func allSeats(v *format.Version) []int {
	all := make([]int, len(v.Holders))
	for seat := range all {
		all[seat] = seat
	}
	return all
}

// readOld visits a run of the old version's groups, each with n pieces that are right as
// far as the code can tell. Under the same m, an n beyond the old one adds further pieces.
func (c *conversion) readOld(ctx context.Context, run groupRun, n int, visit groupVisitor) error {
	coder, err := newGroupCoder(c.old.M, n)
	if err != nil {
		return err
	}
	return c.oldPieces.read(ctx, run, func(group uint32, pieces [][]byte) error {
		whole, err := coder.correct(pieces)
		if err != nil {
			return err
		}
		if whole == nil {
			return errkind.Damaged.Errorf("the %d pieces that could be read passed their checksums but do not agree, and it is not clear which are wrong; get the object and store it again", len(present(pieces)))
		}
		return visit(group, whole)
	})
}

// newSeats returns the seats of the target whose holders are new to them.
func (c *conversion) newSeats() []int { return slices.DeleteFunc(allSeats(c.next), c.keepsHolder) }

// replacedSeats returns those of the new seats that the old version has too.
func (c *conversion) replacedSeats() []int {
	return slices.DeleteFunc(c.newSeats(), func(seat int) bool { return seat >= len(c.old.Holders) })
}

// fillNewSeats sends each holder that is new to its seat the seat's piece of every part.
func (c *conversion) fillNewSeats(ctx context.Context) error {
	c.upload = seats.ToSeats(c.peers, c.began, c.key, c.next, c.newSeats(), len(c.replacedSeats()))
	for _, part := range c.next.Parts {
		if err := c.inSteps(ctx, part, func(run groupRun) error { return c.copyRun(ctx, run) }); err != nil {
			return err
		}
	}
	return nil
}

func (c *conversion) copyRun(ctx context.Context, run groupRun) error {
	if !slices.ContainsFunc(c.upload.States(), notDropped) {
		return nil // only added seats were to be filled, and they are all left to repair
	}
	segment := c.upload.NewSegment()
	err := c.readOld(ctx, run, len(c.next.Holders), func(group uint32, pieces [][]byte) error {
		c.upload.AddGroup(segment, run.part, group, pieces)
		return nil
	})
	if err != nil {
		return err
	}
	if err := c.upload.SendAndWait(ctx, segment); err != nil {
		return err
	}
	// A holder that had the seat before may report more than it has been sent so far.
	return c.requireReplacedSeats(notDropped)
}

func notDropped(state seats.State) bool { return state != seats.Dropped }

// requireReplacedSeats returns an error unless every replaced seat's new piece is in a good
// state. The switch gives up the old holder's piece, though that node may only be away.
func (c *conversion) requireReplacedSeats(good func(seats.State) bool) error {
	states := c.upload.States()
	for _, seat := range c.replacedSeats() {
		if !good(states[seat]) {
			return c.upload.Shortfall(fmt.Sprintf("%s could not take over the piece of %s", c.next.Holders[seat], c.old.Holders[seat]))
		}
	}
	return nil
}

// writtenBytes returns the size of the pieces that the new holders have.
func (c *conversion) writtenBytes() (total int64) {
	if c.upload == nil {
		return 0
	}
	var seatBytes int64
	for _, part := range c.next.Parts {
		layout := c.next.Layout(part)
		last := layout.Groups() - 1
		seatBytes += int64(last)*int64(layout.PieceBytes(0)) + int64(layout.PieceBytes(last))
	}
	for _, state := range c.upload.States() {
		if state.Whole() {
			total += seatBytes
		}
	}
	return total
}
