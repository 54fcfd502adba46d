package safety_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

var (
	resharing  = []rig.Fault{rig.Reshare}
	twoOfThree = plan.Goal{M: 2, N: 3, Threshold: 2}
)

func TestResharingsAreStruckAndCounted(t *testing.T) {
	result, _ := trial{goal: twoOfThree, faults: resharing, adjust: func(o *safety.Options) {
		o.Duration, o.Phases = 10*time.Second, []safety.Phase{safety.Collect}
	}}.run(t, 1)
	if c := result.Conversions; len(result.Problems) > 0 || len(result.Events) == 0 || c.Resharings == 0 || c.Recodings > 0 {
		t.Errorf("%+v under the faults %v: %q", c, result.Events, result.Problems)
	}
}

func TestCatchesAContributionThatGoesToAnotherNode(t *testing.T) {
	trial{goal: twoOfThree, faults: resharing, adjust: briefly(), wrap: func(c *rigtest.Cluster) rig.Live {
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.Contribution.Path() && m.Request != nil && m.To == "node2" {
				m.To = "node1"
			}
			return nil
		})
		return c.Cluster
	}}.expect(t, "node1 was sent")
}

func TestCatchesOldDealingsThatStay(t *testing.T) {
	trial{goal: twoOfThree, faults: resharing, adjust: briefly(safety.Collect), wrap: func(c *rigtest.Cluster) rig.Live {
		c.Tap(refuse(wire.Release.Path(), "node"))
		return c.Cluster
	}}.expect(t, "has not been collected")
}

// replanned changes the plan late in a run, with no command that waits for the migration.
func replanned(t *testing.T, taps ...memory.Tap) trial {
	return trial{goal: twoOfThree, adjust: briefly(), wrap: func(c *rigtest.Cluster) rig.Live {
		for _, tap := range taps {
			c.Tap(tap)
		}
		p := c.Peers()
		time.AfterFunc(2900*time.Millisecond, func() {
			if _, err := admin.SetBucket(context.Background(), p, cluster.DefaultBucket, plan.Goal{M: 1, N: 3, Threshold: 2}); err != nil { // the test's context is outside virtual time
				t.Error(err)
			}
		})
		return c.Cluster
	}}
}

func TestARecodingIsCounted(t *testing.T) {
	result, _ := replanned(t).run(t, 1)
	if problems := strings.Join(result.Problems, "\n"); problems != "" || result.Conversions.Recodings == 0 {
		t.Errorf("%+v: %s", result.Conversions, problems)
	}
}

func TestCatchesAMigrationThatDoesNotEnd(t *testing.T) {
	replanned(t, refuse(wire.Contribute.Path(), "node")).expect(t, "is still migrating")
}
