package objects

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// NewWriterOrFallback is [NewVersionWriter] for what a user writes. While too many
// nodes are down for the plan, the version takes the plan's fallback if there is one.
func NewWriterOrFallback(p *peers.Peers, m *cluster.Map, key format.Key, pl plan.Plan) *VersionWriter {
	id, fallbackM := format.NewID(), m.Fallback(pl)
	if fallbackM == 0 {
		return NewVersionWriter(p, m, key, pl, id)
	}
	return newChosenWriter(p, m, key, pl, id, seats.Choose(p, m, id, pl, fallbackM))
}

// newWriterFor is NewWriterOrFallback for the data of one source. A long stream cannot
// be sent again under the fallback, so its holders are first asked whether they are up.
func newWriterFor(ctx context.Context, p *peers.Peers, m *cluster.Map, key format.Key, pl plan.Plan, src rewinder) (*VersionWriter, error) {
	fallbackM := m.Fallback(pl)
	if fallbackM == 0 {
		return NewWriterOrFallback(p, m, key, pl), nil
	}
	repeatable, err := src.isRepeatable()
	if err != nil {
		return nil, err
	}
	if repeatable {
		return NewWriterOrFallback(p, m, key, pl), nil
	}
	id := format.NewID()
	return newChosenWriter(p, m, key, pl, id, seats.ChooseChecked(ctx, p, m, id, pl, fallbackM)), nil
}

func newChosenWriter(p *peers.Peers, m *cluster.Map, key format.Key, pl plan.Plan, id format.ID, choice seats.Choice) *VersionWriter {
	v := newVersion(pl, id)
	return &VersionWriter{Version: v, Upload: choice.Begin(p, m, key, v), key: key, began: m, mayFallBack: choice.M == pl.M}
}

// FollowsPlan reports whether a version that has just been written may stay as it is
// under the plan pl. One that took the fallback may, while any of its holders is down.
func FollowsPlan(p *peers.Peers, v *format.Version, pl plan.Plan) bool {
	if v.Plan(pl) == pl {
		return true
	}
	fallback := pl
	fallback.M = p.Map().Fallback(pl)
	return v.Plan(pl) == fallback && slices.ContainsFunc(v.Holders, p.Suspected)
}

// RecodeFor is [RecodeOn] with the m and the holders of a choice.
func RecodeFor(ctx context.Context, p *peers.Peers, key format.Key, s records.Snapshot, old *format.Version, choice seats.Choice) (*format.Version, error) {
	writer := newChosenWriter(p, s.Map, key, s.Bucket.Plan, old.ID, choice)
	return recode(ctx, p, s, old, writer)
}
