package gossip

import (
	"encoding/binary"

	"github.com/strew/strew/internal/model/cluster"
)

// Meta is what a node says of itself.
type Meta struct {
	Epoch cluster.Epoch // of the map that it holds
	Addr  string        // of its HTTPS listener, for a node whose roster is too old to have it
}

// The encoding is the version and then the epoch in eight bytes, big-endian,
// and the address with its length in two, if there is one. Fields may be appended within
// a version, up to memberlist.MetaMaxSize.
const (
	metaVersion  = 1
	metaBytes    = 9
	maxAddrBytes = 260
)

func (m Meta) encode() []byte {
	data := binary.BigEndian.AppendUint64([]byte{metaVersion}, uint64(m.Epoch))
	if m.Addr == "" || len(m.Addr) > maxAddrBytes {
		return data
	}
	return append(binary.BigEndian.AppendUint16(data, uint16(len(m.Addr))), m.Addr...)
}

// decodeMeta returns the zero Meta for what it cannot read: the node is alive
// all the same.
func decodeMeta(data []byte) Meta {
	if len(data) < metaBytes || data[0] != metaVersion {
		return Meta{}
	}
	m, rest := Meta{Epoch: cluster.Epoch(binary.BigEndian.Uint64(data[1:]))}, data[metaBytes:]
	if len(rest) >= 2 {
		if n := int(binary.BigEndian.Uint16(rest)); n <= min(len(rest)-2, maxAddrBytes) {
			m.Addr = string(rest[2:][:n])
		}
	}
	return m
}
