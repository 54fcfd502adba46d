package cluster

import (
	"slices"
	"sync"

	"github.com/strew/strew/plan"
)

// Limits of one map.
const (
	MaxNodes    = 1000
	MaxBuckets  = 1000
	MaxVoters   = 7
	MaxRevoked  = 10_000
	MaxMapBytes = 4 << 20

	maxAddrBytes   = 260
	maxSerialBytes = 40
)

// A Map never changes once it is shared; Next makes its successor.
type Map struct {
	Cluster ID `json:"cluster"`
	// Format is absent from a map of format 1.
	Format Format `json:"format,omitempty"`
	// Origin is a digest of the founding stores. Maps that differ in it have no
	// common history, even where they share certificates.
	Origin uint64 `json:"origin"`
	// Generation counts the times that an admin forced a map on the nodes, their
	// raft majority being gone. Each generation has a raft group of its own.
	Generation uint64 `json:"generation"`
	// Forced marks the map that began its generation. Next does not copy it.
	Forced bool `json:"forced,omitempty"`

	Epoch   Epoch    `json:"epoch"`
	Nodes   []Node   `json:"nodes"`
	Buckets []Bucket `json:"buckets"`

	// Layout counts the beginnings and ends of changes to the partitions'
	// groups. It is odd, and Previous is set, while one is under way.
	Layout   uint64    `json:"layout,omitempty"`
	Previous *Previous `json:"previous,omitempty"`
	// Balanced is the latest Layout that the seats have caught up with.
	Balanced uint64 `json:"balanced,omitempty"`

	// Revoked lists the serial numbers of certificates that nodes refuse.
	Revoked []string `json:"revoked,omitempty"`

	// Refills lists the new stores that have not yet fully replaced their nodes' former ones.
	Refills []Refill `json:"refills,omitempty"`

	groups sync.Map // BucketID → *[Partitions]Group
}

// A Node is one entry of the roster.
type Node struct {
	Name   NodeName `json:"name"`
	Addr   string   `json:"addr"`   // host:port of its HTTPS listener
	Gossip string   `json:"gossip"` // host:port of memberlist, TCP and UDP
	Store  StoreID  `json:"store,omitempty"`

	Zone     Zone  `json:"zone,omitempty"`
	Capacity int64 `json:"capacity,omitempty"` // bytes, as a weight for seats; 0 is the others' mean
	Role     Role  `json:"role,omitempty"`
}

// A Zone names nodes that may fail together. A node without one is a zone of its own.
type Zone string

// A Role says what a node is still asked to do.
type Role string

// The roles. The last two end with the node's removal from the roster.
const (
	Active    Role = ""
	Leaving   Role = "leaving"   // gets nothing new, and hands over what it has
	Destroyed Role = "destroyed" // declared gone for good; no quorum waits for it
)

// A Bucket is a named set of objects with one plan.
type Bucket struct {
	ID   BucketID   `json:"id"`
	Name BucketName `json:"name"`
	Goal plan.Goal  `json:"goal"`
	Plan plan.Plan  `json:"plan"`
	// Closed is set while the bucket is checked for emptiness before its
	// removal. A closed bucket takes no new objects.
	Closed bool `json:"closed,omitempty"`
	// NoHashes keeps the S3 gateway from storing hashes of values as metadata.
	NoHashes bool  `json:"no_hashes,omitempty"`
	Created  int64 `json:"created,omitempty"` // Unix seconds
	// Migrating is set while stored objects may still follow an earlier plan.
	Migrating bool `json:"migrating,omitempty"`
	// Earlier covers those earlier plans. It counts only while Migrating is set, and is
	// zero if they were given up under format 1.
	Earlier SeatBounds `json:"earlier,omitzero"`
	// RefreshSeconds is the age at which the nodes give an object a new dealing, or 0 for never.
	RefreshSeconds int64 `json:"refresh_seconds,omitempty"`

	// Auto has the nodes keep Plan the best for Goal. The two fields after it are zero without it.
	Auto  bool  `json:"auto,omitempty"`
	Basis Basis `json:"basis,omitzero"`
	// LastChange is the nodes' change that led to Plan. It is zero if an admin chose that.
	LastChange PlanChange `json:"last_change,omitzero"`
}

// Next returns a copy of m at the following epoch, for the caller to edit.
func (m *Map) Next() *Map {
	return &Map{
		Cluster: m.Cluster, Format: m.Format, Origin: m.Origin, Generation: m.Generation, Epoch: m.Epoch + 1,
		Nodes: slices.Clone(m.Nodes), Buckets: slices.Clone(m.Buckets),
		Layout: m.Layout, Previous: m.Previous, Balanced: m.Balanced, Revoked: slices.Clone(m.Revoked),
		Refills: slices.Clone(m.Refills),
	}
}

// Node returns the roster's entry for a name, or nil.
func (m *Map) Node(name NodeName) *Node {
	return find(m.Nodes, func(n *Node) bool { return n.Name == name })
}

// Bucket returns the bucket with this ID, or nil.
func (m *Map) Bucket(id BucketID) *Bucket {
	return find(m.Buckets, func(b *Bucket) bool { return b.ID == id })
}

// BucketNamed returns the bucket with this name, or nil.
func (m *Map) BucketNamed(name BucketName) *Bucket {
	return find(m.Buckets, func(b *Bucket) bool { return b.Name == name })
}

func find[T any](list []T, match func(*T) bool) *T {
	for i := range list {
		if match(&list[i]) {
			return &list[i]
		}
	}
	return nil
}

// Names returns the names of the nodes that may answer, in the roster's order.
func (m *Map) Names() (names []NodeName) {
	for _, n := range m.Nodes {
		if n.Role != Destroyed {
			names = append(names, n.Name)
		}
	}
	return names
}

// Active returns the nodes that take seats and records.
func (m *Map) Active() []Node {
	return slices.DeleteFunc(slices.Clone(m.Nodes), func(n Node) bool { return n.Role != Active })
}

// IsActive reports whether the roster has an active node of this name.
func (m *Map) IsActive(name NodeName) bool {
	n := m.Node(name)
	return n != nil && n.Role == Active
}

// MayAnswer reports whether a node is in the roster and has not been destroyed.
func (m *Map) MayAnswer(name NodeName) bool {
	n := m.Node(name)
	return n != nil && n.Role != Destroyed
}
