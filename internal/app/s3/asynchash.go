package s3

import (
	"hash"

	"github.com/strew/strew/internal/base/buffer"
)

// An asyncHash hashes on a goroutine of its own. MD5 is slower than sealing and
// dispersal together, and cannot be split.
type asyncHash struct {
	hash   hash.Hash
	block  []byte      // being filled
	blocks chan []byte // nil if there is no goroutine
	done   chan struct{}
}

const (
	asyncBlockBytes = 256 << 10
	asyncBlocks     = 8
)

func newAsyncHash(h hash.Hash, length int64) *asyncHash {
	s := &asyncHash{hash: h}
	if length > asyncBlockBytes {
		blocks := make(chan []byte, asyncBlocks)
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
func (s *asyncHash) write(p []byte) {
	if s.blocks == nil {
		s.hash.Write(p)
		return
	}
	for len(p) > 0 {
		if s.block == nil {
			s.block = buffer.Get(asyncBlockBytes)[:0]
		}
		n := min(len(p), asyncBlockBytes-len(s.block))
		s.block = append(s.block, p[:n]...)
		p = p[n:]
		if len(s.block) == asyncBlockBytes {
			s.blocks <- s.block
			s.block = nil
		}
	}
}

// wait ends the goroutine, after it has hashed all that was written.
func (s *asyncHash) wait() {
	if s.blocks != nil {
		s.blocks <- s.block
		close(s.blocks)
		<-s.done
		s.block, s.blocks = nil, nil
	}
}

func (s *asyncHash) sum() []byte {
	s.wait()
	return s.hash.Sum(nil)
}
