package heal

import (
	"context"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/peers"
	"github.com/strew/strew/internal/wire"
	"github.com/strew/strew/plan"
)

// A Refill is the mending of all that one node should have of a bucket, after it has
// started on a new disk.
type Refill struct {
	Bucket cluster.BucketID
	Node   cluster.NodeName
	// Repaired says that all has been mended that can be. A seat that is still
	// missing then counts only if its version cannot be read without it for now.
	Repaired bool
}

// Done reports whether the node has every seat that it can get, and whether it
// lacks any of a version that is lost. It stops at the first that is still to come.
func (r Refill) Done(ctx context.Context, p *peers.Peers) (done, sawLoss bool) {
	if b := p.Map().Bucket(r.Bucket); b != nil && b.Plan.Scheme == plan.Replicate {
		return true, false // there are no seats
	}
	for f, err := range (Survey{Bucket: r.Bucket, Partitions: cluster.AllPartitions()}).Findings(ctx, p) {
		if err != nil {
			return false, false
		}
		toCome, lost := r.lacks(f)
		if toCome || lost {
			// The nodes' pages are of different moments, so a new record may show without its seats.
			if f, err = Look(ctx, p, f.Key, false); err != nil {
				return false, false
			}
			toCome, lost = r.lacks(f)
		}
		if toCome {
			return false, false
		}
		sawLoss = sawLoss || lost
	}
	return true, sawLoss
}

// lacks reports whether the node lacks a seat that it may yet get, or one of a lost version.
func (r Refill) lacks(f *Finding) (toCome, lost bool) {
	if f.Err != nil {
		return !f.Lost, false
	}
	for _, s := range f.Seats {
		switch {
		case s.Holder() != r.Node:
		case f.IsLost(s.Version):
			lost = true
		case !r.Repaired || f.MarginOf(s.Version) < 0:
			toCome = true
		}
	}
	return toCome, lost
}

// endRefills tells the nodes that are being refilled that a repair of the whole bucket has ended.
func endRefills(ctx context.Context, p *peers.Peers, bucket cluster.BucketID) {
	const silencesPerSurvey = 12 // a node that takes longer goes on by itself
	m := p.Map()
	// A refill that cannot be ended here is still watched by its node.
	peers.AskAll(ctx, p, silencesPerSurvey*p.Timing.Silence, m.At(bucket, cluster.Filling), wire.Repaired, m.Epoch, &wire.RepairedRequest{Bucket: bucket})
}
