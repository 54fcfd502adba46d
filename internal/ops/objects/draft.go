package objects

import (
	"context"
	"crypto/rand"
	"io"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// A VersionWriter is a version whose seats are being written, and that no record names yet.
type VersionWriter struct {
	Version *format.Version
	Body    []byte        // the value, under replicate
	Upload  *seats.Upload // nil under replicate
	key     format.Key
}

// NewVersionWriter begins a version under a plan, and chooses its holders.
func NewVersionWriter(p *peers.Peers, m *cluster.Map, key format.Key, pl plan.Plan, id format.ID) *VersionWriter {
	v := &format.Version{ID: id, Scheme: pl.Scheme, M: pl.M, Threshold: pl.Threshold, Design: pl.Design}
	d := &VersionWriter{Version: v, key: key}
	if pl.Scheme == plan.Disperse {
		v.ChunkBytes = format.DefaultChunkBytes
	}
	if pl.Scheme != plan.Replicate {
		v.Dealing = format.NewID()
		d.Upload = seats.Place(p, m, key, v, pl.N)
	}
	return d
}

// Write makes src the draft's value. It returns when the last of it is on its way.
func (d *VersionWriter) Write(ctx context.Context, src io.Reader) (err error) {
	v := d.Version
	switch v.Scheme {
	case plan.Replicate:
		d.Body, err = readAtMost(src, v.Scheme, format.MaxReplicateBytes)
		v.Size = int64(len(d.Body))
		return err

	case plan.Share:
		value, err := readAtMost(src, v.Scheme, format.MaxShareBytes)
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
		v.Parts, v.Size = []format.Part{part}, part.Size
		return err
	}
}

// NewKey draws an object's key.
func NewKey() []byte {
	key := make([]byte, format.KeyBytes)
	rand.Read(key) // it never fails
	return key
}

func readAtMost(src io.Reader, scheme plan.Scheme, limit int64) ([]byte, error) {
	value, err := io.ReadAll(io.LimitReader(src, limit+1))
	if int64(len(value)) > limit {
		return nil, errkind.Invalid.Errorf("a %s bucket takes values of up to %s, and this one is larger; use a disperse bucket", scheme, strings.Replace(humanize.IBytes(uint64(limit)), ".0", "", 1))
	}
	return value, err
}

// Confirm establishes that the draft may follow the register's current content.
func (d *VersionWriter) Confirm(ctx context.Context, now records.Snapshot) error {
	if d.Upload == nil {
		return nil
	}
	return d.Upload.Confirm(ctx, now.Map, now.Value.Fence, d.Version)
}

// Lacking returns the nodes that keep a committed draft from being healthy.
func (d *VersionWriter) Lacking(outcome records.Outcome) []cluster.NodeName {
	lacking := outcome.Behind
	if d.Upload != nil {
		lacking = append(lacking, d.Upload.Unfilled()...)
	}
	slices.Sort(lacking)
	return slices.Compact(lacking)
}

// Close ends the draft's lease.
func (d *VersionWriter) Close() {
	if d.Upload != nil {
		d.Upload.Close()
	}
}

func (d *VersionWriter) tried() []cluster.NodeName {
	if d.Upload == nil {
		return nil
	}
	return d.Upload.Tried()
}
