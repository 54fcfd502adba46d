package objects

import (
	"context"
	"errors"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// ErrRevised refuses a revision of a version that has changed since it was read.
var ErrRevised = errkind.Condition.Errorf("the object changed meanwhile")

// Revise puts next in the place of old, which is the same version to its users,
// if nothing else has revised or replaced old. Confirm, if not nil, is called
// with the register's content just before.
func Revise(ctx context.Context, p *peers.Peers, key format.Key, old, next *format.Version, confirm func(records.Snapshot) error) error {
	return revise(ctx, p, key, old, next, confirm, nil)
}

// revise also fences the lease of retired, if that is not nil.
func revise(ctx context.Context, p *peers.Peers, key format.Key, old, next *format.Version, confirm func(records.Snapshot) error, retired *format.Version) error {
	next.Revision = old.Revision + 1
	_, err := records.Write(ctx, p, key, func(now records.Snapshot) (*register.Content, error) {
		found := now.Record.Find(old.ID)
		if found == nil || found.Revision != old.Revision {
			return nil, ErrRevised
		}
		if confirm != nil {
			if err := confirm(now); err != nil {
				return nil, err
			}
		}
		*found = *next
		return now.Record.Content(now.Value.Body, retired), nil
	})
	return err
}

// Redeal reconstructs a version's secret and deals it afresh to the holders,
// under the threshold and design of pl. Pieces stay as they are, so a holder
// that is new to its seat has yet to rebuild its own. It returns the revision.
func Redeal(ctx context.Context, p *peers.Peers, key format.Key, old *format.Version, pl plan.Plan, holders []cluster.NodeName) (*format.Version, error) {
	if len(slices.Compact(slices.Sorted(slices.Values(holders)))) < len(holders) {
		return nil, errors.New("a node would get two seats of one dealing")
	}
	m := p.Map()
	secret, err := seats.Source{Peers: p, Epoch: m.Epoch, Key: key, Version: old}.Secret(ctx)
	if err != nil {
		return nil, err
	}
	next := old.Clone()
	next.Dealing, next.Threshold, next.Design = format.NewID(), pl.Threshold, pl.Design
	next.Holders, next.Incoming, next.Former = slices.Clone(holders), nil, nil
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
