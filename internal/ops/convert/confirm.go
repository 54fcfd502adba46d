package convert

import (
	"context"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
)

// confirm runs within the switch, and so under the map and the fence that count. It may
// run again. Dealt says for each seat whether it has its new subshares, and wantedSeats
// how many seats the resharing demands.
func (c *conversion) confirm(ctx context.Context, now records.Snapshot, next *format.Version, dealt []bool, wantedSeats int) error {
	if err := c.checkNewHolders(now.Map); err != nil {
		return err
	}
	if c.upload != nil {
		// This takes a lease above the fence if need be, and raises next.Lease to it.
		if err := c.upload.Confirm(ctx, now.Map, now.Value.Fence, next); err != nil {
			return err
		}
		if !c.recodes() {
			if err := c.requireReplacedSeats(seats.State.Whole); err != nil {
				return err
			}
		}
	}
	if c.upload != nil || c.changesPlan() {
		wanted := seats.WithSpare(next.Need(), len(next.Holders))
		if c.recodes() {
			// The switch gives up all the old pieces, as it does the old subshares.
			wanted = max(wanted, wantedSeats)
		}
		if err := c.requireWholeSeats(now.Map, dealt, wanted); err != nil {
			return err
		}
	}

	if !slices.Equal(next.Holders, c.old.Holders) {
		next.Crowded = now.Map.Rank(next.ID[:], len(next.Holders)).Crowded(next.Holders)
	}
	next.OffPlan = objects.OffPlan(now, next) && (!isPending(now.Record, next) || next.Recodable)
	return nil
}

// requireWholeSeats returns an error unless wanted seats have both their pieces and their new
// subshares, and as many as a read needs are in stores that cannot vanish.
func (c *conversion) requireWholeSeats(m *cluster.Map, dealt []bool, wanted int) error {
	whole, lasting := 0, 0
	for seat, state := range c.pieceStates(m) {
		if dealt[seat] && state.Whole() {
			whole++
		}
		if dealt[seat] && state == seats.Lasting {
			lasting++
		}
	}
	switch need := c.next.Need(); {
	case whole < wanted:
		return c.shortfall(fmt.Sprintf("%d of the %d seats needed have both their pieces and their new subshares", whole, wanted))
	case lasting < need:
		return c.shortfall(fmt.Sprintf("%d of the %d seats needed were stored, not counting those on new disks that are still being refilled", lasting, need))
	}
	return nil
}

// pieceStates returns the state of each seat's pieces. Those that stay where they are count
// as whole, as the switch cannot make them any worse.
func (c *conversion) pieceStates(m *cluster.Map) []seats.State {
	states := make([]seats.State, len(c.next.Holders))
	if c.upload != nil {
		states = c.upload.States()
	}
	filling := m.NodesAtStage(c.key.Bucket, cluster.Filling)
	for seat, holder := range c.next.Holders {
		switch sent := c.upload != nil && (c.recodes() || !c.keepsHolder(seat)); {
		case sent:
		case slices.Contains(filling, holder):
			states[seat] = seats.Filling
		default:
			states[seat] = seats.Lasting
		}
	}
	return states
}

// shortfall returns the error for a lack of seats, with what is known of the holders.
func (c *conversion) shortfall(what string) error {
	if c.upload == nil {
		return errkind.Unavailable.Errorf("%s; see strew status", what)
	}
	return c.upload.Shortfall(what)
}
