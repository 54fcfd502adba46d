package raftmap

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

const checksumBytes = 8

// state is all that a member must remember.
type state struct {
	group    groupID
	store    cluster.StoreID
	hard     *pb.HardState
	snapshot *pb.Snapshot
	entries  []*pb.Entry // those after the snapshot
	unsaved  bool        // it holds no promise yet, and must replace the blob
}

// encode returns the blob: the form of a message, then its XXH3. raft's message
// has a field for every part of the state, and uses them so for its own storage.
func (s state) encode() []byte {
	blob := encodeMessage(s.group, &pb.Message{
		Type: pb.MsgStorageAppend.Enum(), From: new(uint64(s.store)),
		Term: new(s.hard.GetTerm()), Vote: new(s.hard.GetVote()), Commit: new(s.hard.GetCommit()),
		Snapshot: s.snapshot, Entries: s.entries,
	})
	return binary.BigEndian.AppendUint64(blob, xxh3.Hash(blob))
}

func decodeState(blob []byte) (state, error) {
	end := len(blob) - checksumBytes
	if end < 0 || binary.BigEndian.Uint64(blob[end:]) != xxh3.Hash(blob[:end]) {
		return state{}, errkind.Damaged.Errorf("raft's state fails its checksum; wipe the data directory so that the node joins afresh")
	}
	m, err := unwrap(blob[:end])
	if err != nil {
		return state{}, errkind.Invalid.Errorf("raft's state %w", err)
	}
	return state{
		group: m.group, store: cluster.StoreID(m.GetFrom()),
		hard:     &pb.HardState{Term: m.Term, Vote: m.Vote, Commit: m.Commit},
		snapshot: m.GetSnapshot(), entries: m.GetEntries(),
	}, nil
}
