package objects

import (
	"context"
	"errors"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// Redeal reconstructs a version's secret and deals it afresh to the holders,
// under the threshold and design of pl. Pieces stay as they are, so a holder
// that is new to its seat has yet to rebuild its own. It returns the revision.
func Redeal(ctx context.Context, p *peers.Peers, key format.Key, old *format.Version, pl plan.Plan, holders []cluster.NodeName) (*format.Version, error) {
	distinct := slices.Compact(slices.Sorted(slices.Values(holders)))
	if len(distinct) < len(holders) {
		return nil, errors.New("a node would get two seats of one dealing")
	}
	m := p.Map()
	secret, err := seats.Source{Peers: p, Epoch: m.Epoch, Key: key, Version: old}.Secret(ctx)
	if err != nil {
		return nil, err
	}

	next := old.Clone()
	next.Dealing = format.NewID()
	next.Threshold, next.Design = pl.Threshold, pl.Design
	next.Holders = slices.Clone(holders)
	next.Incoming, next.Former = nil, nil // no node has seen a seat of the new dealing
	subshares, err := seats.Deal(key, next, secret)
	if err != nil {
		return nil, err
	}

	upload := seats.ToHolders(p, m, key, next)
	defer upload.Close()
	if err := upload.Send(ctx, subshares); err != nil {
		return nil, err
	}
	return next, Revise(ctx, p, key, old, next, func(now records.Snapshot) error {
		return upload.Confirm(ctx, now.Map, now.Value.Fence, next)
	})
}
