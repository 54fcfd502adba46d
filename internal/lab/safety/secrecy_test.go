package safety_test

import (
	"context"
	"testing"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// gatewayOnNode runs every client on node1, which so gets to see whole keys.
type gatewayOnNode struct{ *memory.Cluster }

func (g gatewayOnNode) Client(ctx context.Context, _ rig.Party) (*client.Client, error) {
	return g.Cluster.Client(ctx, "node1")
}

func TestCatchesANodeThatIsSentAKey(t *testing.T) {
	trial{goal: plan.Goal{M: 2, N: 3, Threshold: 2}, adjust: briefly(), wrap: func(c *rigtest.Cluster) rig.Live {
		return gatewayOnNode{c.Cluster}
	}}.expect(t, "were sent to node1")
}
