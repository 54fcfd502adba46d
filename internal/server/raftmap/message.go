package raftmap

import (
	"encoding/binary"
	"errors"
	"fmt"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// A message is the format, the group's origin and generation in eight bytes
// each, big-endian, and then raft's own message.
const (
	format      = 1
	headerBytes = 17

	// MaxMessageBytes bounds what Receive takes. A message holds up to 1 MiB of
	// entries, or one map of any size, or one snapshot.
	MaxMessageBytes = maxMapBytes + 1<<20
)

type message struct {
	*pb.Message
	group  groupID
	sender cluster.NodeName
}

func encodeMessage(group groupID, m *pb.Message) []byte {
	header := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte{format}, group.origin), group.generation)
	data, err := proto.MarshalOptions{}.MarshalAppend(header, m)
	if err != nil {
		panic(err) // it has neither text nor required fields
	}
	return data
}

func unwrap(data []byte) (message, error) {
	if len(data) > 0 && data[0] > format {
		return message{}, fmt.Errorf("has format %d and this strew reads format %d; upgrade strew", data[0], format)
	}
	m := message{Message: new(pb.Message)}
	if len(data) < headerBytes || data[0] != format || proto.Unmarshal(data[headerBytes:], m.Message) != nil {
		return message{}, errors.New("is unreadable")
	}
	m.group = groupID{binary.BigEndian.Uint64(data[1:]), binary.BigEndian.Uint64(data[9:])}
	return m, nil
}

func decodeMessage(data []byte) (message, error) {
	if len(data) > MaxMessageBytes {
		return message{}, errkind.Invalid.Errorf("a raft message has at most %d bytes, not %d", MaxMessageBytes, len(data))
	}
	m, err := unwrap(data)
	if err != nil {
		return message{}, errkind.Invalid.Errorf("a raft message %w", err)
	}
	if !fromPeer(m.Message) {
		return message{}, errkind.Invalid.Errorf("a raft message of type %s is not one that a member sends", m.GetType())
	}
	return m, nil
}

// fromPeer keeps out what raft would take for a command of its own host.
func fromPeer(m *pb.Message) bool {
	if from := m.GetFrom(); from == 0 || from > maxStore {
		return false
	}
	switch m.GetType() {
	case pb.MsgProp:
		return len(m.GetEntries()) == 1
	case pb.MsgApp, pb.MsgAppResp, pb.MsgHeartbeat, pb.MsgHeartbeatResp, pb.MsgSnap,
		pb.MsgPreVote, pb.MsgPreVoteResp, pb.MsgVote, pb.MsgVoteResp, pb.MsgTimeoutNow:
		return m.GetTerm() != 0
	default:
		return false
	}
}
