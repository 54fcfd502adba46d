package node

import (
	"context"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// advanceChange has raft's leader take a change of the cluster to its next stage,
// once the nodes have done their part. It reports whether one is under way.
//
// What it relies on is reported under one epoch, and its proposal fails if that
// epoch has passed, so a node that is wiped in between is never counted.
func (s *server) advanceChange(ctx context.Context) bool {
	keeper, m := s.raft.Load(), s.store.Map()
	if keeper == nil {
		return false
	}
	if leader, _ := keeper.Status(); !m.Moving() || leader != s.name {
		return false
	}
	names, statuses := m.Names(), map[cluster.NodeName]*wire.NodeStatus{}
	for i, a := range peers.AskAll(ctx, s.peers, s.host.Timing.StragglerWait, names, wire.Status, m.Epoch, &wire.None{}) {
		if a.Err == nil && a.Reply.Epoch == m.Epoch {
			statuses[names[i]] = a.Reply
		}
	}

	var next *cluster.Map
	switch {
	case m.Previous != nil && recordsCopied(m, statuses):
		next = m.EndChange()
	case m.Previous == nil && seatsSettled(m, statuses):
		next = m.EndMoves()
	default:
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, s.host.Timing.IdleTimeout)
	defer cancel()
	if err := keeper.Propose(ctx, next); err != nil {
		s.Log.Debug("the change could not be taken further", "error", err)
		return true
	}
	s.peers.Announce(ctx)
	return true
}

// recordsCopied reports whether w new replicas have taken over each partition,
// and no other is still at it.
func recordsCopied(m *cluster.Map, statuses map[cluster.NodeName]*wire.NodeStatus) bool {
	for i := range m.Buckets {
		b := &m.Buckets[i]
		for p := range cluster.AllPartitions().All() {
			group, copied := m.Group(b, p), 0
			for _, node := range group.Names(0) {
				switch status := statuses[node]; {
				case status == nil:
				case status.Buckets[b.ID].Copied.Has(p):
					copied++
				case !status.Blocked:
					return false
				}
			}
			if copied < group.Config[0].W {
				return false
			}
		}
	}
	return true
}

// seatsSettled reports whether a steward has seen each partition's seats in place.
func seatsSettled(m *cluster.Map, statuses map[cluster.NodeName]*wire.NodeStatus) bool {
	for _, b := range m.Buckets {
		unsettled := cluster.AllPartitions()
		for _, status := range statuses {
			unsettled = unsettled.Without(status.Buckets[b.ID].Settled)
		}
		if !unsettled.Empty() {
			return false
		}
	}
	return true
}
