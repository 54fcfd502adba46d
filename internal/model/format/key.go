package format

import (
	"crypto/rand"
	"encoding/hex"
	"unicode/utf8"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// MaxNameBytes bounds an object's name.
const MaxNameBytes = 1024

// A Name is an object's name within its bucket: any UTF-8 text, and not a path.
type Name string

// Check reports whether the name is allowed.
func (n Name) Check() error {
	switch {
	case n == "":
		return errkind.Invalid.Errorf("the name is empty; give one of 1 to %d bytes", MaxNameBytes)
	case len(n) > MaxNameBytes:
		return errkind.Invalid.Errorf("the name has %d bytes; give one of at most %d", len(n), MaxNameBytes)
	case !utf8.ValidString(string(n)):
		return errkind.Invalid.Errorf("the name is not UTF-8; give one that is")
	}
	return nil
}

// Partition returns the partition that the name hashes to.
func (n Name) Partition() cluster.Partition { return cluster.PartitionOf(string(n)) }

// A Key identifies an object in the cluster.
type Key struct {
	_      struct{} `cbor:",toarray"`
	Bucket cluster.BucketID
	Name   Name
}

// An ID identifies a version, an upload or a dealing. It is random and never used again.
type ID [16]byte

// NewID draws an ID.
func NewID() (id ID) {
	rand.Read(id[:]) // it never fails
	return id
}

func (id ID) String() string { return hex.EncodeToString(id[:]) }
