package raftmap

import (
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// foundingTerm is the term of the founders' snapshot. The first election ends it.
const foundingTerm = 1

// A groupID tells one raft group from all others.
type groupID struct{ origin, generation uint64 }

func groupOf(m *cluster.Map) groupID { return groupID{origin: m.Origin, generation: m.Generation} }

// resume chooses the state to start from, given what Load returned, and opens it.
func (m *Member) resume(encoded []byte) error {
	nodeMap := m.config.Map()
	m.setNodeMap(nodeMap)
	m.saved = initialState(nodeMap, m.config.Store)
	if len(encoded) > 0 {
		loaded, err := decodeState(encoded)
		switch {
		case err != nil:
			return err
		case loaded.store != m.config.Store || loaded.group.origin != nodeMap.Origin:
			// It is another member's or another cluster's, so its votes do not bind this one.
		case loaded.group.generation < nodeMap.Generation:
			m.switchGroup(nodeMap)
		default:
			m.saved = loaded
		}
	}
	if err := m.openSaved(); err != nil {
		return errkind.Damaged.Errorf("raft's state is unusable (%w); wipe the data directory so that the node joins afresh", err)
	}
	return nil
}

// followNodeMap looks at the node's stored map, and switches groups if that calls for it.
func (m *Member) followNodeMap() {
	before, current := m.nodeMap, m.config.Map()
	if current == before {
		return
	}
	m.setNodeMap(current)
	otherOrigin := current.Origin != m.saved.group.origin
	justFounded := before.Epoch == 0 && current.Epoch == 1
	newGeneration := current.Generation > m.saved.group.generation
	if otherOrigin || justFounded || newGeneration {
		m.switchGroup(current)
	}
}

func (m *Member) setNodeMap(nodeMap *cluster.Map) {
	m.nodeMap = nodeMap
	m.isVoter = votersOf(nodeMap).has(m.config.Store)
	m.learnNames(nodeMap)
}

// switchGroup drops the member's state, with any damage to it, and takes the initial
// state of a map's group. The group can then be opened at once.
func (m *Member) switchGroup(to *cluster.Map) {
	m.config.Log.Info("starting a new raft group", "generation", to.Generation, "epoch", to.Epoch)
	m.saved = initialState(to, m.config.Store)
	// A founder must still be one after a restart, when the node may have a later map.
	m.saved.needsSave = true
	m.group = nil
	m.damage = nil
	m.reopenAt = m.now
}

// initialState returns the state of a store that has none in m's group.
//
// If m is the first map of its generation and the store is one of its voters, that is a
// founder's state: a snapshot of m, at the log index of m's epoch. Otherwise the state is
// empty: the member can vote, cannot campaign, and waits for the leader's snapshot.
func initialState(m *cluster.Map, store cluster.StoreID) state {
	s := state{group: groupOf(m), store: store, hard: &pb.HardState{}, snapshot: pb.EnsureSnapshot(nil)}
	firstOfGeneration := m.Epoch == 1 || m.Forced
	if !firstOfGeneration || !votersOf(m).has(store) {
		return s
	}
	members := &pb.ConfState{}
	for _, founder := range votersOf(m) {
		members.Voters = append(members.Voters, uint64(founder))
	}
	var founding applied
	founding.setMap(m, m.Encode())
	s.hard = &pb.HardState{Term: new(uint64(foundingTerm)), Commit: new(uint64(m.Epoch))}
	s.snapshot = &pb.Snapshot{
		Data: founding.encode(),
		Metadata: &pb.SnapshotMetadata{
			ConfState: pb.EnsureConfState(members),
			Index:     new(uint64(m.Epoch)),
			Term:      new(uint64(foundingTerm)),
		},
	}
	return s
}
