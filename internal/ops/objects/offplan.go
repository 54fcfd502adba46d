package objects

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// OffPlan returns what a write over now sets [format.Version.OffPlan] to: whether the
// version's plan is not its bucket's, if the nodes can do something about that.
func OffPlan(now records.Snapshot, v *format.Version) bool {
	pl := now.Bucket.Plan
	return now.Map.CheckReshares() == nil && v.Plan(pl) != pl
}

// FollowPlan has the nodes bring a version that was just committed to its bucket's plan,
// and returns the version as it is afterwards. If they cannot, it is stored all the same,
// and its OffPlan leaves it to the stewards.
func FollowPlan(ctx context.Context, p *peers.Peers, key format.Key, v *format.Version) *format.Version {
	m := p.Map()
	b := m.Bucket(key.Bucket)
	if b == nil || v.Plan(b.Plan) == b.Plan {
		return v
	}
	to := wire.Target{Plan: b.Plan}
	if KeepsParts(v, b.Plan) {
		to.Holders = slices.Clone(v.Holders)
	}
	ranking := m.Rank(v.ID[:], b.Plan.N)
	for len(to.Holders) < b.Plan.N {
		holder, ok := seats.Candidate(p, ranking, to.Holders, nil)
		if !ok {
			return v
		}
		to.Holders = append(to.Holders, holder)
	}
	if _, err := Convert(ctx, p, key, v, to); err != nil {
		return v
	}
	now, err := Stat(ctx, p, key)
	if err != nil || now.Record.Current.ID != v.ID {
		return v
	}
	return now.Record.Current
}
