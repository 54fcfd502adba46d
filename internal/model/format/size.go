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

// HoldingBytes is SeatBytes for the i-th of the spans that [Version.Seat] returns.
func (v *Version) HoldingBytes(seat, i int) int64 {
	if i == 0 {
		secret := int64(KeyBytes)
		if v.Scheme == plan.Share {
			secret = v.Size
		}
		return holdingOverhead + int64(v.Subshares(seat).Count)*(secret+repair.DigestBytes+chunkOverhead)
	}
	l := v.Layout(v.Parts[i-1])
	sealed := l.Size + l.Chunks()*TagBytes
	return holdingOverhead + ceilDiv(sealed, int64(l.M)) + int64(l.Groups())*chunkOverhead
}
