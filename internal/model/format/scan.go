package format

import (
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/register"
)

// A Query asks one node what it has under a bucket's names, in byte order.
// Prefix and After are bytes, as they need not end on a character.
type Query struct {
	Bucket cluster.BucketID `cbor:"1,keyasint"`
	Prefix []byte           `cbor:"2,keyasint,omitempty"`
	After  []byte           `cbor:"3,keyasint,omitempty"` // only greater names
	Limit  int              `cbor:"4,keyasint"`           // the maximum of entries; a node may return fewer

	Registers cluster.PartitionSet `cbor:"5,keyasint,omitzero"`  // report the registers of these partitions
	Holdings  cluster.PartitionSet `cbor:"6,keyasint,omitzero"`  // and the holdings of these
	Bodies    bool                 `cbor:"7,keyasint,omitempty"` // include the registers' bodies

	// Distrusted also includes the registers that the node has kept from before it
	// lost its promises. They count toward no quorum, but may be the last copies.
	Distrusted bool `cbor:"8,keyasint,omitempty"`
}

// A Page answers a Query.
type Page struct {
	Entries []Entry `cbor:"1,keyasint,omitempty"`
	// Through is empty if the page reaches the end. Otherwise the page covers
	// the names up to and including it, which may lie beyond the last entry.
	Through []byte `cbor:"2,keyasint,omitempty"`
	// Floors has the non-zero floors of the partitions in Query.Registers, as
	// they stood when the entries were read, or earlier.
	Floors map[cluster.Partition]register.Ballot `cbor:"3,keyasint,omitempty"`
	// Waiting says that the node takes none of the bucket's data, and that what the
	// page lacks may be on a disk that is missing.
	Waiting bool `cbor:"4,keyasint,omitempty"`
}

// An Entry is what one node has under one name.
type Entry struct {
	Name  Name           `cbor:"1,keyasint"`
	State register.State `cbor:"2,keyasint,omitzero"`
	// Damaged says that the state failed its checksum. The replica has then
	// forgotten its promises for this name, which is not the same as absent.
	Damaged  bool   `cbor:"3,keyasint,omitempty"`
	Holdings []Held `cbor:"4,keyasint,omitempty"` // without those that are released
}

// Held describes a holding on one node.
type Held struct {
	Holding Holding         `cbor:"1,keyasint"`
	Chunks  uint32          `cbor:"2,keyasint,omitempty"` // stored, and not known to be damaged
	Lease   register.Ballot `cbor:"3,keyasint"`
	Idle    time.Duration   `cbor:"4,keyasint,omitempty"` // since it was last written or renewed
}

// A Digest summarizes what one node has in one partition. The first three fields
// are XORs, so they do not depend on the order of writes.
type Digest struct {
	// Registers covers name, accepted ballot and mark of each register that is not empty.
	Registers uint64 `cbor:"1,keyasint,omitempty"`
	// Named covers [Record.Digest] of each record.
	Named uint64 `cbor:"2,keyasint,omitempty"`
	// Held covers [Holding.Digest] of each holding that is not released.
	Held uint64 `cbor:"3,keyasint,omitempty"`

	Records int64 `cbor:"4,keyasint,omitempty"` // registers that name an object or an upload
	Vacant  int64 `cbor:"5,keyasint,omitempty"` // tombstones and bare promises
	Damaged int64 `cbor:"6,keyasint,omitempty"` // registers known to fail their checksum

	// Uploads is not stored. A node that has just started may not have counted them all yet.
	Uploads Uploads `cbor:"7,keyasint,omitzero"`
}
