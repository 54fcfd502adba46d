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

// An encoded message is, in big-endian order:
//
//	format (1) · the group's origin (8) · its generation (8) · raft's own message, in protobuf
const (
	format = 1

	originOffset     = 1
	generationOffset = 9
	headerBytes      = 17
)

const (
	// maxEntriesBytes is how much of its log raft puts into one message, unless one entry is larger.
	maxEntriesBytes = 1 << 20
	// MaxMessageBytes bounds what Receive takes. A message holds up to 1 MiB of
	// entries, or one map of any size, or one snapshot.
	MaxMessageBytes = maxMapBytes + maxEntriesBytes
)

// A message is one of raft's, with the group that it belongs to.
type message struct {
	*pb.Message
	group  groupID
	sender cluster.NodeName // as the transport identified it; it is not encoded
}

func encodeMessage(group groupID, m *pb.Message) []byte {
	header := []byte{format}
	header = binary.BigEndian.AppendUint64(header, group.origin)
	header = binary.BigEndian.AppendUint64(header, group.generation)
	data, err := proto.MarshalOptions{}.MarshalAppend(header, m)
	if err != nil {
		panic(err) // it has neither text nor required fields
	}
	return data
}

// The errors of parseMessage complete a sentence about what was parsed.
var errUnreadable = errors.New("is unreadable")

// parseMessage undoes encodeMessage, for both a peer's message and a saved state.
func parseMessage(data []byte) (message, error) {
	if len(data) > 0 && data[0] > format {
		return message{}, fmt.Errorf("has format %d and this strew reads format %d; upgrade strew", data[0], format)
	}
	if len(data) < headerBytes || data[0] != format {
		return message{}, errUnreadable
	}
	m := message{Message: new(pb.Message)}
	if err := proto.Unmarshal(data[headerBytes:], m.Message); err != nil {
		return message{}, errUnreadable
	}
	m.group.origin = binary.BigEndian.Uint64(data[originOffset:])
	m.group.generation = binary.BigEndian.Uint64(data[generationOffset:])
	return m, nil
}

// decodeMessage parses and checks a message from a peer.
func decodeMessage(data []byte) (message, error) {
	if len(data) > MaxMessageBytes {
		return message{}, errkind.Invalid.Errorf("a raft message has at most %d bytes, not %d", MaxMessageBytes, len(data))
	}
	m, err := parseMessage(data)
	if err != nil {
		return message{}, errkind.Invalid.Errorf("a raft message %w", err)
	}
	if !isPeerMessage(m.Message) {
		return message{}, errkind.Invalid.Errorf("a raft message of type %s is not one that a member sends", m.GetType())
	}
	return m, nil
}

// isPeerMessage reports whether m is one that members send to each other. raft would take
// some other types, and a message without a term, for a command of its own host.
func isPeerMessage(m *pb.Message) bool {
	if from := m.GetFrom(); from == 0 || from > maxStoreID {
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
