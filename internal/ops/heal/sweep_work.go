package heal

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/wire"
)

// Steps 3 and 4 of a sweep: what is done with each queued finding.

// repair does what a finding calls for, and reports whether that changed anything.
func (s *sweep) repair(ctx context.Context, f *Finding) bool {
	if s.anySilent(f.nodesToRepair()) {
		return false
	}
	o := s.repairer.repair(ctx, f)
	for _, seat := range o.Seats {
		s.Log.Debug("mended a seat", "name", seat.Name, "seat", seat.Seat, "on", seat.Node, "repair_set", seat.RepairSet)
	}
	s.noteOutcome(f, o)
	return o.Changed()
}

func (s *sweep) noteOutcome(f *Finding, o Outcome) {
	s.resultsMu.Lock()
	defer s.resultsMu.Unlock()
	if o.Changed() {
		s.progressed = true
	}
	left := &s.unrepaired[f.Key.Name.Partition()]
	left.obstacles.Add(o.obstacles...)
	left.dealingFailed = left.dealingFailed || o.dealingFailed
	if o.Stuck {
		left.stuck++
		objectStuck := func(o wire.Obstacle) bool { return o.Cause == wire.NeedsDealing && o.Upload == format.ID{} }
		if !slices.ContainsFunc(o.obstacles, objectStuck) {
			left.stuckUploads++
		}
	}
	if errors.Is(o.Err, errkind.Damaged) {
		s.damaged++
		if s.damagedErr == nil {
			s.damagedErr = fmt.Errorf("%q: %w", f.Key.Name, o.Err)
		}
	}
}

// collect fences a finding's strays or, if it has none, drops its vacant register. It
// reports whether it got anywhere. A later sweep sees what is left.
func (s *sweep) collect(ctx context.Context, f *Finding) bool {
	if len(f.strays) > 0 {
		err := s.collector.fence(ctx, f)
		return err == nil
	}
	if s.anySilent(f.Map.Group(f.Bucket, f.Key.Name.Partition()).Nodes) {
		return false
	}
	dropVacant(ctx, s.Peers, f)
	return true
}

// anySilent reports whether one of the nodes has gone silent since the survey that
// found work for it. Each finding would then wait out a timeout, for an hour in all,
// while the steward saw no other trouble in the bucket. So such findings are left to
// the next survey, which sees the node as down.
func (s *sweep) anySilent(nodes []cluster.NodeName) bool {
	// Neither sign is enough alone: a busy node stalls now and then, and a node with a
	// bad link to some other node does not count as alive.
	return slices.ContainsFunc(nodes, func(node cluster.NodeName) bool { return !s.Alive(node) && s.Peers.Stalled(node) })
}

// nodesToRepair returns the nodes that answered the survey, and lacked a replica or a seat.
func (f *Finding) nodesToRepair() []cluster.NodeName {
	nodes := slices.Clone(f.Behind)
	for _, s := range f.Seats {
		if !s.Down {
			nodes = append(nodes, s.Holder())
		}
	}
	return nodes
}
