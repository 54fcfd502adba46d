package safety

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/plan"
)

// The rates of slow links, in bytes a second.
const (
	minLinkRate = 4 << 10
	// minUsableRate is the least at which a store waits for every holder.
	minUsableRate = 32 << 10
	maxLinkRate   = 256 << 10
)

func drawLink(rng *rand.Rand, minRate int) rig.Link {
	return rig.Link{
		Rate:  logUniform(rng, minRate, maxLinkRate),
		Delay: logUniform(rng, 10*time.Millisecond, 300*time.Millisecond).Round(time.Millisecond),
	}
}

func (r *run) slowDown(party rig.Party, link rig.Link, hold func()) {
	defer r.begin(rig.SlowLink, fmt.Sprintf("%s, %d KiB/s and %s each way", party, link.Rate>>10, link.Delay))()
	defer r.cluster.(rig.Network).SlowDown(party, link)()
	hold()
}

// checkSlowLinkFailsNothing stores and gets objects side by side while the client or a
// node is behind a slow link, and wants all of that to succeed.
func (r *run) checkSlowLinkFailsNothing(ctx context.Context, rng *rand.Rand, b *client.Bucket) {
	// The run's own lease and grace period are so short that they may fail a slow operation.
	restore := r.cluster.(rig.Leases).ExtendLeases(time.Minute)
	healthy := r.restartAll(ctx, rng)
	restore()
	if !healthy {
		return
	}
	defer r.restartAll(ctx, rng)

	link, party := drawLink(rng, minUsableRate), soloParty
	if oneIn(rng, 3) {
		party = rig.Party(oneOf(rng, activeNames(r.watcher.Map())))
	}
	count := oneOf(rng, []int{1, 1, 2, 8})
	data := make([]byte, slowSize(r.watcher.Map().BucketNamed(cluster.DefaultBucket).Plan, link, count))
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it never fails
	r.slowDown(party, link, func() {
		var transfers errgroup.Group
		for i := range count {
			transfers.Go(func() error { return storeAndGet(ctx, b, fmt.Sprint(soloPrefix, i), data) })
		}
		if err := transfers.Wait(); err != nil {
			r.problem("a slow link was all that was wrong, and %v", err)
		}
	})
}

// slowSize returns a size at which so many objects take longer to store than a request may be silent.
func slowSize(pl plan.Plan, link rig.Link, count int) int {
	const seconds = 8
	size := int(float64(link.Rate*seconds/count) / pl.Overhead())
	switch pl.Scheme {
	case plan.Share:
		return min(size, format.MaxShareBytes)
	case plan.Replicate:
		return min(size, format.MaxReplicateBytes)
	}
	return size
}

func storeAndGet(ctx context.Context, b *client.Bucket, name string, data []byte) error {
	if _, err := b.Store(ctx, name, bytes.NewReader(data), client.StoreOptions{}); err != nil {
		return fmt.Errorf("a store of %d bytes failed: %w", len(data), err)
	}
	var got bytes.Buffer
	if _, err := b.Get(ctx, name, &got, client.GetOptions{}); err != nil {
		return fmt.Errorf("a get of %d bytes failed: %w", len(data), err)
	}
	if !bytes.Equal(got.Bytes(), data) {
		return fmt.Errorf("get %q: %w", name, errWrongBytes)
	}
	return nil
}
