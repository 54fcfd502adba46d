package raftmap

import (
	"errors"
	"fmt"
	"log/slog"
	"math"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/strew/strew/internal/model/cluster"
)

// A group is this member's raft in memory. It does no I/O.
type group struct {
	id      groupID
	self    cluster.StoreID
	log     *slog.Logger
	node    *raft.RawNode
	storage *raft.MemoryStorage
	applied applied
	dirty   bool // storage differs from the blob

	heard   map[cluster.StoreID]int64 // the tick of each peer's last message
	waiting []*request                // maps that this leader has yet to admit
}

func openGroup(s state, log *slog.Logger) (*group, error) {
	g := &group{
		id: s.group, self: s.store, log: log, dirty: s.unsaved,
		storage: raft.NewMemoryStorage(), heard: map[cluster.StoreID]int64{},
	}
	err := g.store(s.snapshot, s.entries, s.hard)
	if err != nil {
		return nil, err
	}
	g.node, err = raft.NewRawNode(&raft.Config{
		ID: uint64(s.store), Storage: g.storage, Applied: g.applied.index, Logger: raftLogger{log},
		ElectionTick: electionTicks, HeartbeatTick: heartbeatTicks,
		MaxSizePerMsg: 1 << 20, MaxInflightMsgs: 16,
		PreVote: true, CheckQuorum: true, StepDownOnRemoval: true,
	})
	return g, err
}

func (g *group) store(snapshot *pb.Snapshot, entries []*pb.Entry, hard *pb.HardState) (err error) {
	if !raft.IsEmptySnap(snapshot) {
		if g.applied, err = restore(snapshot); err != nil {
			return err
		}
		if err := g.storage.ApplySnapshot(snapshot); err != nil {
			return err
		}
	}
	if !raft.IsEmptyHardState(hard) {
		if err := g.storage.SetHardState(hard); err != nil {
			return err
		}
	}
	return g.storage.Append(entries)
}

// absorb stores, applies and compacts in memory, so that one save covers it all.
func (g *group) absorb(ready raft.Ready) error {
	if !raft.IsEmptySnap(ready.Snapshot) || !raft.IsEmptyHardState(ready.HardState) || len(ready.Entries) > 0 {
		g.dirty = true
	}
	if err := g.store(ready.Snapshot, ready.Entries, ready.HardState); err != nil || len(ready.CommittedEntries) == 0 {
		return err
	}
	g.dirty = true
	for _, entry := range ready.CommittedEntries {
		if err := g.apply(entry); err != nil {
			return fmt.Errorf("entry %d: %w", entry.GetIndex(), err)
		}
	}
	if _, err := g.storage.CreateSnapshot(g.applied.index, g.applied.members, g.applied.encode()); err != nil {
		return err
	}
	return g.storage.Compact(g.applied.index)
}

func (g *group) apply(entry *pb.Entry) error {
	g.applied.index = entry.GetIndex()
	switch {
	case g.applied.current == nil:
		return errors.New("it comes before any snapshot")
	case entry.GetType() == pb.EntryConfChange:
		change := new(pb.ConfChange)
		if err := proto.Unmarshal(entry.GetData(), change); err != nil {
			return err
		}
		g.applied.members = g.node.ApplyConfChange(change)
		return nil
	case len(entry.GetData()) == 0: // a new leader's first entry
		return nil
	default:
		return g.applied.apply(entry.GetData())
	}
}

func (g *group) advance(ready raft.Ready) {
	g.node.Advance(ready)
	for _, m := range ready.Messages {
		if m.GetType() == pb.MsgSnap {
			// If it is lost after all, the next probe is refused and brings another.
			g.node.ReportSnapshot(m.GetTo(), raft.SnapshotFinish)
		}
	}
}

func (g *group) leads() bool { return g.node.BasicStatus().RaftState == raft.StateLeader }

func (g *group) lastIndex() uint64 {
	last, _ := g.storage.LastIndex() // memory never fails
	return last
}

func (g *group) state() (s state, err error) {
	s.group, s.store = g.id, g.self
	if s.hard, _, err = g.storage.InitialState(); err != nil {
		return s, err
	}
	if s.snapshot, err = g.storage.Snapshot(); err != nil {
		return s, err
	}
	if last := g.lastIndex(); last > g.applied.index {
		s.entries, err = g.storage.Entries(g.applied.index+1, last+1, math.MaxUint64)
	}
	return s, err
}
