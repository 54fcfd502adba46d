package node

import (
	"context"
	"errors"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// upgradeLoop raises the map to the latest format, and ends when the map has that. Raft's
// leader takes these steps:
//
//  1. It asks every node that is not destroyed which format it knows, until all of them
//     know the latest. That writes nothing, so any node can still go back to its former release.
//  2. It has each of them mark its data directory, which an earlier release then refuses.
//  3. It proposes the map with the new format. That fails if the roster has changed since step 1.
//
// No node runs on a map whose format it does not know, because:
//   - The stores that the map lists were marked in step 2, or before their nodes were added
//     (markNewcomers), or when they first stored such a map.
//   - A node with any other store can get the map only by asking, and is refused (checkCallersFormat).
//   - No later map has an earlier format (carryOver).
func (s *server) upgradeLoop(ctx context.Context) {
	// An upgrade may rest half done for days, and each round asks every node.
	interval := 4 * s.host.Timing.StragglerWait
	for wait.Sleep(ctx, interval) == nil {
		m := s.store.Map()
		if m != nil && m.Format >= cluster.LatestFormat {
			return
		}
		if !s.leads() || !s.allKnowLatestFormat(ctx, m) {
			continue
		}
		if err := s.raiseFormat(ctx, m); err != nil {
			s.Log.Debug("the map's format could not be raised", "error", err)
		}
	}
}

// leads reports whether this node is raft's leader.
func (s *server) leads() bool {
	member := s.raft.Load()
	if member == nil {
		return false
	}
	leader, _ := member.Status()
	return leader == s.name
}

// allKnowLatestFormat is step 1 of upgradeLoop.
func (s *server) allKnowLatestFormat(ctx context.Context, m *cluster.Map) bool {
	if m == nil {
		return false
	}
	for _, a := range peers.AskAll(ctx, s.peers, s.host.Timing.IdleTimeout, m.Names(), wire.Map, m.Epoch, &wire.None{}) {
		if a.Err != nil || a.Reply.Knows < cluster.LatestFormat {
			return false
		}
	}
	return true
}

// raiseFormat is steps 2 and 3 of upgradeLoop.
func (s *server) raiseFormat(ctx context.Context, m *cluster.Map) error {
	next := m.Next()
	next.Format = cluster.LatestFormat
	if err := s.markStores(ctx, next, m.Names()); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, s.host.Timing.IdleTimeout)
	defer cancel()
	if err := s.raft.Load().Propose(ctx, next); err != nil {
		return err
	}
	s.Log.Info("every node is upgraded, and the map has a new format", "format", next.Format, "epoch", next.Epoch)
	s.peers.Announce(ctx)
	return nil
}

// markStores has some nodes of next, the map to come, mark their data directories with its
// format. It fails unless those are the stores that next lists.
func (s *server) markStores(ctx context.Context, next *cluster.Map, names []cluster.NodeName) error {
	// This may run within an admin's request, which times out after IdleTimeout.
	timeout := s.host.Timing.IdleTimeout / 2
	for i, a := range peers.AskAll(ctx, s.peers, timeout, names, wire.Mark, s.epoch(), &wire.MarkRequest{Format: next.Format}) {
		switch {
		case errors.Is(a.Err, errkind.Invalid):
			return cluster.NodeTooOld(names[i], next.Format)
		case a.Err != nil:
			return errkind.Unavailable.Errorf("%s did not confirm that it knows the map's format: %v", names[i], a.Err) // its kind is not the change's
		case a.Reply.Store != next.Node(names[i]).Store:
			return errkind.Unavailable.Errorf("%s runs on another data directory than the map would list; try again", names[i])
		}
	}
	return nil
}

// serveMark marks the data directory with a format.
func (s *server) serveMark(_ context.Context, _ *wire.Caller, req *wire.MarkRequest) (*wire.MarkReply, error) {
	return &wire.MarkReply{Store: s.store.ID()}, s.store.MarkFormat(req.Format)
}

// markNewcomers makes sure that the nodes which next adds to m know its format. An admin of
// an earlier release does not ask, and a node may have got a map before the format rose.
func (s *server) markNewcomers(ctx context.Context, m, next *cluster.Map) error {
	if next.Format < cluster.Format2 {
		return nil
	}
	var newcomers []cluster.NodeName
	for _, n := range next.Nodes {
		if m.Node(n.Name) == nil {
			s.peers.AddAddress(config.Seed{Name: n.Name, Addr: n.Addr})
			newcomers = append(newcomers, n.Name)
		}
	}
	return s.markStores(ctx, next, newcomers)
}

// carryOver gives a proposed or forced map the format of m, the node's own, with all that
// an admin of an earlier release has dropped from it.
func carryOver(m, next *cluster.Map) error {
	if next.Format > m.Format {
		return errkind.Invalid.Errorf("only the nodes raise the map's format, once all of them are upgraded")
	}
	next.CarryOver(m)
	return nil
}

// checkCallersFormat refuses a node that does not know the format of m, which may be nil.
// Clients and admins of any release are served.
func checkCallersFormat(m *cluster.Map, caller pki.Identity, knows cluster.Format) error {
	if m != nil && caller.Role == pki.Node && knows < m.Format {
		return cluster.NodeTooOld(cluster.NodeName(caller.Name), m.Format)
	}
	return nil
}
