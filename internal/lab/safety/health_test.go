package safety_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// The store passes over one node and outlasts the removal of another, which leaves
// only the first to take the removed one's seat.
func TestAStoreThatOutlastsARemovalIsReshared(t *testing.T) {
	o := rigtest.Nodes(5)
	o.Goal = plan.Goal{M: 2, N: 4, Threshold: 2, Replicas: 3, ReadQuorum: 2}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		b, p := c.Bucket(), c.Peers()
		var passOver, remove sync.Once
		leaver, removed := make(chan cluster.NodeName, 1), make(chan struct{})
		end := c.Tap(func(_ context.Context, m *memory.Message) (err error) {
			var (
				put  wire.PutRequest
				step wire.StepRequest
			)
			switch {
			case m.Request != nil:
			case m.Path == wire.Put.Path():
				if must.Have(wire.Decode(m.Body, &put)); put.Spans[0].Holding.Seat == 0 {
					passOver.Do(func() { err = errors.New("connection reset") })
				} else if put.Spans[0].Holding.Seat == 1 {
					remove.Do(func() { leaver <- cluster.NodeName(m.To) })
				}
			case m.Path == wire.Step.Path():
				if must.Have(wire.Decode(m.Body, &step)); step.Request.Op == register.Accept {
					<-removed
				}
			}
			return err
		})
		var writer sync.WaitGroup
		writer.Go(func() { c.Put(b, "straggler", []byte("kept")) })
		time.Sleep(500 * time.Millisecond)
		must.Have(admin.RosterChange{Remove: []cluster.NodeName{<-leaver}}.Begin(t.Context(), p))
		must.Succeed(t, admin.AwaitChange(t.Context(), p, admin.Watcher{}))
		close(removed)
		writer.Wait()
		end()

		brief := options(1)
		brief.Duration, brief.Settle = time.Second, 20*time.Second
		result := must.Have(safety.Run(t.Context(), c.Cluster, brief))
		if !result.Healed {
			t.Error(result.Problems)
		}
		c.Expect(b, "straggler", []byte("kept"))
	})
}
