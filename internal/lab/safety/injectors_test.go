package safety_test

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// wantProblem has short runs with one kind of fault on so many nodes, until one reports
// the problem. The same seed must pass on a cluster that is not sabotaged.
func wantProblem(t *testing.T, f rig.Fault, nodes int, problem string, sabotage func(*rigtest.Cluster) rig.Live) {
	t.Helper()
	run := func(seed uint64, wrap func(*rigtest.Cluster) rig.Live) (problems string) {
		spec := rig.Spec{Nodes: nodes, Goal: plan.Goal{M: 2, N: 3, Replicas: 3, ReadQuorum: 2}, Upkeep: safety.Upkeep(seed)}
		rigtest.Run(t, inVirtualTime(seed, spec), func(t *testing.T, c *rigtest.Cluster) {
			o := options(seed, f)
			o.Duration, o.Settle, o.Clients = 4*time.Second, 40*time.Second, 1
			problems = strings.Join(must.Have(safety.Run(t.Context(), wrap(c), o)).Problems, "\n")
		})
		return problems
	}
	for seed := range uint64(30) {
		if !strings.Contains(run(seed, sabotage), problem) {
			continue
		}
		if problems := run(seed, func(c *rigtest.Cluster) rig.Live { return c.Cluster }); problems != "" {
			t.Errorf("seed %d without the sabotage: %s", seed, problems)
		}
		return
	}
	t.Error("no seed exposed the sabotage")
}

// unmarked has nodes forget that they have been in a cluster.
type unmarked struct{ *memory.Cluster }

func (u unmarked) Kill(ctx context.Context, node cluster.NodeName) error {
	return errors.Join(u.Cluster.Kill(ctx, node), os.RemoveAll(u.NodeFile(node)+config.JoinedSuffix))
}

func TestCatchesASecondCluster(t *testing.T) {
	wantProblem(t, rig.MissingDisk, 3, "second cluster", func(c *rigtest.Cluster) rig.Live { return unmarked{c.Cluster} })
}

func TestCatchesSeatsThatStayOnAnUnresponsiveNode(t *testing.T) {
	wantProblem(t, rig.Unresponsive, 4, "there is a spare", func(c *rigtest.Cluster) rig.Live {
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.RepairSeat.Path() && strings.Contains(string(m.Body), "solo/") {
				return os.ErrClosed
			}
			return nil
		})
		return c.Cluster
	})
}

// stalling has a slow link hold back the large requests for as long as their bytes
// take, so that no receipt tells of them.
type stalling struct{ *memory.Cluster }

func (s stalling) SlowDown(party rig.Party, _ rig.Link) (restore func()) {
	return s.Tap(func(_ context.Context, m *memory.Message) error {
		if m.From == party && m.Path == wire.Put.Path() {
			time.Sleep(8 * time.Second)
		}
		return nil
	})
}

func TestCatchesASlowLinkThatFailsAStore(t *testing.T) {
	wantProblem(t, rig.SlowLink, 3, "a slow link was all that was wrong", func(c *rigtest.Cluster) rig.Live { return stalling{c.Cluster} })
}

func TestCatchesAMapThatKeepsOldAddresses(t *testing.T) {
	wantProblem(t, rig.Readdress, 3, "nodes have moved", func(c *rigtest.Cluster) rig.Live {
		c.Tap(refuse(wire.Raft.Path(), "node"))
		return c.Cluster
	})
}
