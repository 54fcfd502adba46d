package format

import (
	"errors"
	"math"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// The largest value of each scheme, and the most metadata.
const (
	MaxShareBytes     = 64 << 10
	MaxReplicateBytes = 1 << 20
	MaxMetadataBytes  = 8 << 10
)

// GatewayPrefix begins the keys of metadata that the S3 gateway keeps for itself.
const GatewayPrefix = "s3:"

// A Version is one value of an object, and where its seats are.
type Version struct {
	// What users see. Repairs and moves leave these alone.
	ID       ID                `cbor:"1,keyasint"`
	Size     int64             `cbor:"2,keyasint,omitempty"`
	Modified int64             `cbor:"3,keyasint"` // Unix nanoseconds, by the writer's clock
	Metadata map[string]string `cbor:"4,keyasint,omitempty"`

	// Revision counts the changes to the fields below within one version.
	Revision uint64 `cbor:"5,keyasint,omitempty"`

	Scheme     plan.Scheme `cbor:"6,keyasint"`
	M          int         `cbor:"7,keyasint,omitempty"`
	Threshold  int         `cbor:"8,keyasint,omitempty"`
	Design     repair.Spec `cbor:"9,keyasint,omitempty"`
	ChunkBytes int         `cbor:"10,keyasint,omitempty"`
	Parts      []Part      `cbor:"11,keyasint,omitempty"`
	Dealing    ID          `cbor:"12,keyasint,omitzero"`
	// Lease is the highest that any of the seats was committed under.
	Lease register.Ballot `cbor:"13,keyasint,omitzero"`

	Holders []cluster.NodeName `cbor:"14,keyasint,omitempty"` // by seat; n is their number
	// Incoming lists seats on their way to another node, at most one for each seat.
	Incoming []Placement `cbor:"15,keyasint,omitempty"`
	// Former lists every other node that was ever sent a seat of this dealing.
	Former []Placement `cbor:"16,keyasint,omitempty"`
	// Crowded is set while dead nodes have left a zone with more than its share of the seats.
	Crowded bool `cbor:"17,keyasint,omitempty"`

	// The fields below belong to format 2. A client of the first release drops them when
	// it writes the record again, which can delay the nodes' work but harms no data. For
	// the one exception, see Part.FirstUpload.

	// Resharing is the latest attempt at a new dealing, unless that took effect.
	Resharing *Resharing `cbor:"18,keyasint,omitempty"`
	// Reshared is when the nodes last gave the version a new dealing, in Unix nanoseconds.
	Reshared int64 `cbor:"19,keyasint,omitempty"`
	// OffPlan asks the stewards to bring the version to its bucket's plan.
	OffPlan bool `cbor:"20,keyasint,omitempty"`
	// Exposed asks them for a new dealing, as a node that has left had a seat of this one.
	Exposed bool `cbor:"21,keyasint,omitempty"`
	// Recodable says that the uploader of a pending version can go on after the nodes have
	// given its parts new pieces. That of the first release cannot.
	Recodable bool `cbor:"22,keyasint,omitempty"`
}

// A Part is a stretch of the data that was uploaded in one go.
type Part struct {
	Upload ID    `cbor:"1,keyasint"` // names the pieces
	Salt   ID    `cbor:"2,keyasint"` // derives the key
	Size   int64 `cbor:"3,keyasint,omitempty"`

	// While the version is pending: the uploader's number and notes for the part.
	Number int    `cbor:"4,keyasint,omitempty"`
	Note   []byte `cbor:"5,keyasint,omitempty"`
	// FirstUpload is the part's Identity, where Upload and Salt do not give it. It belongs to
	// format 2. If a client of the first release drops it while the note is sealed under it,
	// the note no longer opens, and the part must be sent again.
	FirstUpload ID `cbor:"6,keyasint,omitzero"`
}

// A Placement ties a node to a seat.
type Placement struct {
	_    struct{} `cbor:",toarray"`
	Seat int
	Node cluster.NodeName
}

// MetadataBytes returns the size that counts against MaxMetadataBytes.
func MetadataBytes(metadata map[string]string) (size int) {
	for k, v := range metadata {
		size += len(k) + len(v) + 2
	}
	return size
}

// check establishes what the other methods rely on.
func (v *Version) check() error {
	n := len(v.Holders)
	for _, p := range slices.Concat(v.Incoming, v.Former) {
		if p.Seat < 0 || p.Seat >= n {
			return errors.New("it places a seat that does not exist")
		}
	}
	switch {
	case n > plan.MaxPieces || hasDuplicates(v.Holders):
		return errors.New("its holders are too many, or not distinct")
	case len(v.Incoming)+len(v.Former) > n+cluster.MaxNodes || MetadataBytes(v.Metadata) > MaxMetadataBytes:
		return errors.New("it has too many former holders, or too much metadata")
	case v.Size < 0, v.Scheme == plan.Share && v.Size > MaxShareBytes, v.Scheme == plan.Replicate && v.Size > MaxReplicateBytes:
		return errors.New("its size is impossible")
	case v.Scheme != plan.Disperse && len(v.Parts) > 0, v.Scheme == plan.Replicate && n > 0:
		return errors.New("it has seats that its scheme has not")
	case v.Scheme == plan.Replicate:
		return nil
	case v.Scheme == plan.Disperse:
		if err := v.checkParts(); err != nil {
			return err
		}
	case v.Scheme != plan.Share:
		return errors.New("its scheme is unknown to this version of strew")
	}
	if v.Resharing != nil && !v.Resharing.withinLimits() {
		return errors.New("its resharing is impossible")
	}
	_, err := repair.NewSharing(v.Design, n, v.Threshold)
	return err
}

func hasDuplicates(nodes []cluster.NodeName) bool {
	sorted := slices.Sorted(slices.Values(nodes))
	return len(slices.Compact(sorted)) < len(nodes)
}

func (v *Version) checkParts() error {
	if v.M < 1 || v.M > len(v.Holders) || v.ChunkBytes < 1 || v.ChunkBytes > MaxChunkBytes {
		return errors.New("its layout is impossible")
	}
	left := v.Size
	for _, p := range v.Parts {
		if p.Size < 0 || p.Size > left || p.Size/v.Layout(p).GroupBytes() >= math.MaxUint32 {
			return errors.New("a part's size is impossible")
		}
		left -= p.Size
	}
	if left != 0 {
		return errors.New("its parts do not add up to its size")
	}
	return nil
}

// Sharing returns how the key or value is shared. The version must have seats.
func (v *Version) Sharing() *repair.Sharing {
	s, err := repair.NewSharing(v.Design, len(v.Holders), v.Threshold)
	if err != nil {
		panic(err) // DecodeRecord and Plan.Validate have built it before
	}
	return s
}

// Layout returns the layout of one of the parts.
func (v *Version) Layout(p Part) Layout {
	return Layout{M: v.M, ChunkBytes: v.ChunkBytes, Size: p.Size}
}

// Need returns the number of seats that a read takes.
func (v *Version) Need() int { return max(v.M, v.Threshold) }

// Plan returns the plan that the version follows, given its record's quorums.
func (v *Version) Plan(quorums plan.Plan) plan.Plan {
	return plan.Plan{
		Scheme: v.Scheme, M: v.M, N: len(v.Holders), Threshold: v.Threshold, Design: v.Design,
		Replicas: quorums.Replicas, ReadQuorum: quorums.ReadQuorum,
	}
}

// Ack returns the number of seats that are on disk when a store is acknowledged.
func (v *Version) Ack() int { return v.Plan(plan.Plan{}).Ack() }

// Clone returns a copy whose lists may be edited.
func (v *Version) Clone() *Version {
	c := *v
	c.Parts, c.Holders = slices.Clone(v.Parts), slices.Clone(v.Holders)
	c.Incoming, c.Former = slices.Clone(v.Incoming), slices.Clone(v.Former)
	return &c
}

// Subshares returns all the subshares of a seat.
func (v *Version) Subshares(seat int) Span {
	return Span{
		Holding: Holding{Kind: Subshares, ID: v.Dealing, Seat: uint8(seat)},
		Count:   uint32(len(v.Sharing().Block(seat))),
	}
}

// Piece returns all of a seat's piece of one part.
func (v *Version) Piece(seat int, p Part) Span {
	return Span{Holding: Holding{Kind: Piece, ID: p.Upload, Seat: uint8(seat)}, Count: v.Layout(p).Groups()}
}

// Seat returns everything in a whole seat: the subshares, then a piece of each part.
func (v *Version) Seat(seat int) []Span {
	spans := append(make([]Span, 0, 1+len(v.Parts)), v.Subshares(seat))
	for _, p := range v.Parts {
		spans = append(spans, v.Piece(seat, p))
	}
	return spans
}

// SeatOf returns the seat that a node holds or is about to hold.
func (v *Version) SeatOf(node cluster.NodeName) (int, bool) {
	if seat := slices.Index(v.Holders, node); seat >= 0 {
		return seat, true
	}
	return seatIn(v.Incoming, node)
}

// MayTake reports whether node can be given the seat without having seen two
// different seats of the dealing.
func (v *Version) MayTake(node cluster.NodeName, seat int) bool {
	had, ok := v.SeatOf(node)
	if !ok {
		had, ok = seatIn(v.Former, node)
	}
	return !ok || had == seat
}

func seatIn(list []Placement, node cluster.NodeName) (int, bool) {
	for _, p := range list {
		if p.Node == node {
			return p.Seat, true
		}
	}
	return 0, false
}

// Remember notes that node, which no longer holds or awaits a seat, was sent it.
func (v *Version) Remember(p Placement) {
	if !slices.Contains(v.Former, p) {
		v.Former = append(v.Former, p)
	}
}
