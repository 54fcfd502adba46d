package s3

import (
	"hash"

	"github.com/strew/strew/internal/base/buffer"
)

// A sideHash hashes on a goroutine of its own. MD5 is slower than sealing and
// dispersal together, and cannot be split.
type sideHash struct {
	hash   hash.Hash
	block  []byte      // being filled
	blocks chan []byte // nil if there is no goroutine
	done   chan struct{}
}

const (
	sideBlockBytes = 256 << 10
	sideBlocks     = 8
)

func newSideHash(h hash.Hash, length int64) *sideHash {
	s := &sideHash{hash: h}
	if length > sideBlockBytes {
		blocks := make(chan []byte, sideBlocks)
		s.blocks, s.done = blocks, make(chan struct{})
		go func() {
			defer close(s.done)
			for block := range blocks {
				h.Write(block)
				buffer.Put(block)
			}
		}()
	}
	return s
}

// write copies p, as its caller goes on to seal it in place.
func (s *sideHash) write(p []byte) {
	if s.blocks == nil {
		s.hash.Write(p)
		return
	}
	for len(p) > 0 {
		if s.block == nil {
			s.block = buffer.Get(sideBlockBytes)[:0]
		}
		n := min(len(p), sideBlockBytes-len(s.block))
		if s.block, p = append(s.block, p[:n]...), p[n:]; len(s.block) == sideBlockBytes {
			s.blocks <- s.block
			s.block = nil
		}
	}
}

// wait ends the goroutine, after it has hashed all that was written.
func (s *sideHash) wait() {
	if s.blocks != nil {
		s.blocks <- s.block
		close(s.blocks)
		<-s.done
		s.block, s.blocks = nil, nil
	}
}

func (s *sideHash) sum() []byte {
	s.wait()
	return s.hash.Sum(nil)
}
