package wire

import (
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/outage"
	"github.com/strew/strew/internal/rpc/pki"
)

// NodeStatus is what a node says of itself.
type NodeStatus struct {
	Epoch   cluster.Epoch    `cbor:"1,keyasint,omitempty"`
	Store   cluster.StoreID  `cbor:"2,keyasint"`
	Leader  cluster.NodeName `cbor:"3,keyasint,omitempty"` // of raft, if it is a voter and knows one
	Expires int64            `cbor:"4,keyasint"`           // its certificate, in Unix seconds

	Serial pki.Serial `cbor:"13,keyasint"` // of that certificate

	UsedBytes int64 `cbor:"5,keyasint,omitempty"`
	FreeBytes int64 `cbor:"6,keyasint,omitempty"`
	Full      bool  `cbor:"7,keyasint,omitempty"`
	// FreesAfter is about the longest that the node keeps seats which nothing names.
	FreesAfter time.Duration `cbor:"20,keyasint,omitempty"`
	// Claims is the room on all nodes that this one's steward is about to fill by conversions.
	Claims Claims `cbor:"21,keyasint,omitempty"`

	// Waiting is empty if the node answers for all its partitions and has any vote
	// that is due to it, and otherwise says what it is waiting for.
	Waiting string `cbor:"8,keyasint,omitempty"`
	// Blocked says that the wait will not end until other nodes return.
	Blocked bool `cbor:"12,keyasint,omitempty"`
	// Notices tell of trouble that the node has met, such as a file set aside.
	Notices []string `cbor:"9,keyasint,omitempty"`

	Buckets map[cluster.BucketID]BucketStatus `cbor:"10,keyasint,omitempty"`
	Uptime  map[cluster.NodeName]Uptime       `cbor:"11,keyasint,omitempty"` // of the others, as it saw them
	// Outages says which of the others it saw down together. An earlier release sends none.
	Outages *outage.History `cbor:"31,keyasint,omitempty"`
}

// Claims counts bytes by node.
type Claims map[cluster.NodeName]int64

// Add counts other claims too.
func (c Claims) Add(others Claims) {
	for node, bytes := range others {
		c[node] += bytes
	}
}

// BucketStatus is a node's part in one bucket.
type BucketStatus struct {
	// Copied is the partitions that it has taken over in the change under way.
	Copied cluster.PartitionSet `cbor:"1,keyasint,omitzero"`
	// Examined is the partitions that it has looked over as their steward, and
	// Settled those among them whose seats have followed the current layout.
	Examined cluster.PartitionSet `cbor:"2,keyasint,omitzero"`
	Settled  cluster.PartitionSet `cbor:"3,keyasint,omitzero"`
	Tally    Tally                `cbor:"4,keyasint"` // of the partitions in Examined

	Obstacles Obstacles `cbor:"10,keyasint,omitempty"` // in the same partitions

	// Wanted counts only if it is that of raft's leader.
	Wanted *WantedPlan `cbor:"20,keyasint,omitempty"`

	// Migrated is the partitions in which it has seen no object off the plan, under the map
	// of the status's epoch. It is empty unless the bucket is migrating.
	Migrated cluster.PartitionSet `cbor:"11,keyasint,omitzero"`
	// Converted counts the objects that it has brought to the bucket's plan since it started,
	// and ConvertedBytes about what that wrote.
	Converted      int64 `cbor:"12,keyasint,omitempty"`
	ConvertedBytes int64 `cbor:"13,keyasint,omitempty"`
}

// A Tally counts the objects of some partitions by their health.
type Tally struct {
	Objects  int64 `cbor:"1,keyasint,omitempty"`
	Degraded int64 `cbor:"2,keyasint,omitempty"` // readable, but not healthy
	Lost     int64 `cbor:"3,keyasint,omitempty"` // not readable now
	Seats    int64 `cbor:"4,keyasint,omitempty"` // that are not whole, or not to be reached
	Replicas int64 `cbor:"5,keyasint,omitempty"` // that are behind, or not to be reached
	Moves    int64 `cbor:"6,keyasint,omitempty"` // seats that should be on another node
	Stuck    int64 `cbor:"7,keyasint,omitempty"` // names that only a new dealing can help
	// Margin is how many more failures the worst object survives. It is negative
	// if one is unreadable, and means nothing without Objects.
	Margin int `cbor:"8,keyasint,omitempty"`

	// Unfinished uploads are no objects.
	Uploads     int64 `cbor:"9,keyasint,omitempty"`
	UploadBytes int64 `cbor:"10,keyasint,omitempty"`
	LostUploads int64 `cbor:"11,keyasint,omitempty"` // that no node's return would make readable
	// StuckUploads counts the names among Stuck of which only an upload is stuck.
	StuckUploads int64 `cbor:"12,keyasint,omitempty"`

	// OffPlan counts the objects that have yet to follow their bucket's plan, and Exposed
	// those that wait for a new dealing because a node that has left had a seat.
	OffPlan int64 `cbor:"13,keyasint,omitempty"`
	Exposed int64 `cbor:"14,keyasint,omitempty"`
}

// Add counts another tally's objects too.
func (t *Tally) Add(u Tally) {
	if u.Objects > 0 && (t.Objects == 0 || u.Margin < t.Margin) {
		t.Margin = u.Margin
	}
	t.Objects += u.Objects
	t.Degraded += u.Degraded
	t.Lost += u.Lost
	t.Seats += u.Seats
	t.Replicas += u.Replicas
	t.Moves += u.Moves
	t.Stuck += u.Stuck
	t.Uploads += u.Uploads
	t.UploadBytes += u.UploadBytes
	t.LostUploads += u.LostUploads
	t.StuckUploads += u.StuckUploads
	t.OffPlan += u.OffPlan
	t.Exposed += u.Exposed
}

// Uptime is one node's history as another saw it.
type Uptime struct {
	Up      time.Duration `cbor:"1,keyasint,omitempty"`
	Down    time.Duration `cbor:"2,keyasint,omitempty"`
	Outages int           `cbor:"3,keyasint,omitempty"`
	Samples int64         `cbor:"4,keyasint,omitempty"`
}
