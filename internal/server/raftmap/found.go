package raftmap

import (
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

const foundingTerm = 1

// A groupID tells one raft group from all others.
type groupID struct{ origin, generation uint64 }

func groupOf(m *cluster.Map) groupID { return groupID{m.Origin, m.Generation} }

// voters are the stores of a map's voters, without those that are not known yet.
type voters []cluster.StoreID

func (v voters) has(store cluster.StoreID) bool { return slices.Contains(v, store) }

func votersOf(m *cluster.Map) (stores voters) {
	for _, n := range m.Voters() {
		if n.Store != 0 {
			stores = append(stores, n.Store)
		}
	}
	return stores
}

func (k *Member) see(m *cluster.Map) {
	k.seen, k.voter = m, votersOf(m).has(k.config.Store)
	k.learnNames(m)
}

// resume chooses the state to start from.
func (k *Member) resume(blob []byte) error {
	m := k.config.Map()
	k.see(m)
	k.saved = k.initial(m)
	if len(blob) > 0 {
		s, err := decodeState(blob)
		switch {
		case err != nil:
			return err
		case s.store != k.config.Store || s.group.origin != m.Origin:
			// Its promises were made by another member.
		case s.group.generation < m.Generation:
			k.refound(m)
		default:
			k.saved = s
		}
	}
	if err := k.open(); err != nil {
		return errkind.Damaged.Errorf("raft's state is unusable (%w); wipe the data directory so that the node joins afresh", err)
	}
	return nil
}

// follow notes the node's stored map, and changes groups if that calls for it.
func (k *Member) follow(m *cluster.Map) {
	before := k.seen
	if m == before {
		return
	}
	k.see(m)
	if m.Origin != k.saved.group.origin || m.Epoch == 1 && before.Epoch == 0 || m.Generation > k.saved.group.generation {
		k.refound(m)
	}
}

func (k *Member) refound(m *cluster.Map) {
	k.config.Log.Info("starting a new raft group", "generation", m.Generation, "epoch", m.Epoch)
	k.saved = k.initial(m)
	// A founder must still be one after a restart under a later map.
	k.saved.unsaved = true
	k.group, k.broken, k.reopenAt = nil, nil, k.now
}

// initial returns a founder's state if m is the first map of its generation and
// this node is one of its voters. Otherwise the state is empty: the node can
// vote, cannot campaign, and waits for the leader's snapshot.
// A founder's log starts at the index of m's epoch.
func (k *Member) initial(m *cluster.Map) state {
	s := state{group: groupOf(m), store: k.config.Store, hard: &pb.HardState{}, snapshot: pb.EnsureSnapshot(nil)}
	if first := m.Epoch == 1 || m.Forced; !first || !votersOf(m).has(k.config.Store) {
		return s
	}
	members := &pb.ConfState{}
	for _, store := range votersOf(m) {
		members.Voters = append(members.Voters, uint64(store))
	}
	var founding applied
	founding.advance(m, m.Encode())
	s.hard = &pb.HardState{Term: new(uint64(foundingTerm)), Commit: new(uint64(m.Epoch))}
	s.snapshot = &pb.Snapshot{
		Data:     founding.encode(),
		Metadata: &pb.SnapshotMetadata{ConfState: pb.EnsureConfState(members), Index: new(uint64(m.Epoch)), Term: new(uint64(foundingTerm))},
	}
	return s
}

func (k *Member) open() error {
	return guard(func() error {
		g, err := openGroup(k.saved, k.config.Log)
		if err != nil {
			return errkind.Damaged.Wrap(err)
		}
		k.group = g
		k.learnNames(g.applied.current)
		return nil
	})
}
