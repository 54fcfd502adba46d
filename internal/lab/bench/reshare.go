package bench

import (
	"cmp"
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
)

// Resharing is how fast the nodes gave a bucket's objects new dealings.
type Resharing struct {
	Objects             int64   `json:"objects"`
	Seconds             float64 `json:"seconds"`
	OperationsPerSecond float64 `json:"operations_per_second"`
}

// Reshare times one resharing of all that Run stored on a target, which is this bucket. The
// time includes the listing. Afterwards it gets every object, and checks its bytes.
func (b *Bench) Reshare(ctx context.Context, target int, p *peers.Peers, bucket cluster.BucketID) (r Resharing, err error) {
	var failure error
	count := func(o objects.ReshareOutcome) {
		failure = cmp.Or(failure, o.Err)
		if o.Err == nil && !o.Gone {
			r.Objects++
		}
	}
	began := time.Now()
	err = objects.ReshareAll{Bucket: bucket, Done: count}.Run(ctx, p)
	r.Seconds = time.Since(began).Seconds()
	if err := cmp.Or(err, failure); err != nil {
		return r, err
	}
	if r.Objects != b.stored[target] {
		return r, errkind.CheckFailed.Errorf("%d objects were stored, but %d reshared; use a bucket that nobody else writes to", b.stored[target], r.Objects)
	}
	r.OperationsPerSecond = float64(r.Objects) / r.Seconds

	gets, ctx := errgroup.WithContext(ctx)
	gets.SetLimit(b.Concurrency)
	for n := range r.Objects {
		gets.Go(func() error { return b.getAndCompare(ctx, b.Targets[target], n) })
	}
	return r, gets.Wait()
}
