package wire

import (
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
)

// The routes of the map. A node that is asked under a later epoch than its own,
// on any route, fetches that map before it answers.
var (
	Map     = Route[None, MapReply]{name: "map"}
	Status  = Route[None, NodeStatus]{name: "status"}
	Propose = Route[Proposal, None]{name: "propose"} // by raft; errkind.Condition if the epoch is taken
	Force   = Route[Proposal, None]{name: "force"}   // without raft, as a new generation
	Raft    = Route[RaftMessage, None]{name: "raft"}
	Hello   = Route[HelloRequest, HelloReply]{name: "hello"}
)

// The routes of records. A node answers these under its own epoch alone.
var (
	Step    = Route[StepRequest, register.Reply]{name: "step", queueKind: (*StepRequest).queueKind}
	Settle  = Route[format.Key, register.Value]{name: "settle"} // a read that may finish a write, for clients that may not
	Scan    = Route[format.Query, ScanReply]{name: "scan"}
	Digests = Route[DigestsRequest, DigestsReply]{name: "digests"}
	Floors  = Route[FloorsRequest, None]{name: "floors"}
)

// The routes of seats.
var (
	Put        = Route[PutRequest, PutReply]{name: "put", queueKind: (*PutRequest).queueKind}
	Fetch      = Route[SpansRequest, FetchReply]{name: "fetch", queueKind: (*SpansRequest).queueKind}
	Verify     = Route[SpansRequest, VerifyReply]{name: "verify"}
	RepairSeat = Route[RepairSeatRequest, RepairSeatReply]{name: "mend"}
	// Repaired says that a repair of a whole bucket has repaired what it can.
	Repaired = Route[RepairedRequest, None]{name: "repaired"}
	Release  = Route[ReleaseRequest, None]{name: "release"}
)

// None is a message with nothing to say.
type None struct{}

// MapReply gives a node's view of the cluster.
type MapReply struct {
	Epoch cluster.Epoch      `cbor:"1,keyasint,omitempty"`
	Map   []byte             `cbor:"2,keyasint,omitempty"` // if it is later than the request's epoch
	Store cluster.StoreID    `cbor:"3,keyasint"`
	Down  []cluster.NodeName `cbor:"4,keyasint,omitempty"` // by gossip
	Away  []cluster.NodeName `cbor:"5,keyasint,omitempty"` // down for so long that their seats move
	// Joined says that the node has no map, but has been in the cluster.
	Joined bool `cbor:"6,keyasint,omitempty"`
	// Knows is the latest format that the node knows. The first release leaves it out.
	Knows cluster.Format `cbor:"7,keyasint,omitempty"`
}

// A Proposal is the next map.
type Proposal struct {
	Map []byte `cbor:"1,keyasint"`
}

// A RaftMessage goes from one voter to another.
type RaftMessage struct {
	Data []byte `cbor:"1,keyasint"`
}

// A HelloRequest tells a peer how far a store has got, for it to remember.
type HelloRequest struct {
	Store    cluster.StoreID `cbor:"1,keyasint"`
	Run      uint64          `cbor:"2,keyasint"` // drawn each time the store is opened
	Opened   uint64          `cbor:"3,keyasint"` // its progress then
	Progress uint64          `cbor:"4,keyasint"` // and now
}

// HelloReply answers a HelloRequest.
type HelloReply struct {
	// RolledBack says that an earlier run had got further than this one began.
	RolledBack bool `cbor:"1,keyasint,omitempty"`
	// Running is how long ago the node last started or resumed. An earlier release sends 0.
	Running time.Duration `cbor:"2,keyasint,omitempty"`
}

// StepRequest is one message of a register's protocol.
type StepRequest struct {
	Key     format.Key       `cbor:"1,keyasint"`
	Request register.Request `cbor:"2,keyasint"`
}

func (r *StepRequest) queueKind() queueKind {
	if r.Request.Op == register.Query {
		return readQueue
	}
	return writeQueue
}

// ScanReply is a page of what a node has.
type ScanReply struct {
	Page format.Page `cbor:"1,keyasint"`
	// Registers is the part of the query's partitions that the node answers for.
	Registers cluster.PartitionSet `cbor:"2,keyasint"`
}

// DigestsRequest asks for the digests of some partitions.
type DigestsRequest struct {
	Bucket     cluster.BucketID     `cbor:"1,keyasint"`
	Partitions cluster.PartitionSet `cbor:"2,keyasint"`
}

// DigestsReply has those that are not zero.
type DigestsReply struct {
	Digests   map[cluster.Partition]format.Digest `cbor:"1,keyasint,omitempty"`
	Registers cluster.PartitionSet                `cbor:"2,keyasint"` // as in ScanReply
}

// FloorsRequest raises floors.
type FloorsRequest struct {
	Bucket cluster.BucketID                      `cbor:"1,keyasint"`
	Floors map[cluster.Partition]register.Ballot `cbor:"2,keyasint"`
}

// PutRequest stores the chunks of some spans. A span without chunks renews its
// holding's lease.
type PutRequest struct {
	Bulk  `cbor:"-"`
	Key   format.Key      `cbor:"1,keyasint"`
	Lease register.Ballot `cbor:"2,keyasint"`
	Spans []format.Span   `cbor:"3,keyasint"`
}

func (*PutRequest) queueKind() queueKind { return writeQueue }

// PutReply says that the chunks are on disk.
type PutReply struct {
	Held []uint32      `cbor:"1,keyasint"` // for each span, the chunks that its holding has in all
	Term time.Duration `cbor:"2,keyasint"` // how long the lease lasts without renewal
	// Filling says that the holder's store is being refilled, and so may vanish.
	Filling bool `cbor:"3,keyasint,omitempty"`
}

// SpansRequest names chunks.
type SpansRequest struct {
	Key   format.Key    `cbor:"1,keyasint"`
	Spans []format.Span `cbor:"2,keyasint"`
	// Bytes is about what the chunks come to. A fetch that asks for much more is refused.
	Bytes int64 `cbor:"3,keyasint,omitempty"`
	// Alone keeps the request out of bundles. A node's fetch may have the holder
	// ask other nodes first, which nothing else should wait for.
	Alone bool `cbor:"-"`
}

// maxBundledFetchBytes leaves a quarter of a small frame for the rest of the reply.
const maxBundledFetchBytes = smallFrameBytes * 3 / 4

func (r *SpansRequest) queueKind() queueKind {
	if r.Alone || r.Bytes > maxBundledFetchBytes {
		return noQueue
	}
	return readQueue
}

// FetchReply has an element of Chunks for each chunk that was asked for.
type FetchReply struct {
	Bulk `cbor:"-"`
}

// VerifyReply lists the chunks that are missing or damaged, by their position
// among those that were asked for.
type VerifyReply struct {
	Bad []uint32 `cbor:"1,keyasint,omitempty"`
}

// RepairSeatRequest asks a holder to make some spans of its seat whole.
type RepairSeatRequest struct {
	Key     format.Key    `cbor:"1,keyasint"`
	Version format.ID     `cbor:"2,keyasint"`
	Spans   []format.Span `cbor:"3,keyasint"`
	Avoid   []int         `cbor:"4,keyasint,omitempty"` // seats to ask only as a last resort
}

// RepairSeatReply says what a holder had to do.
type RepairSeatReply struct {
	RepairSet []int `cbor:"1,keyasint,omitempty"` // the seats that sent subshares
	Chunks    int   `cbor:"2,keyasint,omitempty"` // how many it stored
	Bytes     int64 `cbor:"3,keyasint,omitempty"`
}

// RepairedRequest asks a node to end its refill of a bucket.
type RepairedRequest struct {
	Bucket cluster.BucketID `cbor:"1,keyasint"`
}

// ReleaseRequest lists holdings whose leases are fenced and that no record names.
type ReleaseRequest struct {
	Bucket cluster.BucketID `cbor:"1,keyasint"`
	Items  []Garbage        `cbor:"2,keyasint"`
}

// Garbage is a holding that may go, unless its lease has since passed Fence.
type Garbage struct {
	Name    format.Name     `cbor:"1,keyasint"`
	Holding format.Holding  `cbor:"2,keyasint"`
	Fence   register.Ballot `cbor:"3,keyasint"`
}
