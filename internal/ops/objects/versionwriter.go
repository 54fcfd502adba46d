package objects

import (
	"context"
	"crypto/rand"
	"errors"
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

// A VersionWriter writes the data of a new version, which no record names yet. Its
// user calls Write, then Confirm within the write of the record, and then Close.
type VersionWriter struct {
	Version *format.Version
	Body    []byte        // the value, under replicate
	Upload  *seats.Upload // nil under replicate

	key         format.Key
	began       *cluster.Map // under which the holders were chosen
	mayFallBack bool         // the plan has a fallback, which this version does not use
	lackedSeats bool         // Write, or the latest Confirm, failed
}

// NewVersionWriter begins a version under a plan, and chooses its holders.
func NewVersionWriter(p *peers.Peers, m *cluster.Map, key format.Key, pl plan.Plan, id format.ID) *VersionWriter {
	w := &VersionWriter{Version: newVersion(pl, id), key: key, began: m}
	if pl.Scheme != plan.Replicate {
		w.Upload = seats.Place(p, m, key, w.Version, pl.N)
	}
	return w
}

// newVersion returns a version that has no holders or data yet.
func newVersion(pl plan.Plan, id format.ID) *format.Version {
	v := &format.Version{ID: id, Scheme: pl.Scheme, M: pl.M, Threshold: pl.Threshold, Design: pl.Design}
	if pl.Scheme == plan.Disperse {
		v.ChunkBytes = format.DefaultChunkBytes
	}
	if pl.Scheme != plan.Replicate {
		v.Dealing = format.NewID()
	}
	return v
}

// Write makes src the version's value. It returns when the last of it is on its
// way, and Confirm waits for the holders' replies.
func (w *VersionWriter) Write(ctx context.Context, src io.Reader) (err error) {
	switch w.Version.Scheme {
	case plan.Replicate:
		return w.writeReplicated(src)
	case plan.Share:
		err = w.writeShared(ctx, src)
	default:
		err = w.writeDispersed(ctx, src)
	}
	w.lackedSeats = err != nil
	return err
}

// writeDispersed seals src under a fresh key, disperses it, and sends the pieces.
// The key's subshares travel with the first of them.
func (w *VersionWriter) writeDispersed(ctx context.Context, src io.Reader) error {
	secret := NewKey() // which encrypts, whereas w.key is the bucket and the name
	subshares, err := seats.Deal(w.key, w.Version, secret)
	if err != nil {
		return err
	}
	part, err := w.Upload.Disperse(ctx, src, secret, subshares)
	w.Version.Parts = []format.Part{part}
	w.Version.Size = part.Size
	return err
}

// writeShared shares the value itself, and sends the subshares.
func (w *VersionWriter) writeShared(ctx context.Context, src io.Reader) error {
	value, err := readAtMost(src, plan.Share, format.MaxShareBytes)
	if err != nil {
		return err
	}
	w.Version.Size = int64(len(value))
	subshares, err := seats.Deal(w.key, w.Version, value)
	if err != nil {
		return err
	}
	return w.Upload.Send(ctx, subshares)
}

// writeReplicated sends nothing, and keeps the value for the record.
func (w *VersionWriter) writeReplicated(src io.Reader) error {
	value, err := readAtMost(src, plan.Replicate, format.MaxReplicateBytes)
	w.Body = value
	w.Version.Size = int64(len(value))
	return err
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
		size := strings.Replace(humanize.IBytes(uint64(limit)), ".0", "", 1)
		return nil, errkind.Invalid.Errorf("a %s bucket takes values of up to %s, and this one is larger; use a disperse bucket", scheme, size)
	}
	return value, err
}

// Confirm returns an error unless enough seats are on disk for the version to be
// committed over the register's current content. See [seats.Upload.Confirm].
func (w *VersionWriter) Confirm(ctx context.Context, now records.Snapshot) error {
	if w.Upload == nil {
		return nil
	}
	err := w.Upload.Confirm(ctx, now.Map, now.Value.Fence, w.Version)
	w.lackedSeats = err != nil
	return err
}

// Lacking returns the nodes that keep the committed version from being healthy.
func (w *VersionWriter) Lacking(outcome records.Outcome) []cluster.NodeName {
	lacking := outcome.Behind
	if w.Upload != nil {
		lacking = append(lacking, w.Upload.Unfilled()...)
	}
	slices.Sort(lacking)
	return slices.Compact(lacking)
}

// Close stops renewing the lease.
func (w *VersionWriter) Close() {
	if w.Upload != nil {
		w.Upload.Close()
	}
}

// maxTries bounds how often one write sends its data. Each further try is on other
// nodes or under the fallback, so the bound is only generous.
const maxTries = 3

// TryAgain reports whether a write that ended with err, on its try-th try, should be
// repeated with a new writer. It should if it surely failed for lack of seats, and there
// is now a later map, a node that was not tried, or the fallback.
func (w *VersionWriter) TryAgain(ctx context.Context, p *peers.Peers, err error, try int) bool {
	if !w.lackedSeats || !errors.Is(err, errkind.Unavailable) || try == maxTries {
		return false
	}
	p.Refresh(ctx, w.began)
	tried := w.Upload.Tried()
	hasSpare := slices.ContainsFunc(w.began.Active(), func(n cluster.Node) bool {
		return !slices.Contains(tried, n.Name) && !p.Suspected(n.Name)
	})
	return p.Map() != w.began || hasSpare || w.mayFallBack
}
