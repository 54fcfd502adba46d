package heal

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// A Refill is the repair of all that one node should have of a bucket, after it has
// started on a new disk.
type Refill struct {
	Bucket cluster.BucketID
	Node   cluster.NodeName
	// Repaired says that a [Repair] has done all that it can. A seat that is still missing
	// then counts only if its version cannot be read at present.
	Repaired bool
}

// Done reports whether the node has every seat that it can get. It stops at the
// first that is still to come.
func (r Refill) Done(ctx context.Context, p *peers.Peers) bool {
	if b := p.Map().Bucket(r.Bucket); b != nil && b.Plan.Scheme == plan.Replicate {
		return true // there are no seats
	}
	survey := Survey{Bucket: r.Bucket, Partitions: cluster.AllPartitions()}
	for f, err := range survey.Findings(ctx, p) {
		if err != nil {
			return false
		}
		if f.Err != nil || slices.ContainsFunc(f.Seats, r.owns) {
			// The nodes' pages are of different moments, so a new record may show without its seats.
			f, err = FindingOf(ctx, p, f.Key, false)
			if err != nil {
				return false
			}
		}
		if r.awaitsSeat(f) {
			return false
		}
	}
	return true
}

func (r Refill) owns(s SeatFault) bool { return s.Holder() == r.Node }

// awaitsSeat reports whether the node lacks a seat that it may yet get. A version
// that the disks of waiting nodes would make readable is not lost, so it keeps the
// refill going. Otherwise those nodes would be admitted one after the other.
func (r Refill) awaitsSeat(f *Finding) bool {
	if f.Err != nil {
		return !f.Lost
	}
	return slices.ContainsFunc(f.Seats, func(s SeatFault) bool {
		return r.owns(s) && !f.IsLost(s.Version) && (!r.Repaired || f.MarginOf(s.Version) < 0)
	})
}

// endRefills tells the nodes that are being refilled that a repair of the whole bucket has ended.
func endRefills(ctx context.Context, p *peers.Peers, bucket cluster.BucketID) {
	// Each node surveys the bucket before it answers. This generous bound on that is in
	// idle timeouts, and a node that takes longer goes on by itself.
	const surveyTimeouts = 12
	m := p.Map()
	// A refill that cannot be ended here is still watched by its node.
	peers.AskAll(ctx, p, surveyTimeouts*p.Timing.IdleTimeout, m.NodesAtStage(bucket, cluster.Filling), wire.Repaired, m.Epoch, &wire.RepairedRequest{Bucket: bucket})
}
