package format

import (
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// What a store keeps beside a holding's chunks, and beside each of those, roughly.
const (
	holdingOverhead = 256
	chunkOverhead   = ChecksumBytes + 64
)

// SeatBytes returns about the space that a whole seat takes on its holder.
func (v *Version) SeatBytes(seat int) (bytes int64) {
	for i := range 1 + len(v.Parts) {
		bytes += v.HoldingBytes(seat, i)
	}
	return bytes
}

// SubshareBytes returns the length of each subshare, without its checksum.
func (v *Version) SubshareBytes() int {
	if v.Scheme == plan.Share {
		return int(v.Size) + repair.DigestBytes
	}
	return KeyBytes + repair.DigestBytes
}

// HoldingBytes is SeatBytes for the i-th of the spans that [Version.Seat] returns.
func (v *Version) HoldingBytes(seat, i int) int64 {
	if i == 0 {
		return holdingOverhead + int64(v.Subshares(seat).Count)*int64(v.SubshareBytes()+chunkOverhead)
	}
	l := v.Layout(v.Parts[i-1])
	sealed := l.Size + l.Chunks()*TagBytes
	return holdingOverhead + ceilDiv(sealed, int64(l.M)) + int64(l.Groups())*chunkOverhead
}
