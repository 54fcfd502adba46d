package gossip

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"slices"
	"sync/atomic"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// A sealed message is a random salt and then AES-256-GCM under the key
// HMAC-SHA256(gossip key, salt, purpose, cluster ID). No such key is used twice,
// so the nonce is zero and a gossip key does not wear out.
const (
	saltBytes    = 24
	tagBytes     = 16 // of GCM
	sealOverhead = saltBytes + tagBytes
	minKeyBytes  = 16
)

// A purpose keeps a message from being taken for one of another kind.
type purpose byte

const (
	forPacket purpose = 1 + iota
	forLength
	forFrame
)

var zeroNonce [12]byte

type keyring struct {
	cluster cluster.ID
	keys    atomic.Pointer[[][]byte]
}

func (r *keyring) set(keys [][]byte) error {
	if len(keys) == 0 || slices.ContainsFunc(keys, func(key []byte) bool { return len(key) < minKeyBytes }) {
		return errkind.Invalid.Errorf("gossip needs one or more keys of at least %d bytes; copy them from another node's config", minKeyBytes)
	}
	own := make([][]byte, len(keys))
	for i, key := range keys {
		own[i] = bytes.Clone(key)
	}
	r.keys.Store(&own)
	return nil
}

func (r *keyring) cipher(key, salt []byte, p purpose) cipher.AEAD {
	mac := hmac.New(sha256.New, key)
	mac.Write(slices.Concat(salt, []byte{byte(p)}, []byte(r.cluster)))
	block, err := aes.NewCipher(mac.Sum(nil))
	if err != nil {
		panic(err) // a digest has the length of a key
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		panic(err) // AES has the block size of GCM
	}
	return aead
}

// seal appends the sealed message to dst.
func (r *keyring) seal(dst, plain []byte, p purpose) []byte {
	var salt [saltBytes]byte
	rand.Read(salt[:])
	return r.cipher((*r.keys.Load())[0], salt[:], p).Seal(append(dst, salt[:]...), zeroNonce[:], plain, nil)
}

// open tries each key, and returns false if none of them sealed the message.
func (r *keyring) open(sealed []byte, p purpose) ([]byte, bool) {
	if len(sealed) < sealOverhead {
		return nil, false
	}
	for _, key := range *r.keys.Load() {
		if plain, err := r.cipher(key, sealed[:saltBytes], p).Open(nil, zeroNonce[:], sealed[saltBytes:], nil); err == nil {
			return plain, true
		}
	}
	return nil, false
}
