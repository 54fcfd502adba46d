package node

import (
	"context"
	"errors"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/server/raftmap"
)

// raftNote has the state of the node's raft member.
const raftNote disk.NoteKey = "raft"

// ensureRaft starts the node's raft member, or checks the one that runs. If raft's state
// has been lost or rolled back, the store gives up its ID, which is the member's too.
func (s *server) ensureRaft() error {
	var err error
	if member := s.raft.Load(); member != nil {
		err = member.Err()
	} else {
		err = s.startRaft()
	}
	if errors.Is(err, errkind.Damaged) {
		retireErr := s.store.RetireRolledBack(raftNote)
		return errors.Join(err, retireErr)
	}
	return err
}

func (s *server) startRaft() error {
	member, err := raftmap.Start(raftmap.Config{
		Self: s.name, Store: s.store.ID(), Map: s.store.Map, Adopt: s.adoptDirect, Tick: s.host.RaftTick, Log: s.Log,
		Down: s.downForThisNode,
		Load: func() ([]byte, error) { return s.store.Note(raftNote) },
		Save: func(blob []byte) error { return s.store.SetNote(raftNote, blob) },
		Send: func(ctx context.Context, to cluster.NodeName, message []byte) error {
			_, err := peers.Call(ctx, s.peers, to, wire.Raft, 0, &wire.RaftMessage{Data: message})
			return err
		},
	})
	if err != nil {
		return err
	}
	s.raft.Store(member)
	return nil
}

// serveRaft passes another member's message to this node's.
func (s *server) serveRaft(ctx context.Context, c *wire.Caller, req *wire.RaftMessage) (*wire.None, error) {
	member := s.raft.Load()
	if member == nil {
		return nil, errBehind
	}
	return &wire.None{}, member.Receive(ctx, cluster.NodeName(c.Name), req.Data)
}
