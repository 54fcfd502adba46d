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

// maxInflightAppends is a generous bound on the unanswered appends to one follower. The
// leader appends one entry at a time.
const maxInflightAppends = 16

// A group is this member's raft in memory. It does no I/O.
type group struct {
	id      groupID
	self    cluster.StoreID
	log     *slog.Logger
	node    *raft.RawNode
	storage *raft.MemoryStorage
	applied applied
	unsaved bool // storage differs from the state on disk

	lastHeard map[cluster.StoreID]int64 // the tick of each peer's last message
	requests  []*request                // the maps that this leader has yet to append
}

func openGroup(s state, log *slog.Logger) (*group, error) {
	g := &group{
		id:        s.group,
		self:      s.store,
		log:       log,
		storage:   raft.NewMemoryStorage(),
		unsaved:   s.needsSave,
		lastHeard: map[cluster.StoreID]int64{},
	}
	err := g.store(s.snapshot, s.entries, s.hard)
	if err != nil {
		return nil, err
	}
	g.node, err = raft.NewRawNode(&raft.Config{
		ID:                uint64(s.store),
		Storage:           g.storage,
		Applied:           g.applied.index,
		Logger:            raftLogger{log},
		ElectionTick:      electionTicks,
		HeartbeatTick:     heartbeatTicks,
		MaxSizePerMsg:     maxEntriesBytes,
		MaxInflightMsgs:   maxInflightAppends,
		PreVote:           true,
		CheckQuorum:       true,
		StepDownOnRemoval: true,
	})
	return g, err
}

// store puts a snapshot, entries and a hard state into memory. Each may be empty.
func (g *group) store(snapshot *pb.Snapshot, entries []*pb.Entry, hard *pb.HardState) (err error) {
	if !raft.IsEmptySnap(snapshot) {
		g.applied, err = decodeSnapshot(snapshot)
		if err != nil {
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

// storeAndApply stores what raft has ready, applies the committed entries and compacts
// the log. All of that is in memory, so that one save covers it.
func (g *group) storeAndApply(ready raft.Ready) error {
	if !raft.IsEmptySnap(ready.Snapshot) || !raft.IsEmptyHardState(ready.HardState) || len(ready.Entries) > 0 {
		g.unsaved = true
	}
	if err := g.store(ready.Snapshot, ready.Entries, ready.HardState); err != nil {
		return err
	}
	if len(ready.CommittedEntries) == 0 {
		return nil
	}
	g.unsaved = true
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
		return g.applied.applyMap(entry.GetData())
	}
}

// advance tells raft that what it had ready is saved and sent.
func (g *group) advance(ready raft.Ready) {
	g.node.Advance(ready)
	for _, msg := range ready.Messages {
		if msg.GetType() == pb.MsgSnap {
			// If the snapshot is lost after all, the follower refuses the next append and gets another.
			g.node.ReportSnapshot(msg.GetTo(), raft.SnapshotFinish)
		}
	}
}

func (g *group) isLeader() bool { return g.node.BasicStatus().RaftState == raft.StateLeader }

func (g *group) lastIndex() uint64 {
	last, _ := g.storage.LastIndex() // memory never fails
	return last
}

// state returns what is to be saved.
func (g *group) state() (state, error) {
	hard, _, err := g.storage.InitialState()
	if err != nil {
		return state{}, err
	}
	snapshot, err := g.storage.Snapshot()
	if err != nil {
		return state{}, err
	}
	s := state{group: g.id, store: g.self, hard: hard, snapshot: snapshot}
	if last := g.lastIndex(); last > g.applied.index {
		s.entries, err = g.storage.Entries(g.applied.index+1, last+1, math.MaxUint64)
	}
	return s, err
}
