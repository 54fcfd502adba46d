package heal

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A collector releases holdings that no record names, nor ever will. A holding
// is such once a chosen value that does not name it has a fence at or above its
// lease: the upload can then commit only under a new lease, for which it must
// ask the holder, and a release that comes after that is ignored.
type collector struct {
	p      *peers.Peers
	bucket cluster.BucketID
	lease  time.Duration

	mu      sync.Mutex
	garbage map[cluster.NodeName][]wire.Garbage
}

// due returns the highest lease that must be fenced for a finding's strays to go.
// Uploads that still renew theirs are left to finish.
func (c *collector) due(f *Finding) (lease register.Ballot, due bool) {
	if f.HasObject() && f.Margin < 0 {
		return lease, false // what former holders have may be all that is left of it
	}
	for _, s := range f.strays {
		if !f.Value.Fence.Less(s.Lease) || s.Idle >= c.lease {
			lease, due = register.Max(lease, s.Lease), true
		}
	}
	return lease, due
}

// collect fences what is due, and notes what may then be released.
func (c *collector) collect(ctx context.Context, f *Finding) error {
	lease, due := c.due(f)
	if !due {
		return nil
	}
	chosen := f.Snapshot
	if chosen.Value.Fence.Less(lease) {
		// It writes even where the fence seems high enough, for in an empty
		// register that is only some replica's floor.
		outcome, err := records.Write(ctx, c.p, f.Key, func(now records.Snapshot) (*register.Content, error) {
			now.Value.Fence = register.Max(now.Value.Fence, lease)
			return &now.Value.Content, nil
		})
		if err != nil {
			return err
		}
		chosen = outcome.Snapshot
	}

	naming := chosen.Record.Index()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range f.strays {
		if fence := chosen.Value.Fence; !fence.Less(s.Lease) && naming(s.node, s.Holding) == nil {
			if c.garbage == nil {
				c.garbage = map[cluster.NodeName][]wire.Garbage{}
			}
			c.garbage[s.node] = append(c.garbage[s.node], wire.Garbage{Name: f.Key.Name, Holding: s.Holding, Fence: fence})
		}
	}
	return nil
}

// release tells the holders, which delete the garbage after the grace period.
// It reports whether any took some.
func (c *collector) release(ctx context.Context) bool {
	const batch = 256
	var taken atomic.Bool
	var holders sync.WaitGroup
	for node, garbage := range c.garbage {
		holders.Go(func() {
			for items := range slices.Chunk(garbage, batch) {
				req := &wire.ReleaseRequest{Bucket: c.bucket, Items: items}
				if _, err := peers.Call(ctx, c.p, node, wire.Release, c.p.Map().Epoch, req); err != nil {
					return // a later sweep sees what is left
				}
				taken.Store(true)
			}
		})
	}
	holders.Wait()
	c.garbage = nil
	return taken.Load()
}
