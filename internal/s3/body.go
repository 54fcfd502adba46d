package s3

import (
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"hash"
	"io"

	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/s3api/middlewares"
	"github.com/versity/versitygw/s3err"

	"github.com/strew/strew/internal/buffer"
)

// A body is data on its way into the cluster. It ends with io.EOF only if it has
// the length and the checksum that were claimed, so nothing else is ever stored.
type body struct {
	src     io.Reader
	left    int64
	claim   checksum
	trailer middlewares.ChecksumReader // if versitygw checks the claim

	contentMD5 []byte // if versitygw checks it
	md5        *sideHash
	hashes     map[types.ChecksumAlgorithm]hash.Hash
}

// sentBody returns the body of a request.
func sentBody(ctx context.Context, src io.Reader, length int64, algorithm types.ChecksumAlgorithm) (*body, error) {
	claim, err := claimed(ctx, algorithm)
	if err != nil {
		return nil, err
	}
	b := &body{src: src, left: length, claim: claim}
	if trailer, ok := src.(middlewares.ChecksumReader); ok && trailer.Algorithm() != "" {
		b.trailer = trailer
	} else if claim.Algorithm != "" && claim.Value == "" {
		return nil, s3err.GetAPIError(s3err.ErrMalformedTrailer) // one was announced that this kind of body cannot have
	}
	if sum, err := base64.StdEncoding.DecodeString(header(ctx, "Content-MD5")); err == nil && len(sum) == md5.Size {
		b.contentMD5 = sum
	}
	b.wantChecksum(claim.Algorithm)
	return b, nil
}

// wantChecksum has one worked out, unless it will be known anyway.
func (b *body) wantChecksum(algorithm types.ChecksumAlgorithm) {
	if algorithm == "" || b.hashes[algorithm] != nil || b.trailer != nil && algorithm == b.claim.Algorithm {
		return
	}
	if b.hashes == nil {
		b.hashes = map[types.ChecksumAlgorithm]hash.Hash{}
	}
	b.hashes[algorithm] = algorithms[algorithm]()
}

// wantMD5 has it worked out, unless it will be known anyway.
func (b *body) wantMD5() {
	if b.contentMD5 == nil {
		b.md5 = newSideHash(md5.New(), b.left)
	}
}

func (b *body) Read(p []byte) (int, error) {
	n, err := b.src.Read(p)
	if b.left -= int64(n); b.left < 0 {
		return 0, s3err.GetAPIError(s3err.ErrContentLengthMismatch)
	}
	if b.md5 != nil {
		b.md5.write(p[:n])
	}
	for _, h := range b.hashes {
		h.Write(p[:n])
	}
	switch {
	case !errors.Is(err, io.EOF):
		return n, err
	case b.left > 0:
		return n, s3err.GetAPIError(s3err.ErrContentLengthMismatch)
	case b.claim.Value != "" && b.checksum(b.claim.Algorithm) != b.claim:
		return n, s3err.GetChecksumBadDigestErr(b.claim.Algorithm)
	}
	return n, io.EOF
}

// checksum returns one that was wanted or claimed, once the body has ended.
func (b *body) checksum(algorithm types.ChecksumAlgorithm) checksum {
	if h := b.hashes[algorithm]; h != nil {
		return checksum{Algorithm: algorithm, Value: base64.StdEncoding.EncodeToString(h.Sum(nil))}
	}
	if b.trailer != nil && algorithm == b.claim.Algorithm {
		return checksum{Algorithm: algorithm, Value: b.trailer.Checksum()}
	}
	return checksum{}
}

// sumMD5 returns it once the body has ended, or nil if it is not known.
func (b *body) sumMD5() []byte {
	if b.md5 != nil {
		return b.md5.sum()
	}
	return b.contentMD5
}

func (b *body) close() {
	if b.md5 != nil {
		b.md5.wait()
	}
}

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
