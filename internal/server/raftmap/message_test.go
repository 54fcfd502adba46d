package raftmap

import (
	"bytes"
	"encoding/hex"
	"errors"
	"testing"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/strew/strew/internal/base/errkind"
)

func heartbeat() *pb.Message {
	return &pb.Message{Type: pb.MsgHeartbeat.Enum(), To: new(uint64(1)), From: new(uint64(2)), Term: new(uint64(3))}
}

func TestTheWireFormIsFixed(t *testing.T) {
	data, _ := hex.DecodeString("01" + "0000000000000007" + "0000000000000002" + "0808100118022003")
	m, err := decodeMessage(data)
	if err != nil || m.group != (groupID{origin: 7, generation: 2}) || !proto.Equal(m.Message, heartbeat()) {
		t.Errorf("got %v of group %v, %v", m.Message, m.group, err)
	}
}

func TestBadMessagesAreRefused(t *testing.T) {
	edited := func(edit func(*pb.Message)) []byte {
		m := heartbeat()
		edit(m)
		return encodeMessage(groupID{}, m)
	}
	good := encodeMessage(groupID{}, heartbeat())
	for name, data := range map[string][]byte{
		"empty":          nil,
		"cut short":      good[:len(good)-1],
		"newer":          append([]byte{format + 1}, good[1:]...),
		"too large":      edited(func(m *pb.Message) { m.Context = make([]byte, MaxMessageBytes) }),
		"a command":      edited(func(m *pb.Message) { m.Type = pb.MsgHup.Enum() }),
		"no term":        edited(func(m *pb.Message) { m.Term = nil }),
		"a reserved ID":  edited(func(m *pb.Message) { m.From = new(uint64(maxStoreID + 1)) }),
		"empty proposal": edited(func(m *pb.Message) { m.Type = pb.MsgProp.Enum() }),
	} {
		if _, err := decodeMessage(data); !errors.Is(err, errkind.Invalid) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(encodeMessage(groupID{1, 2}, heartbeat()))
	f.Add(state{store: 3, hard: &pb.HardState{Term: new(uint64(4))}, entries: []*pb.Entry{{Data: []byte("{}")}}}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := decodeMessage(data); err == nil {
			again, err := decodeMessage(encodeMessage(m.group, m.Message))
			if err != nil || again.group != m.group || !proto.Equal(again.Message, m.Message) {
				t.Errorf("%v came back as %v, %v", m.Message, again.Message, err)
			}
			_, _ = decodeSnapshot(m.GetSnapshot()) // it must not panic
		}
		if s, err := decodeState(data); err == nil {
			if again, err := decodeState(s.encode()); err != nil || !bytes.Equal(again.encode(), s.encode()) {
				t.Errorf("a state did not come back: %v", err)
			}
		}
	})
}
