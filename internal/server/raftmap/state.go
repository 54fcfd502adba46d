package raftmap

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

const checksumBytes = 8

// A state is all that a member must remember across a restart.
type state struct {
	group    groupID
	store    cluster.StoreID
	hard     *pb.HardState
	snapshot *pb.Snapshot
	entries  []*pb.Entry // those after the snapshot

	// needsSave marks the initial state of a new group, which has yet to replace the one on
	// disk. It is not encoded.
	needsSave bool
}

// encode returns the state in the form of a message, followed by its XXH3. raft's message
// has a field for every part of the state, and uses them so for its own storage.
func (s state) encode() []byte {
	data := encodeMessage(s.group, &pb.Message{
		Type:     pb.MsgStorageAppend.Enum(),
		From:     new(uint64(s.store)),
		Term:     new(s.hard.GetTerm()),
		Vote:     new(s.hard.GetVote()),
		Commit:   new(s.hard.GetCommit()),
		Snapshot: s.snapshot,
		Entries:  s.entries,
	})
	return binary.BigEndian.AppendUint64(data, xxh3.Hash(data))
}

func decodeState(data []byte) (state, error) {
	end := len(data) - checksumBytes
	if end < 0 || binary.BigEndian.Uint64(data[end:]) != xxh3.Hash(data[:end]) {
		return state{}, errkind.Damaged.Errorf("raft's state fails its checksum; wipe the data directory so that the node joins afresh")
	}
	msg, err := parseMessage(data[:end])
	if err != nil {
		return state{}, errkind.Invalid.Errorf("raft's state %w", err)
	}
	return state{
		group:    msg.group,
		store:    cluster.StoreID(msg.GetFrom()),
		hard:     &pb.HardState{Term: msg.Term, Vote: msg.Vote, Commit: msg.Commit},
		snapshot: msg.GetSnapshot(),
		entries:  msg.GetEntries(),
	}, nil
}
