package object

import (
	"errors"
	"slices"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/codec"
	"github.com/strew/strew/internal/fault"
	"github.com/strew/strew/internal/register"
)

// A Record is what a name points to. Under replicate the value is the body of
// the register's content, beside the record. The zero Record is a tombstone.
type Record struct {
	Current *Version `cbor:"1,keyasint,omitempty"`
	// Pending lists the versions that are being uploaded part by part. Being
	// named, their seats are kept and repaired like the current one's.
	Pending []*Version `cbor:"2,keyasint,omitempty"`
}

// Encode returns the record's stored form, which for a tombstone is no bytes.
func (r Record) Encode() []byte {
	if r.Current == nil && len(r.Pending) == 0 {
		return nil
	}
	return codec.Encode(&r)
}

// DecodeRecord reads what Encode wrote.
func DecodeRecord(data []byte) (r Record, err error) {
	if len(data) == 0 {
		return Record{}, nil
	}
	if err = codec.Decode(data, &r); err == nil && slices.Contains(r.Pending, nil) {
		err = errors.New("it lists an empty upload")
	}
	for _, v := range r.Versions() {
		if err == nil {
			err = v.check()
		}
	}
	if err != nil {
		return Record{}, fault.Damaged.Errorf("the record is unreadable: %w", err)
	}
	return r, nil
}

// Versions returns the current version, if there is one, and then the pending ones.
func (r Record) Versions() []*Version {
	if r.Current == nil {
		return r.Pending
	}
	return append([]*Version{r.Current}, r.Pending...)
}

// Find returns the current or pending version with this ID, or nil.
func (r Record) Find(id ID) *Version {
	for _, v := range r.Versions() {
		if v.ID == id {
			return v
		}
	}
	return nil
}

// Naming returns the version that wants node to keep h, or nil.
func (r Record) Naming(node cluster.NodeName, h Holding) *Version {
	for _, v := range r.Versions() {
		seat, ok := v.SeatOf(node)
		if ok && slices.ContainsFunc(v.Seat(seat), func(s Span) bool { return s.Holding == h }) {
			return v
		}
	}
	return nil
}

// Digest returns the XOR of [Holding.Digest] over all that the record names.
// Where a seat is moving or should move, it is one that no holdings match.
func (r Record) Digest(key Key) (digest uint64) {
	for _, v := range r.Versions() {
		if len(v.Incoming) > 0 || v.Crowded {
			digest ^= Holding{ID: v.ID}.Digest(key, "", 0)
		}
		for seat, node := range v.Holders {
			for _, span := range v.Seat(seat) {
				digest ^= span.Holding.Digest(key, node, span.Count)
			}
		}
	}
	return digest
}

// Content returns the register content that has this record and body. It fences
// the leases of the versions in retired, so that collecting their seats takes
// no further write.
func (r Record) Content(body []byte, retired ...*Version) *register.Content {
	content := &register.Content{Record: r.Encode(), Body: body}
	for _, v := range retired {
		if v != nil {
			content.Fence = register.Max(content.Fence, v.Lease)
		}
	}
	return content
}
