package seats

import (
	"crypto/rand"

	"github.com/strew/strew/internal/base/buffer"
	"github.com/strew/strew/internal/model/format"
)

// Deal shares a secret under the version's dealing, and returns each seat's subshares.
func Deal(key format.Key, v *format.Version, secret []byte) (*Segment, error) {
	sharing := v.Sharing()
	subshares, err := sharing.Deal(secret, rand.Reader)
	if err != nil {
		return nil, err
	}
	segment := newSegment(len(v.Holders))
	for seat := range v.Holders {
		holding := v.Subshares(seat).Holding
		for i, point := range sharing.Block(seat) {
			segment.add(key, holding, uint32(i), withChecksumRoom(subshares[point]))
		}
	}
	return segment, nil
}

func withChecksumRoom(payload []byte) []byte {
	chunk := buffer.Get(len(payload) + format.ChecksumBytes)
	copy(chunk, payload)
	return chunk
}
