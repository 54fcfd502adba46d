package convert

import (
	"context"
	"slices"
	"sync"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/reshare"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A Converter runs the conversions of one node. It is safe for concurrent use.
type Converter struct {
	peers    *peers.Peers
	resharer *reshare.Coordinator
}

// New returns a converter that asks other nodes through p.
func New(p *peers.Peers, resharer *reshare.Coordinator) *Converter {
	return &Converter{peers: p, resharer: resharer}
}

// Do runs a request's conversions side by side, so that they share their resharing's
// messages, and returns a result for each. The caller chose their targets under epoch.
func (c *Converter) Do(ctx context.Context, epoch cluster.Epoch, req *wire.ConvertRequest) []wire.Converted {
	results := make([]wire.Converted, len(req.Conversions))
	var working sync.WaitGroup
	for i, asked := range req.Conversions {
		working.Go(func() {
			one := &conversion{Converter: c, key: format.Key{Bucket: req.Bucket, Name: asked.Name}, asked: asked, epoch: epoch}
			converted, err := one.run(ctx)
			converted.Problem = wire.ItemProblem(err)
			results[i] = converted
		})
	}
	working.Wait()
	return results
}

// A conversion is the work on one version.
type conversion struct {
	*Converter
	key   format.Key
	asked wire.Conversion
	epoch cluster.Epoch // the caller's

	old *format.Version
}

func (c *conversion) run(ctx context.Context) (wire.Converted, error) {
	now, err := records.Read(ctx, c.peers, c.key)
	if err != nil {
		return wire.Converted{}, err
	}
	c.old = now.Record.Find(c.asked.Version)
	if c.old == nil || c.old.Revision != c.asked.Revision {
		return wire.Converted{}, objects.ErrRevised
	}
	if err := c.checkTarget(now); err != nil {
		return wire.Converted{}, err
	}

	to := c.asked.Target
	next := c.old.Clone()
	next.M, next.Threshold, next.Design = to.Plan.M, to.Plan.Threshold, to.Plan.Design
	next.Holders = slices.Clone(to.Holders)
	if len(next.Parts) > 0 && (next.M != c.old.M || !slices.Equal(next.Holders, c.old.Holders)) {
		return wire.Converted{}, errkind.Unavailable.Errorf("this node cannot move pieces")
	}

	switched, err := c.resharer.Do(ctx, reshare.Job{Key: c.key, Old: c.old, Next: next, Confirm: c.confirm})
	if err != nil {
		return wire.Converted{}, err
	}
	return wire.Converted{Dealing: switched.Dealing}, nil
}

// confirm runs within the switch, and so under the map and the fence that count.
func (c *conversion) confirm(now records.Snapshot, next *format.Version, _ []bool) error {
	if err := c.checkNewHolders(now.Map); err != nil {
		return err
	}
	if !slices.Equal(next.Holders, c.old.Holders) {
		next.Crowded = now.Map.Rank(next.ID[:], len(next.Holders)).Crowded(next.Holders)
	}
	current := now.Record.Current != nil && now.Record.Current.ID == next.ID
	next.OffPlan = objects.OffPlan(now, next) && (current || next.Recodable)
	return nil
}
