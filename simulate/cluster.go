package simulate

import (
	"cmp"
	"context"
	"fmt"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/docker"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/lab/rig/processes"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// A Kind is one way of making a cluster.
type Kind string

// The kinds of cluster.
const (
	Model     Kind = "model"     // no I/O, for thousands of nodes and years of failures
	Memory    Kind = "memory"    // the real nodes and clients, in this process
	Processes Kind = "processes" // real processes on loopback
	Docker    Kind = "docker"    // the Compose cluster
)

// A Cluster says which cluster an experiment starts. The zero value is seven
// processes with the default plan.
type Cluster struct {
	On    Kind      `json:"on"`
	Nodes int       `json:"nodes"`
	Zones int       `json:"zones,omitzero"` // zone1, zone2 and so on, dealt to the nodes in turn
	Goal  plan.Goal `json:"goal"`
	// Seed decides the experiment's own choices. Real nodes place objects and
	// interleave their work at random, so only a run on Model repeats exactly.
	Seed uint64 `json:"seed"`
}

// RunNodeIfAsked must be the first line of main, or of TestMain, in a program
// that starts clusters on [Processes]. Their nodes are that program run again,
// and in such a run it becomes the node and never returns.
func RunNodeIfAsked() { localcluster.RunNodeIfAsked() }

// maxNodes is what one machine can run of each kind.
var maxNodes = map[Kind]int{Model: 10_000, Memory: 64, Processes: 64, Docker: docker.MaxNodes}

// check fills in the defaults, and returns the default bucket's plan if such a
// cluster can be made. It starts nothing.
func (c *Cluster) check() (plan.Plan, error) {
	c.On, c.Nodes = cmp.Or(c.On, Processes), cmp.Or(c.Nodes, 7)
	if err := rig.Kind(c.On).Check(); err != nil {
		return plan.Plan{}, err
	}
	switch most := maxNodes[c.On]; {
	case c.Nodes > most && c.Nodes <= maxNodes[Model]:
		return plan.Plan{}, errkind.Invalid.Errorf("a cluster on %s has at most %d nodes, not %d; use fewer, or --on model", c.On, most, c.Nodes)
	case c.Nodes < 1 || c.Nodes > most:
		return plan.Plan{}, errkind.Invalid.Errorf("a cluster on %s cannot have %d nodes; give 1 to %d", c.On, c.Nodes, most)
	case c.Zones < 0 || c.Zones > min(c.Nodes, plan.MaxInventoryZones):
		return plan.Plan{}, errkind.Invalid.Errorf("%d nodes cannot be in %d zones; give at most %d", c.Nodes, c.Zones, min(c.Nodes, plan.MaxInventoryZones))
	}
	return cluster.ChoosePlan(c.roster(), c.Goal)
}

func (c Cluster) roster() plan.Roster { return plan.EvenRoster(c.Nodes, c.Zones) }

func (c Cluster) spec(upkeep rig.Upkeep) rig.Spec {
	spec := rig.Spec{Nodes: c.Nodes, Goal: c.Goal, Upkeep: upkeep, Bundles: true}
	for i := range c.Zones {
		spec.Zones = append(spec.Zones, cluster.Zone(fmt.Sprint("zone", i+1)))
	}
	return spec
}

// start starts the real nodes of a checked cluster, and returns when they are
// ready. After an error nothing of it is left.
func (c Cluster) start(ctx context.Context, upkeep rig.Upkeep) (rig.Live, error) {
	switch spec := c.spec(upkeep); c.On {
	case Memory:
		return live(memory.Start(ctx, memory.Options{Spec: spec, Seed: c.Seed}))
	case Processes:
		return live(processes.Start(ctx, spec))
	case Docker:
		return live(docker.Start(ctx, spec))
	default:
		return nil, errkind.Invalid.Errorf("a cluster on %s runs no real node; use memory, processes or docker", c.On)
	}
}

// live keeps a nil pointer from becoming an interface that is not nil.
func live[C rig.Live](c C, err error) (rig.Live, error) {
	if err != nil {
		return nil, err
	}
	return c, nil
}
