package s3

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"io"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/s3api/middlewares"
	"github.com/versity/versitygw/s3err"
)

// A body is data on its way into the cluster. It ends with io.EOF only if it has the
// length and the hashes that the request claimed, so other data is never stored.
type body struct {
	src  io.Reader
	left int64

	claim      checksum                   // without a value if that comes in a trailer
	trailer    middlewares.ChecksumReader // set if the trailer's value can be read from it
	contentMD5 []byte                     // compared here if md5 is set, and else vouched for by src
	signedHash []byte                     // the SHA-256 that the signature covers

	md5    *asyncHash
	hashes map[types.ChecksumAlgorithm]hash.Hash
}

// sentBody returns the body of a request, which the caller must close. Decoded
// is versitygw's reader of it.
func sentBody(ctx context.Context, decoded io.Reader, length int64, algorithm types.ChecksumAlgorithm) (*body, error) {
	claim, err := claimed(ctx, algorithm)
	if err != nil {
		return nil, err
	}
	b := &body{src: decoded, left: length, claim: claim}
	if sum, err := base64.StdEncoding.DecodeString(header(ctx, "Content-MD5")); err == nil && len(sum) == md5.Size {
		b.contentMD5 = sum // versitygw has refused any other
	}
	payload := amzHeader(ctx, "x-amz-content-sha256")
	plain, isPlain := requestCtx(ctx).UserValue(plainBody{}).(*rawBody)
	if claim.Algorithm != "" && claim.Value == "" && (isPlain || !strings.HasSuffix(payload, "-TRAILER")) {
		return nil, s3err.GetAPIError(s3err.ErrMalformedTrailer) // one was announced that this kind of body cannot have
	}

	if isPlain {
		// versitygw's readers would only hash it: in line with the store, and not
		// at all with SHA-256 if the URL is presigned.
		b.src = plain
		if sum, err := hex.DecodeString(payload); err == nil && len(sum) == sha256.Size {
			b.signedHash = sum
			b.wantChecksum(types.ChecksumAlgorithmSha256)
		}
		if b.contentMD5 != nil {
			b.md5 = newAsyncHash(md5.New(), length)
		}
	} else if trailer, ok := decoded.(middlewares.ChecksumReader); ok && trailer.Algorithm() != "" {
		b.trailer = trailer // beside a Content-MD5, versitygw checks the trailer but does not tell it
	}
	b.wantChecksum(claim.Algorithm)
	return b, nil
}

// wantChecksum has the body compute a checksum, unless it will be known anyway.
func (b *body) wantChecksum(algorithm types.ChecksumAlgorithm) {
	switch {
	case algorithm == types.ChecksumAlgorithmMd5:
		b.wantMD5()
	case algorithm == "" || b.hashes[algorithm] != nil || b.trailer != nil && algorithm == b.claim.Algorithm:
	default:
		if b.hashes == nil {
			b.hashes = map[types.ChecksumAlgorithm]hash.Hash{}
		}
		b.hashes[algorithm] = algorithms[algorithm]()
	}
}

// wantMD5 has the body compute its MD5, unless it will be known anyway.
func (b *body) wantMD5() {
	if b.md5 == nil && b.contentMD5 == nil {
		b.md5 = newAsyncHash(md5.New(), b.left)
	}
}

func (b *body) Read(p []byte) (int, error) {
	n, err := b.src.Read(p)
	b.left -= int64(n)
	if b.left < 0 {
		return 0, s3err.GetAPIError(s3err.ErrContentLengthMismatch)
	}
	if b.md5 != nil {
		b.md5.write(p[:n])
	}
	for _, h := range b.hashes {
		h.Write(p[:n])
	}
	if err == io.EOF { //nolint:errorlint // a node's broken connection may wrap one
		err = b.verify()
	}
	return n, err
}

// verify returns io.EOF if the body, which has ended, is what was claimed.
func (b *body) verify() error {
	if b.left > 0 {
		return s3err.GetAPIError(s3err.ErrContentLengthMismatch)
	}
	if b.signedHash != nil {
		if sum := b.hashes[types.ChecksumAlgorithmSha256].Sum(nil); !bytes.Equal(sum, b.signedHash) {
			return s3err.GetContentSHA256MismatchErr(hex.EncodeToString(b.signedHash), hex.EncodeToString(sum))
		}
	}
	if b.contentMD5 != nil {
		if sum := b.sumMD5(); !bytes.Equal(sum, b.contentMD5) {
			return s3err.GetBadDigestErr(base64.StdEncoding.EncodeToString(sum), hex.EncodeToString(b.contentMD5))
		}
	}
	if b.claim.Value != "" && b.checksum(b.claim.Algorithm) != b.claim {
		return s3err.GetChecksumBadDigestErr(b.claim.Algorithm)
	}
	return io.EOF
}

// checksum returns one that was wanted or claimed, once the body has ended.
func (b *body) checksum(algorithm types.ChecksumAlgorithm) checksum {
	switch h := b.hashes[algorithm]; {
	case algorithm == types.ChecksumAlgorithmMd5:
		return checksum{Algorithm: algorithm, Value: base64.StdEncoding.EncodeToString(b.sumMD5())}
	case h != nil:
		return checksum{Algorithm: algorithm, Value: base64.StdEncoding.EncodeToString(h.Sum(nil))}
	case b.trailer != nil && algorithm == b.claim.Algorithm:
		return checksum{Algorithm: algorithm, Value: b.trailer.Checksum()}
	}
	return checksum{}
}

// sumMD5 returns the MD5 once the body has ended, or nil if it is not known.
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
