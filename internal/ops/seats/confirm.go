package seats

import (
	"context"
	"fmt"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
)

// Confirm waits for all that was sent, and returns an error unless the version may
// be committed to a register with this fence, under the map m. That takes:
//
//  1. a lease above the fence, for which it replaces the lease if it has to;
//  2. ack seats that are whole under that lease, on nodes that are not leaving;
//  3. v.Need() of those seats on nodes whose disks are not being refilled.
//
// It then writes the lease and the final holders into v. It may be called again,
// as each attempt of a write has its own map and fence.
func (u *Upload) Confirm(ctx context.Context, m *cluster.Map, fence register.Ballot, v *format.Version) error {
	if err := u.awaitSegments(ctx, 0); err != nil {
		return err
	}
	if fenced := !fence.Less(u.lease); fenced {
		u.replaceLease(fence)
	}
	if err := u.requireWholeSeats(m); err != nil {
		return err
	}
	if err := u.requireLastingSeats(m); err != nil {
		return err
	}
	u.fillIn(v)
	return nil
}

// requireWholeSeats returns an error unless ack seats are whole, on nodes that stay.
func (u *Upload) requireWholeSeats(m *cluster.Map) error {
	var leaving []cluster.NodeName
	err := u.requireAck(func(s *seatState) bool {
		if !u.stays(m, s.holder) {
			leaving = append(leaving, s.holder)
			return false
		}
		return s.whole()
	})
	if err != nil && len(leaving) > 0 {
		return fmt.Errorf("%s began to leave the cluster during the upload: %w", peers.List(leaving), err)
	}
	return err
}

// requireLastingSeats returns an error unless the version could be read without the
// stores that are being refilled. Such a store vanishes if the disk that it
// replaces comes back.
func (u *Upload) requireLastingSeats(m *cluster.Map) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	var filling []cluster.NodeName
	lasting := 0
	for i := range u.seats {
		s := &u.seats[i]
		if !s.whole() || !u.stays(m, s.holder) {
			continue
		}
		if s.filling {
			filling = append(filling, s.holder)
		} else {
			lasting++
		}
	}
	if lasting >= u.need {
		return nil
	}
	return u.failures.Err(fmt.Sprintf("%d of the %d seats needed were stored, not counting those on %s, whose new disks are still being refilled", lasting, u.need, peers.List(filling)))
}

// stays reports whether a seat on this node counts. A leaving node is removed once
// the stewards have found no record that names it, and they could miss a new one.
// So it counts only for a version that names it already.
func (u *Upload) stays(m *cluster.Map, holder cluster.NodeName) bool {
	n := m.Node(holder)
	if n == nil {
		return false
	}
	return n.Role == cluster.Active || (n.Role == cluster.Leaving && u.holdersFixed())
}

// fillIn writes into v what its record has to say of this upload.
func (u *Upload) fillIn(v *format.Version) {
	u.mu.Lock()
	defer u.mu.Unlock()
	v.Lease = register.Max(v.Lease, u.lease)
	if u.holdersFixed() {
		return
	}
	for i := range u.seats {
		v.Holders[i] = u.seats[i].holder
	}
	// A node that lost its seat to another may still have seen it, and so must
	// never be given a different one.
	for _, offer := range u.offered {
		if v.Holders[offer.Seat] != offer.Node {
			v.Remember(offer)
		}
	}
	v.Crowded = u.ranking.Crowded(v.Holders)
}
