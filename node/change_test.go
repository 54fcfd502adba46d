package node_test

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
)

func TestAChangeDoesNotWaitForALeaderThatCannotCatchUp(t *testing.T) {
	rigtest.Run(t, replicated(4, 3, 2), func(t *testing.T, c *rigtest.Cluster) {
		p := c.Peers()
		leader := must.Have(admin.Nodes(t.Context(), p)).Leader()
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Request == nil && m.Path == wire.Scan.Path() && cluster.NodeName(m.From) == leader {
				return errHandshake
			}
			return nil
		})
		others := slices.DeleteFunc(c.Nodes(), func(n cluster.NodeName) bool { return n == leader })
		must.Have(admin.RosterChange{Remove: others[:1]}.Begin(t.Context(), p))
		c.Await(func() error {
			if status := must.Have(admin.Nodes(t.Context(), p)); status.Map.Previous != nil {
				progress, _ := status.Progress()
				return fmt.Errorf("%d of %d partitions have their records, and the stage goes on", progress.Done, progress.Total)
			}
			return nil
		})
	})
}
