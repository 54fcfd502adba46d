package gossip

import (
	"encoding/binary"

	"github.com/strew/strew/internal/cluster"
)

// Meta is what a node says of itself.
type Meta struct {
	Epoch cluster.Epoch // of the map that it holds
}

// The encoding is the version and then the epoch in eight bytes, big-endian.
// Fields may be appended within a version, up to memberlist.MetaMaxSize.
const (
	metaVersion = 1
	metaBytes   = 9
)

func (m Meta) encode() []byte {
	return binary.BigEndian.AppendUint64([]byte{metaVersion}, uint64(m.Epoch))
}

// decodeMeta returns the zero Meta for what it cannot read: the node is alive
// all the same.
func decodeMeta(data []byte) Meta {
	if len(data) < metaBytes || data[0] != metaVersion {
		return Meta{}
	}
	return Meta{Epoch: cluster.Epoch(binary.BigEndian.Uint64(data[1:]))}
}
