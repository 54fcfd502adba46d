package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/server/raftmap"
)

const raftNote disk.NoteKey = "raft"

// A blockReason is why the node's last attempt to take its place fell short.
type blockReason struct{ reason error }

// membershipLoop gets the node a map, a place in it, and the records that go
// with that place, and keeps them so.
func (s *server) membershipLoop(ctx context.Context) {
	timing := s.host.Timing
	for pause := timing.HedgeDelay; ; {
		err := s.syncMembership(ctx)
		if ctx.Err() != nil {
			return
		}
		rest := timing.StragglerWait
		if err == nil {
			s.blockedBy.Store(nil)
			if pause = timing.HedgeDelay; s.advanceChange(ctx) {
				rest /= 10
			}
		} else {
			if last := s.blockedBy.Swap(&blockReason{err}); pause >= timing.StragglerWait/2 && (pause < timing.StragglerWait || last == nil || last.reason.Error() != err.Error()) {
				s.Log.Warn("waiting", "reason", err)
			}
			rest, pause = pause, min(2*pause, timing.StragglerWait)
			s.advanceChange(ctx) // a leader that is stuck must hold up a change no more than any other node
		}
		if s.wakeMembership.Sleep(ctx, rest) != nil {
			return
		}
	}
}

func (s *server) syncMembership(ctx context.Context) error {
	if seed, ok := s.peerWithLaterMap(); ok {
		s.peers.AddAddress(seed)
		_, _ = s.peers.AskMap(ctx, seed.Name) // another round asks again
	}
	if s.store.Map() == nil {
		if err := s.findMap(ctx); err != nil {
			return err
		}
	}
	if err := cmp.Or(s.adopt(s.peers.Map()), s.ensureRaft()); err != nil {
		return err
	}
	if err := s.updateMapEntry(ctx); err != nil {
		return err
	}
	select {
	case <-s.storeChecked:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if err := s.catchUp(ctx); err != nil {
		return err
	}
	return s.stillWaiting(ctx)
}

// ensureRaft starts the node's part in raft. If raft's state has been lost or
// rolled back, the store gives up its ID, which is the member's too.
func (s *server) ensureRaft() (err error) {
	k := s.raft.Load()
	if k != nil {
		err = k.Err()
	} else if k, err = raftmap.Start(s.raftConfig()); err == nil {
		s.raft.Store(k)
	}
	if errors.Is(err, errkind.Damaged) {
		return errors.Join(err, s.store.RetireRolledBack(raftNote))
	}
	return err
}

func (s *server) raftConfig() raftmap.Config {
	return raftmap.Config{
		Self: s.name, Store: s.store.ID(), Map: s.store.Map, Adopt: s.adoptDirect, Tick: s.host.RaftTick, Log: s.Log,
		Load: func() ([]byte, error) { return s.store.Note(raftNote) },
		Save: func(blob []byte) error { return s.store.SetNote(raftNote, blob) },
		Send: func(ctx context.Context, to cluster.NodeName, message []byte) error {
			_, err := peers.Call(ctx, s.peers, to, wire.Raft, 0, &wire.RaftMessage{Data: message})
			return err
		},
	}
}

// updateMapEntry brings the node's entry and places in the map up to date. A new store ID takes
// a new epoch, which is what ends every operation that counted on the old store.
func (s *server) updateMapEntry(ctx context.Context) error {
	var (
		empty    []cluster.NodeName
		proposed *cluster.Map
	)
	edit := func(m *cluster.Map) (next *cluster.Map, err error) {
		// The standing must say what m shows to be forgotten before m is followed.
		if err := s.adopt(m); err != nil {
			return nil, err
		}
		proposed, err = s.mapWithOwnEntry(m, empty)
		return proposed, err
	}
	if m := s.peers.Map(); len(s.catchupState.Load().Waiting) > 0 {
		empty = s.unlistedNodes(ctx, m)
	}
	if next, err := edit(s.peers.Map()); next == nil && !errors.Is(err, errNotInRoster) {
		return err
	}
	if err := s.peers.ChangeMap(ctx, edit); err != nil {
		return fmt.Errorf("it cannot take its place in the map: %w%s", err, s.adviceIfUnlisted())
	}
	s.peers.Announce(ctx)
	if err := s.adopt(s.peers.Map()); err != nil || proposed == nil {
		return err
	}
	return s.beginRefills(proposed)
}

func (s *server) adviceIfUnlisted() string {
	if m := s.store.Map(); s.listedIn(m) || !m.MayAnswer(s.name) {
		return ""
	}
	return "; if the stores of the map's majority are gone for good, run strew cluster recover"
}

// mapWithOwnEntry returns the map that follows m with this node's entry as it should be, or
// nil if m has that already. Empty lists the nodes whose stores the map does not know.
func (s *server) mapWithOwnEntry(m *cluster.Map, empty []cluster.NodeName) (*cluster.Map, error) {
	entry := m.Node(s.name)
	if entry == nil || entry.Role == cluster.Destroyed {
		return nil, errNotInRoster
	}
	places, admitted := s.nextPlaces(m, empty)
	switch listed := s.listedIn(m); {
	case listed && !admitted && entry.Addr == s.Advertise && entry.Gossip == s.GossipAdvertise:
		return nil, nil
	case !listed && waitsInAll(places):
		// It would gain only a vote, which the map would lose again if the disk returned.
		return nil, s.whyWaiting(m, empty)
	}
	next := m.Next()
	entry = next.Node(s.name)
	entry.Store, entry.Addr, entry.Gossip = s.store.ID(), s.Advertise, s.GossipAdvertise
	next.SetPlaces(s.name, places)
	return next, nil
}

var errNotInRoster = errors.New("it is not in the roster; add it with strew cluster add, or stop it")
