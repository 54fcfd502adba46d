package object

import (
	"errors"
	"math"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/codec"
	"github.com/strew/strew/internal/fault"
	"github.com/strew/strew/internal/register"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// The largest value of each scheme, and the most metadata.
const (
	MaxShareBytes     = 64 << 10
	MaxReplicateBytes = 1 << 20
	MaxMetadataBytes  = 8 << 10
)

// A Record is what a name points to. Under replicate the value is the body of
// the register's content, beside the record.
type Record struct {
	// What users see. Repairs and moves leave these alone.
	Version  ID                `cbor:"1,keyasint"`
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
	// Lease is the one that the seats were committed under. Whoever replaces
	// the record fences it, so that collecting them takes no further write.
	Lease register.Ballot `cbor:"13,keyasint,omitzero"`

	Holders []cluster.NodeName `cbor:"14,keyasint,omitempty"` // by seat; n is their number
	// Incoming lists seats on their way to another node, at most one for each seat.
	Incoming []Placement `cbor:"15,keyasint,omitempty"`
	// Former lists every other node that was ever sent a seat of this dealing.
	Former []Placement `cbor:"16,keyasint,omitempty"`
}

// A Part is a stretch of the data that was uploaded in one go.
type Part struct {
	Upload ID    `cbor:"1,keyasint"` // names the pieces
	Salt   ID    `cbor:"2,keyasint"` // derives the key
	Size   int64 `cbor:"3,keyasint,omitempty"`
}

// A Placement ties a node to a seat.
type Placement struct {
	_    struct{} `cbor:",toarray"`
	Seat int
	Node cluster.NodeName
}

// Encode returns the record's stored form.
func (r *Record) Encode() []byte { return codec.Encode(r) }

// DecodeRecord reads what Encode wrote. It returns nil for no bytes, which is
// how a tombstone and an empty register look.
func DecodeRecord(data []byte) (*Record, error) {
	if len(data) == 0 {
		return nil, nil
	}
	r := new(Record)
	err := codec.Decode(data, r)
	if err == nil {
		err = r.check()
	}
	if err != nil {
		return nil, fault.Damaged.Errorf("the record is unreadable: %w", err)
	}
	return r, nil
}

// check establishes what the other methods rely on.
func (r *Record) check() error {
	n := len(r.Holders)
	for _, p := range slices.Concat(r.Incoming, r.Former) {
		if p.Seat < 0 || p.Seat >= n {
			return errors.New("it places a seat that does not exist")
		}
	}
	switch {
	case r.Size < 0:
		return errors.New("its size is negative")
	case r.Scheme != plan.Disperse && len(r.Parts) > 0, r.Scheme == plan.Replicate && n > 0:
		return errors.New("it has seats that its scheme has not")
	case r.Scheme == plan.Replicate:
		return nil
	case r.Scheme == plan.Disperse:
		if err := r.checkParts(); err != nil {
			return err
		}
	case r.Scheme != plan.Share:
		return errors.New("its scheme is unknown to this version of strew")
	}
	_, err := repair.NewSharing(r.Design, n, r.Threshold)
	return err
}

func (r *Record) checkParts() error {
	if r.M < 1 || r.M > len(r.Holders) || r.ChunkBytes < 1 || r.ChunkBytes > MaxChunkBytes {
		return errors.New("its layout is impossible")
	}
	left := r.Size
	for _, p := range r.Parts {
		if p.Size < 0 || p.Size > left || p.Size/r.Layout(p).GroupBytes() >= math.MaxUint32 {
			return errors.New("a part's size is impossible")
		}
		left -= p.Size
	}
	if left != 0 || len(r.Parts) == 0 {
		return errors.New("its parts do not add up to its size")
	}
	return nil
}

// Sharing returns how the key or value is shared. The record must have seats.
func (r *Record) Sharing() *repair.Sharing {
	s, err := repair.NewSharing(r.Design, len(r.Holders), r.Threshold)
	if err != nil {
		panic(err) // DecodeRecord and Plan.Validate have built it before
	}
	return s
}

// Layout returns the layout of one of the record's parts.
func (r *Record) Layout(p Part) Layout { return Layout{M: r.M, ChunkBytes: r.ChunkBytes, Size: p.Size} }

// Need returns the number of seats that a read takes.
func (r *Record) Need() int { return max(r.M, r.Threshold) }

// Subshares returns all the subshares of a seat.
func (r *Record) Subshares(seat int) Span {
	return Span{
		Holding: Holding{Kind: Subshares, ID: r.Dealing, Seat: uint8(seat)},
		Count:   uint32(len(r.Sharing().Block(seat))),
	}
}

// Piece returns all of a seat's piece of one part.
func (r *Record) Piece(seat int, p Part) Span {
	return Span{Holding: Holding{Kind: Piece, ID: p.Upload, Seat: uint8(seat)}, Count: r.Layout(p).Groups()}
}

// Seat returns everything in a whole seat: the subshares, then a piece of each part.
func (r *Record) Seat(seat int) []Span {
	spans := append(make([]Span, 0, 1+len(r.Parts)), r.Subshares(seat))
	for _, p := range r.Parts {
		spans = append(spans, r.Piece(seat, p))
	}
	return spans
}

// SeatOf returns the seat that a node holds or is about to hold.
func (r *Record) SeatOf(node cluster.NodeName) (int, bool) {
	if seat := slices.Index(r.Holders, node); seat >= 0 {
		return seat, true
	}
	return placed(r.Incoming, node)
}

// MayTake reports whether node can be given the seat without having seen two
// different seats of the dealing.
func (r *Record) MayTake(node cluster.NodeName, seat int) bool {
	had, ok := r.SeatOf(node)
	if !ok {
		had, ok = placed(r.Former, node)
	}
	return !ok || had == seat
}

func placed(list []Placement, node cluster.NodeName) (int, bool) {
	for _, p := range list {
		if p.Node == node {
			return p.Seat, true
		}
	}
	return 0, false
}

// Names reports whether the record, which may be nil, wants node to keep h.
func (r *Record) Names(node cluster.NodeName, h Holding) bool {
	if r == nil {
		return false
	}
	seat, ok := r.SeatOf(node)
	return ok && slices.ContainsFunc(r.Seat(seat), func(s Span) bool { return s.Holding == h })
}

// Digest returns the XOR of [Holding.Digest] over all that the record names.
// While a seat is moving it returns a value that no holdings match.
func (r *Record) Digest(key Key) (digest uint64) {
	if r == nil {
		return 0
	}
	if len(r.Incoming) > 0 {
		return xxh3.Hash(r.Version[:])
	}
	for seat, node := range r.Holders {
		for _, span := range r.Seat(seat) {
			digest ^= span.Holding.Digest(key, node, span.Count)
		}
	}
	return digest
}
