package format

import (
	"errors"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/base/codec"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/plan"
)

// Limits of one name's record.
const (
	MaxRecordBytes = 4 << 20
	MaxPending     = 64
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
	err = checkOutline(data)
	if err == nil {
		err = codec.Decode(data, &r)
	}
	if err == nil {
		err = r.check()
	}
	if err != nil {
		return Record{}, errkind.Damaged.Errorf("the record is unreadable: %w", err)
	}
	return r, nil
}

// checkOutline counts the versions and parts of a large record without allocating them,
// so that a few bytes cannot decode into a huge structure.
func checkOutline(data []byte) error {
	const maxUncheckedBytes = 8 << 10 // too few to decode into anything large
	if len(data) <= maxUncheckedBytes {
		return nil
	}
	if len(data) > MaxRecordBytes {
		return errTooLarge
	}
	type version struct {
		Parts []struct{} `cbor:"11,keyasint"`
	}
	var outline struct {
		Current version   `cbor:"1,keyasint"`
		Pending []version `cbor:"2,keyasint"`
	}
	if err := codec.Decode(data, &outline); err != nil {
		return err
	}
	parts := len(outline.Current.Parts)
	for _, v := range outline.Pending {
		parts += len(v.Parts)
	}
	maxParts := len(data) / len(ID{}) // a real part has at least an ID
	if len(outline.Pending) > MaxPending || parts > maxParts {
		return errTooLarge
	}
	return nil
}

var errTooLarge = fmt.Errorf("a name's record may have at most %d MiB and %d unfinished uploads", MaxRecordBytes>>20, MaxPending)

func (r Record) check() error {
	// Building a design takes time, and each change of plan brings only one more.
	const maxDesigns = 8
	if len(r.Pending) > MaxPending || slices.Contains(r.Pending, nil) {
		return errTooLarge
	}
	plans := make([]plan.Plan, 0, maxDesigns)
	for _, v := range r.Versions() {
		if pl := v.Plan(plan.Plan{}); !slices.Contains(plans, pl) {
			plans = append(plans, pl)
			if len(plans) > maxDesigns {
				return errors.New("its unfinished uploads follow too many different plans; abort the old ones")
			}
		}
		if err := v.check(); err != nil {
			return err
		}
	}
	return nil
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
func (r Record) Naming(node cluster.NodeName, h Holding) *Version { return r.Index()(node, h) }

// Index returns a function that answers like Naming. It is for many look-ups, each of
// which then takes no longer for a record of many parts.
func (r Record) Index() func(cluster.NodeName, Holding) *Version {
	versions := map[Holding][]*Version{} // by the holdings of their first seats
	for _, v := range r.Versions() {
		if len(v.Holders) == 0 {
			continue
		}
		for _, span := range v.Seat(0) {
			versions[span.Holding] = append(versions[span.Holding], v)
		}
	}
	return func(node cluster.NodeName, h Holding) *Version {
		for _, v := range versions[Holding{Kind: h.Kind, ID: h.ID}] {
			if seat, ok := v.SeatOf(node); ok && seat == int(h.Seat) {
				return v
			}
		}
		return nil
	}
}

// Digest returns the XOR of [Holding.Digest] over all that the record names. If a seat
// is moving or should move, or a version asks for other work, the result matches no
// holdings, so a steward looks at it.
func (r Record) Digest(key Key) (digest uint64) {
	for _, v := range r.Versions() {
		if len(v.Incoming) > 0 || v.Crowded || v.OffPlan || v.Exposed {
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
