package objects

import (
	"context"
	"errors"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// convertTimeouts is how many idle timeouts a coordinator may stay silent. It is only a
// generous bound: the coordinator may wait for silent nodes in several attempts.
const convertTimeouts = 24

// InPlace returns the target that keeps a version's plan and holders, so that converting
// to it only gives the version a new dealing.
func InPlace(v *format.Version) wire.Target {
	return wire.Target{Plan: v.Plan(plan.Plan{}), Holders: slices.Clone(v.Holders)}
}

// KeepsParts reports whether a version's pieces will do for a plan, so that converting to
// it recodes nothing. A piece depends on m and its seat, and not on n.
func KeepsParts(v *format.Version, pl plan.Plan) bool {
	return v.M == pl.M && len(v.Holders) <= pl.N
}

// ConversionOf returns the conversion of one revision of a version.
func ConversionOf(name format.Name, v *format.Version, to wire.Target) wire.Conversion {
	return wire.Conversion{Name: name, Version: v.ID, Revision: v.Revision, Target: to, Size: v.Size}
}

// Convert has the nodes give a version a new dealing under a target's plan, on its
// holders. No data passes through the caller, and nobody assembles the secret. An error of
// kind Condition says that the version has changed since it was read.
func Convert(ctx context.Context, p *peers.Peers, key format.Key, v *format.Version, to wire.Target) (wire.Converted, error) {
	results, err := ConvertAll(ctx, p, Coordinator(p, to.Holders), key.Bucket, []wire.Conversion{ConversionOf(key.Name, v, to)})
	if err != nil {
		return wire.Converted{}, err
	}
	return results[0], results[0].Problem.Err()
}

// Coordinator returns the node that should run a conversion onto these holders: the caller
// if that is a node, and otherwise the holder that has been answering best.
func Coordinator(p *peers.Peers, holders []cluster.NodeName) cluster.NodeName {
	if p.Identity.Role == pki.Node {
		return cluster.NodeName(p.Identity.Name)
	}
	return holders[p.Order(holders)[0]]
}

// ConvertAll is Convert for up to [wire.MaxConversions] versions, by one coordinator. It
// returns a result for each. If the coordinator does not answer, any of them may still
// take effect.
func ConvertAll(ctx context.Context, p *peers.Peers, coordinator cluster.NodeName, bucket cluster.BucketID, all []wire.Conversion) ([]wire.Converted, error) {
	m := p.Map()
	if err := m.CheckReshares(); err != nil {
		return nil, err
	}
	req := &wire.ConvertRequest{Bucket: bucket, Conversions: all}
	reply, err := peers.CallWithin(ctx, p, convertTimeouts*p.Timing.IdleTimeout, coordinator, wire.Convert, m.Epoch, req)
	switch {
	case !wire.Answered(err) && ctx.Err() == nil:
		return nil, peers.Failures{coordinator: err}.Err("the node that was asked to reshare did not answer")
	case err != nil:
		return nil, err
	case len(reply.Results) != len(all):
		return nil, errors.New("the node's reply does not match the request")
	}
	return reply.Results, nil
}

// WantedSeats returns how many seats of next a conversion must store: as many as old has
// whole, or that many fewer as a read now needs fewer. It always demands a seat to spare, even
// where a store does not. The switch gives up the old seats on nodes that are down for a
// moment, and without a spare the loss of one disk would then cost an object that was safe.
func WantedSeats(old, next *format.Version, oldWhole int) int {
	spared := max(old.Need()-next.Need(), 0)
	return max(seats.WithSpare(next.Need(), len(next.Holders)), min(oldWhole-spared, len(next.Holders)))
}
