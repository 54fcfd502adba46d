package format

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"

	"github.com/strew/strew/internal/base/errkind"
)

// KeyBytes is the length of an object's key.
const KeyBytes = 32

// A Sealer encrypts the chunks of one part. Its key comes from the object's key
// and the part's salt, so a chunk's position is a nonce that never repeats.
type Sealer struct{ aead cipher.AEAD }

// NewSealer derives a part's key.
func NewSealer(objectKey []byte, salt ID) (Sealer, error) {
	key, err := hkdf.Key(sha256.New, objectKey, salt[:], "strew part 1", KeyBytes)
	if err != nil {
		return Sealer{}, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return Sealer{}, err
	}
	aead, err := cipher.NewGCM(block)
	return Sealer{aead}, err
}

// Seal encrypts a chunk in place. Its capacity must leave room for TagBytes.
func (s Sealer) Seal(plain []byte, index int64, last bool) []byte {
	return s.aead.Seal(plain[:0], nonce(index, last), plain, nil)
}

// Open decrypts a chunk in place.
func (s Sealer) Open(sealed []byte, index int64, last bool) ([]byte, error) {
	plain, err := s.aead.Open(sealed[:0], nonce(index, last), sealed, nil)
	if err != nil {
		return nil, errkind.Damaged.Errorf("chunk %d passed its checksums but does not decrypt", index)
	}
	return plain, nil
}

// nonce is the chunk's index, then zeros, with a final 1 for a part's last chunk, so
// that a part that is cut short does not decrypt.
func nonce(index int64, last bool) []byte {
	const nonceBytes = 12 // the standard size for GCM
	n := make([]byte, nonceBytes)
	binary.BigEndian.PutUint64(n, uint64(index))
	if last {
		n[nonceBytes-1] = 1
	}
	return n
}
