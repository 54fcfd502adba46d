package objects

import (
	"context"
	"crypto/rand"
	"io"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/fault"
	"github.com/strew/strew/internal/object"
	"github.com/strew/strew/internal/peers"
	"github.com/strew/strew/internal/records"
	"github.com/strew/strew/internal/seats"
	"github.com/strew/strew/plan"
)

// A Draft is a version whose seats are being written, and that no record names yet.
type Draft struct {
	Version *object.Version
	Body    []byte        // the value, under replicate
	Upload  *seats.Upload // nil under replicate
	key     object.Key
}

// NewDraft begins a version under a plan, and chooses its holders.
func NewDraft(p *peers.Peers, m *cluster.Map, key object.Key, pl plan.Plan, id object.ID) *Draft {
	v := &object.Version{ID: id, Scheme: pl.Scheme, M: pl.M, Threshold: pl.Threshold, Design: pl.Design}
	d := &Draft{Version: v, key: key}
	if pl.Scheme == plan.Disperse {
		v.ChunkBytes = object.DefaultChunkBytes
	}
	if pl.Scheme != plan.Replicate {
		v.Dealing = object.NewID()
		d.Upload = seats.Place(p, m, key, v, pl.N)
	}
	return d
}

// Write makes src the draft's value. It returns when the last of it is on its way.
func (d *Draft) Write(ctx context.Context, src io.Reader) (err error) {
	v := d.Version
	switch v.Scheme {
	case plan.Replicate:
		d.Body, err = readAtMost(src, v.Scheme, object.MaxReplicateBytes)
		v.Size = int64(len(d.Body))
		return err

	case plan.Share:
		value, err := readAtMost(src, v.Scheme, object.MaxShareBytes)
		if err != nil {
			return err
		}
		v.Size = int64(len(value))
		subshares, err := seats.Deal(d.key, v, value)
		if err != nil {
			return err
		}
		return d.Upload.Send(ctx, subshares)

	default:
		objectKey := NewKey()
		subshares, err := seats.Deal(d.key, v, objectKey)
		if err != nil {
			return err
		}
		part, err := d.Upload.Disperse(ctx, src, objectKey, subshares)
		v.Parts, v.Size = []object.Part{part}, part.Size
		return err
	}
}

// NewKey draws an object's key.
func NewKey() []byte {
	key := make([]byte, object.KeyBytes)
	rand.Read(key) // it never fails
	return key
}

func readAtMost(src io.Reader, scheme plan.Scheme, limit int64) ([]byte, error) {
	value, err := io.ReadAll(io.LimitReader(src, limit+1))
	if int64(len(value)) > limit {
		return nil, fault.Invalid.Errorf("a %s bucket takes values of up to %s, and this one is larger; use a disperse bucket", scheme, strings.Replace(humanize.IBytes(uint64(limit)), ".0", "", 1))
	}
	return value, err
}

// Confirm establishes that the draft may follow the register's current content.
func (d *Draft) Confirm(ctx context.Context, now records.Snapshot) error {
	if d.Upload == nil {
		return nil
	}
	return d.Upload.Confirm(ctx, now.Map, now.Value.Fence, d.Version)
}

// Lacking returns the nodes that keep a committed draft from being healthy.
func (d *Draft) Lacking(outcome records.Outcome) []cluster.NodeName {
	lacking := outcome.Behind
	if d.Upload != nil {
		lacking = append(lacking, d.Upload.Unfilled()...)
	}
	slices.Sort(lacking)
	return slices.Compact(lacking)
}

// Close ends the draft's lease.
func (d *Draft) Close() {
	if d.Upload != nil {
		d.Upload.Close()
	}
}

func (d *Draft) tried() []cluster.NodeName {
	if d.Upload == nil {
		return nil
	}
	return d.Upload.Tried()
}
