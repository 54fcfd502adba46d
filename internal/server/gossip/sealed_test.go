package gossip

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"testing"
)

type recording struct {
	net.Conn
	from io.Reader
}

func (r recording) Read(p []byte) (int, error) { return r.from.Read(p) }

// FuzzStream sends a frame under any stated length, and then what a stranger might.
func FuzzStream(f *testing.F) {
	keys := &keyring{cluster: "c"}
	if err := keys.set([][]byte{make([]byte, minKeyBytes)}); err != nil {
		f.Fatal(err)
	}
	f.Add(uint32(5), []byte("hello"), bytes.Repeat([]byte{1}, 100))
	f.Add(uint32(1<<32-1), []byte("hello"), []byte{})
	f.Fuzz(func(t *testing.T, stated uint32, frame, rest []byte) {
		sent := keys.seal(keys.seal(nil, binary.BigEndian.AppendUint32(nil, stated), forLength), frame, forFrame)
		s := &stream{Conn: recording{from: bytes.NewReader(append(sent, rest...))}, transport: &sealed{keys: keys}}
		if int64(stated) != int64(len(frame)) || stated > maxFrameBytes {
			frame = nil
		}
		if got, _ := io.ReadAll(s); !bytes.Equal(got, frame) {
			t.Errorf("read %q, want %q", got, frame)
		}
		if _, ok := keys.open(rest, forPacket); ok {
			t.Errorf("%q passes for a packet", rest)
		}
	})
}
