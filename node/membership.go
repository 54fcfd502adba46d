package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/consensus"
	"github.com/strew/strew/internal/fault"
	"github.com/strew/strew/internal/peers"
	"github.com/strew/strew/internal/store"
	"github.com/strew/strew/internal/wire"
)

const raftNote store.NoteKey = "raft"

// A wait is why the node's last attempt to take its place fell short.
type wait struct{ reason error }

// keepMembership gets the node a map, a place in it, and the records that go
// with that place, and keeps them so.
func (s *server) keepMembership(ctx context.Context) {
	timing := s.host.Timing
	for pause := timing.Hedge; ; {
		err := s.takePlace(ctx)
		if ctx.Err() != nil {
			return
		}
		rest := timing.Patience
		if err == nil {
			s.waiting.Store(nil)
			if pause = timing.Hedge; s.coordinate(ctx) {
				rest /= 10
			}
		} else {
			if last := s.waiting.Swap(&wait{err}); pause >= timing.Patience/2 && (pause < timing.Patience || last == nil || last.reason.Error() != err.Error()) {
				s.Log.Warn("waiting", "reason", err)
			}
			rest, pause = pause, min(2*pause, timing.Patience)
		}
		if !s.wakeMember.wait(ctx, rest) {
			return
		}
	}
}

func (s *server) takePlace(ctx context.Context) error {
	if seed, ok := s.ahead(); ok {
		s.peers.Introduce(seed)
		_, _ = s.peers.AskMap(ctx, seed.Name) // another round asks again
	}
	if s.store.Map() == nil {
		if err := s.findMap(ctx); err != nil {
			return err
		}
	}
	if err := cmp.Or(s.adopt(s.peers.Map()), s.keepRaft()); err != nil {
		return err
	}
	if err := s.enrol(ctx); err != nil {
		return err
	}
	select {
	case <-s.greeted:
		return s.catchUp(ctx)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// keepRaft starts the node's part in raft. If raft's state has been lost or
// rolled back, the store gives up its ID, which is the member's too.
func (s *server) keepRaft() (err error) {
	k := s.keeper.Load()
	if k != nil {
		err = k.Err()
	} else if k, err = consensus.Start(s.raftConfig()); err == nil {
		s.keeper.Store(k)
	}
	if errors.Is(err, fault.Damaged) {
		return errors.Join(err, s.store.Renounce())
	}
	return err
}

func (s *server) raftConfig() consensus.Config {
	return consensus.Config{
		Self: s.name, Store: s.store.ID(), Map: s.store.Map, Adopt: s.take, Tick: s.host.RaftTick, Log: s.Log,
		Load: func() ([]byte, error) { return s.store.Note(raftNote) },
		Save: func(blob []byte) error { return s.store.SetNote(raftNote, blob) },
		Send: func(ctx context.Context, to cluster.NodeName, message []byte) error {
			_, err := peers.Call(ctx, s.peers, to, wire.Raft, 0, &wire.RaftMessage{Data: message})
			return err
		},
	}
}

// enrol brings the node's entry in the map up to date. A new store ID takes a new
// epoch, which is what ends every operation that counted on the old store.
func (s *server) enrol(ctx context.Context) error {
	id := s.store.ID()
	edit := func(m *cluster.Map) (*cluster.Map, error) {
		entry := m.Node(s.name)
		if entry == nil || entry.Role == cluster.Destroyed {
			return nil, errNotEnrolled
		}
		if entry.Store == id && entry.Addr == s.Advertise && entry.Gossip == s.GossipAdvertise {
			return nil, nil
		}
		// The standing must say what m shows to be forgotten before m is followed.
		if err := s.adopt(m); err != nil {
			return nil, err
		}
		next := m.Next()
		entry = next.Node(s.name)
		entry.Store, entry.Addr, entry.Gossip = id, s.Advertise, s.GossipAdvertise
		return next, nil
	}
	if next, err := edit(s.peers.Map()); next == nil && err == nil {
		return nil
	}
	if err := s.peers.ChangeMap(ctx, edit); err != nil {
		return fmt.Errorf("it cannot take its place in the map: %w", err)
	}
	s.peers.Announce(ctx)
	return s.adopt(s.peers.Map())
}

var errNotEnrolled = errors.New("it is not in the roster; add it with strew cluster add, or stop it")
