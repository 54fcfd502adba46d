package cluster

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"regexp"
	"strconv"

	"github.com/strew/strew/internal/base/errkind"
)

// An ID tells one cluster from another. It is fixed when the certificates are made.
type ID string

// An Epoch numbers a map. Zero stands for no map.
type Epoch uint64

// A NodeName is a node's identity. Its certificate carries it.
type NodeName string

// A BucketName is what users call a bucket.
type BucketName string

// A BucketID stands for a bucket in stored keys. It is random, so a bucket made
// under an old name finds nothing of its predecessor.
type BucketID uint64

// A StoreID is drawn when a data directory is made, so a wiped node shows a new
// one. It is also the node's member ID in raft, and is never zero.
type StoreID uint64

// DefaultBucket is the bucket that every new cluster has.
const DefaultBucket BucketName = "default"

// NewID draws a cluster ID.
func NewID() ID { return ID(fmt.Sprintf("%016x", random())) }

// NewBucketID draws a bucket ID.
func NewBucketID() BucketID { return BucketID(random()) }

// NewStoreID draws a store ID.
func NewStoreID() StoreID { return StoreID(random()) }

// random returns a number from 1 to 2^62, clear of the IDs that raft reserves.
func random() uint64 {
	var b [8]byte
	rand.Read(b[:]) // it never fails
	return binary.BigEndian.Uint64(b[:])>>2 + 1
}

func (id StoreID) String() string { return strconv.FormatUint(uint64(id), 16) }

var label = regexp.MustCompile(`^[a-z0-9]([a-z0-9.-]{0,61}[a-z0-9])?$`)

func checkLabel(what, name string) error {
	if !label.MatchString(name) {
		return errkind.Invalid.Errorf("%.80q cannot name a %s; use 1 to 63 lower-case letters, digits, dots and hyphens, with a letter or digit at each end", name, what)
	}
	return nil
}

// Check reports whether the name is allowed.
func (n NodeName) Check() error { return checkLabel("node", string(n)) }

// Check reports whether the name is allowed.
func (n BucketName) Check() error { return checkLabel("bucket", string(n)) }
