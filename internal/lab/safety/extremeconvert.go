package safety

import (
	"bytes"
	"context"
	"math"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// convertWildly stores an object, and asks a node for conversions of it that no honest client wants.
func (c *extremeClient) convertWildly(ctx context.Context, key format.Key) {
	data := make([]byte, oneOf(c.rng, []int{0, 1, 5000}))
	_, _ = objects.Store(ctx, c.peers, key, bytes.NewReader(data), objects.StoreOptions{}) // an odd record will do too
	now, err := records.Read(ctx, c.peers, key)
	if err != nil || now.Record.Current == nil {
		return
	}
	v := now.Record.Current
	conversions := make([]wire.Conversion, 1+c.rng.IntN(4))
	for i := range conversions {
		conversions[i] = objects.ConversionOf(key.Name, v, c.drawTarget(v))
	}
	switch c.rng.IntN(8) {
	case 0:
		conversions = slices.Repeat(conversions[:1], oneOf(c.rng, []int{0, wire.MaxConversions + 1}))
	case 1:
		conversions[0].Name = oneOf(c.rng, []format.Name{"", "\xff", key.Name + key.Name})
	}
	_, _ = objects.ConvertAll(ctx, c.peers, oneOf(c.rng, c.peers.Map().Names()), key.Bucket, conversions)
}

// drawTarget changes one thing or two of what a version has.
func (c *extremeClient) drawTarget(v *format.Version) wire.Target {
	to := objects.InPlace(v)
	for range 1 + c.rng.IntN(2) {
		switch c.rng.IntN(6) {
		case 0:
			to.Plan.M = c.drawCount(len(to.Holders))
		case 1:
			to.Plan.Threshold = c.drawCount(len(to.Holders))
		case 2:
			to.Plan.N = c.drawCount(len(to.Holders))
		case 3:
			to.Plan.Scheme = oneOf(c.rng, append([]plan.Scheme{"unknown"}, schemes...))
		case 4:
			to.Plan.Design = c.drawDesign(v)
		default:
			to.Holders = c.drawHolders(v)
			to.Plan.N = len(to.Holders)
		}
	}
	return to
}

// drawResharing returns an attempt that may name anything.
func (c *extremeClient) drawResharing(v *format.Version) *format.Resharing {
	to := &format.Resharing{
		Dealing: oneOf(c.rng, []format.ID{{}, v.Dealing, format.NewID()}),
		Design:  c.drawDesign(v), Holders: c.drawHolders(v),
	}
	to.Threshold = c.drawCount(len(to.Holders))
	for range c.rng.IntN(4) {
		points := slices.Repeat([]repair.Point{0, 1, math.MaxUint8}, oneOf(c.rng, []int{0, 1, 100}))
		to.Contributors = append(to.Contributors, format.Contributor{Seat: c.drawCount(len(v.Holders)), Points: points})
	}
	return to
}

// drawCount returns a number at or past the ends of the range from 1 to limit.
func (c *extremeClient) drawCount(limit int) int {
	return oneOf(c.rng, []int{math.MinInt, -1, 0, 1, 1, 2, limit, limit, limit + 1, math.MaxInt})
}

func (c *extremeClient) drawDesign(v *format.Version) repair.Spec {
	return oneOf(c.rng, []repair.Spec{v.Design, repair.Subsets, "", "unknown"})
}

func (c *extremeClient) drawHolders(v *format.Version) []cluster.NodeName {
	nodes := c.peers.Map().Names()
	c.rng.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	return oneOf(c.rng, [][]cluster.NodeName{
		nil, nodes, nodes[:1], nodes[:min(len(nodes), len(v.Holders))], slices.Concat(nodes[1:], []cluster.NodeName{"nobody"}),
		slices.Repeat(nodes[:1], oneOf(c.rng, []int{len(v.Holders), plan.MaxPieces + 1})),
	})
}
