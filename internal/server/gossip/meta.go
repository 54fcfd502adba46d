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

// The encoding is the version (u8), the epoch (u64) and, if there is an address, its
// length (u16) and its bytes. Numbers are big-endian. Fields may be appended within
// a version, up to memberlist.MetaMaxSize.
const (
	metaVersion     = 1
	metaBytes       = 9 // the version and the epoch
	addrLengthBytes = 2
	maxAddrBytes    = 260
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
	m := Meta{Epoch: cluster.Epoch(binary.BigEndian.Uint64(data[1:]))}
	tail := data[metaBytes:]
	if len(tail) < addrLengthBytes {
		return m
	}
	length := int(binary.BigEndian.Uint16(tail))
	addr := tail[addrLengthBytes:]
	if length <= min(len(addr), maxAddrBytes) {
		m.Addr = string(addr[:length])
	}
	return m
}
