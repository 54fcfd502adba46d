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

// maxReleaseItems bounds the holdings that one request releases.
const maxReleaseItems = 256

// A collector releases strays: holdings that no record names. Seats are written before
// the record that names them, so a stray may belong to an upload that has yet to
// commit. The collector therefore takes three steps:
//
//  1. It picks the strays whose lease is fenced already, or that have been idle for
//     the lease's term (due).
//  2. It raises the register's fence to their highest lease, by a full write (fence).
//  3. It tells the holders, which delete them after the grace period (release).
//
// Invariant: a holding is released only if a chosen value does not name it, and has a
// fence at or above its lease. The upload can then commit only under a new lease, for
// which it must ask the holder, and a holder ignores a release that comes after that.
type collector struct {
	p      *peers.Peers
	bucket cluster.BucketID
	lease  time.Duration

	mu     sync.Mutex
	fenced map[cluster.NodeName][]wire.Garbage // to be released, by holder
}

// isFenced reports whether a fence keeps the stray's upload from committing.
func (s stray) isFenced(fence register.Ballot) bool { return !fence.Less(s.Lease) }

// due reports whether any of a finding's strays should go, and returns the highest of
// their leases. Uploads that still renew theirs are left to finish.
func (c *collector) due(f *Finding) (lease register.Ballot, due bool) {
	if f.HasObject() && f.Margin < 0 {
		return lease, false // what former holders have may be all that is left of it
	}
	for _, s := range f.strays {
		if s.isFenced(f.Value.Fence) || s.Idle >= c.lease {
			lease = register.Max(lease, s.Lease)
			due = true
		}
	}
	return lease, due
}

// fence raises the fence over the strays that are due, and notes what may then be released.
func (c *collector) fence(ctx context.Context, f *Finding) error {
	lease, due := c.due(f)
	if !due {
		return nil
	}
	chosen := f.Snapshot
	if chosen.Value.Fence.Less(lease) {
		// This writes even if the fence has become high enough meanwhile, because the
		// fence of an empty register is only some replica's floor, and no chosen value.
		outcome, err := records.Write(ctx, c.p, f.Key, func(now records.Snapshot) (*register.Content, error) {
			now.Value.Fence = register.Max(now.Value.Fence, lease)
			return &now.Value.Content, nil
		})
		if err != nil {
			return err
		}
		chosen = outcome.Snapshot
	}

	// An upload may have committed since the survey, so the chosen value decides.
	fence := chosen.Value.Fence
	versionNaming := chosen.Record.Index()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range f.strays {
		if !s.isFenced(fence) || versionNaming(s.node, s.Holding) != nil {
			continue
		}
		if c.fenced == nil {
			c.fenced = map[cluster.NodeName][]wire.Garbage{}
		}
		c.fenced[s.node] = append(c.fenced[s.node], wire.Garbage{Name: f.Key.Name, Holding: s.Holding, Fence: fence})
	}
	return nil
}

// release tells the holders of all that has been fenced, and reports whether any of
// them accepted a request. No call of fence may be running.
func (c *collector) release(ctx context.Context) bool {
	var accepted atomic.Bool
	var holders sync.WaitGroup
	for node, garbage := range c.fenced {
		holders.Go(func() {
			for items := range slices.Chunk(garbage, maxReleaseItems) {
				req := &wire.ReleaseRequest{Bucket: c.bucket, Items: items}
				if _, err := peers.Call(ctx, c.p, node, wire.Release, c.p.Map().Epoch, req); err != nil {
					return // a later sweep sees what is left
				}
				accepted.Store(true)
			}
		})
	}
	holders.Wait()
	c.fenced = nil
	return accepted.Load()
}
