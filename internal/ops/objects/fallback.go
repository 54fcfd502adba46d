package objects

import (
	"context"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// NewWriterOrFallback is [NewVersionWriter] for what a user writes, under the plan that m
// gives its bucket. While too many nodes are down for that, it takes the fallback if there is one.
func NewWriterOrFallback(p *peers.Peers, m *cluster.Map, key format.Key) *VersionWriter {
	b, id := m.Bucket(key.Bucket), format.NewID()
	if m.Fallback(b.Plan) == 0 {
		return NewVersionWriter(p, m, key, b.Plan, id)
	}
	return newChosenWriter(p, m, key, b.Plan, id, seats.Choose(p, m, b, id))
}

// newWriterFor is NewWriterOrFallback for the data of one source. A long stream cannot
// be sent again under the fallback, so its holders are first asked whether they are up.
func newWriterFor(ctx context.Context, p *peers.Peers, m *cluster.Map, key format.Key, src rewinder) (*VersionWriter, error) {
	b := m.Bucket(key.Bucket)
	if m.Fallback(b.Plan) == 0 {
		return NewWriterOrFallback(p, m, key), nil
	}
	repeatable, err := src.isRepeatable()
	if err != nil {
		return nil, err
	}
	if repeatable {
		return NewWriterOrFallback(p, m, key), nil
	}
	id := format.NewID()
	return newChosenWriter(p, m, key, b.Plan, id, seats.ChooseChecked(ctx, p, m, b, id)), nil
}

func newChosenWriter(p *peers.Peers, m *cluster.Map, key format.Key, pl plan.Plan, id format.ID, choice seats.Choice) *VersionWriter {
	v := newVersion(pl, id)
	return &VersionWriter{Version: v, Upload: choice.Begin(p, m, key, v), key: key, began: m, mayFallBack: choice.M == pl.M}
}

// TookFallback reports whether a version differs from a plan only by having its fallback.
func TookFallback(m *cluster.Map, v *format.Version, pl plan.Plan) bool {
	fallback := pl
	fallback.M = m.Fallback(pl)
	return fallback.M != 0 && v.Plan(pl) == fallback
}
