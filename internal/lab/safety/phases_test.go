package safety_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/node"
)

// briefly makes a run just long enough to leave objects for some phases, with no fault before them.
func briefly(phases ...safety.Phase) func(*safety.Options) {
	return func(o *safety.Options) {
		o.Duration = 3 * time.Second
		o.Settle = 20 * time.Second
		o.Phases = phases
		o.Only = []safety.FaultID{"scrub"}
	}
}

// expect wants one run to have a problem with these words.
func (tr trial) expect(t *testing.T, want string) {
	t.Helper()
	if result, _ := tr.run(t, 1); !strings.Contains(strings.Join(result.Problems, "\n"), want) {
		t.Errorf("want a problem of %q; got %q", want, result.Problems)
	}
}

var corruption = []rig.Fault{rig.Corrupt}

func TestThePhasesPassOnAnHonestCluster(t *testing.T) {
	result, _ := trial{faults: corruption, adjust: briefly(safety.AllPhases()...)}.run(t, 1)
	if len(result.Problems) > 0 || len(result.Events) != 2 {
		t.Errorf("after the faults %v: %q", result.Events, result.Problems)
	}
	if !slices.Contains(result.Doubts, "no fault was brought") {
		t.Errorf("a fault that no client met has lifted a doubt: %q", result.Doubts)
	}
}

// With no time for the clients, the last store leaves the only object, and two nodes have none of it.
func TestTheScrubberIsTestedOnANodeThatHasSomething(t *testing.T) {
	for seed := range uint64(3) {
		spec := rig.Spec{Nodes: 5, Goal: majority, Upkeep: safety.Upkeep(seed)}
		rigtest.Run(t, inVirtualTime(seed, spec), func(t *testing.T, c *rigtest.Cluster) {
			o := options(seed, corruption...)
			briefly(safety.Scrub)(&o)
			o.Duration = time.Millisecond
			result := must.Have(safety.Run(t.Context(), c.Cluster, o))
			if len(result.Problems) > 0 || len(result.Events) != 1 {
				t.Errorf("seed %d, after the faults %v: %q", seed, result.Events, result.Problems)
			}
		})
	}
}

func TestCatchesAScrubberThatSleeps(t *testing.T) {
	trial{faults: corruption, adjust: briefly(safety.Scrub), configure: func(_ cluster.NodeName, c *node.Config) {
		c.ScrubRest = time.Hour
	}}.expect(t, "has not found damage")
}

func TestCatchesDamageThatIsFoundAndLeft(t *testing.T) {
	trial{faults: corruption, adjust: briefly(safety.Scrub), wrap: func(c *rigtest.Cluster) rig.Live {
		c.Tap(refuse(wire.RepairSeat.Path(), "node"))
		return c.Cluster
	}}.expect(t, "has not been repaired")
}

func TestCatchesSpaceThatDoesNotComeBack(t *testing.T) {
	tapped := func(tap memory.Tap) func(*rigtest.Cluster) rig.Live {
		return func(c *rigtest.Cluster) rig.Live {
			c.Tap(tap)
			return c.Cluster
		}
	}
	for name, c := range map[string]struct {
		trial
		want string
	}{
		"holdings":   {trial{wrap: tapped(refuse(wire.Release.Path(), "node"))}, "names in"},
		"tombstones": {trial{wrap: tapped(refuse(wire.Floors.Path(), "node"))}, "names in"},
		"released holdings": {trial{configure: func(_ cluster.NodeName, c *node.Config) {
			c.Grace = time.Hour
		}}, "its files have"},
		"bytes": {trial{wrap: func(c *rigtest.Cluster) rig.Live {
			abandonedCopy := filepath.Join(c.DataDir("node1"), "main.new")
			must.Succeed(t, os.WriteFile(abandonedCopy, make([]byte, 2<<20), 0o600))
			return c.Cluster
		}}, "bytes for nothing"},
	} {
		t.Run(name, func(t *testing.T) {
			c.adjust = briefly(safety.Reclaim)
			c.expect(t, c.want)
		})
	}
}

func TestOvertimeGoesOnUntilEnoughWasAnswered(t *testing.T) {
	const outage = 5 * time.Second
	result, _ := trial{faults: []rig.Fault{rig.Clock}, wrap: func(c *rigtest.Cluster) rig.Live {
		time.AfterFunc(outage, c.Tap(refuse(wire.Put.Path(), "client")))
		return c.Cluster
	}, adjust: func(o *safety.Options) {
		o.Duration = 2 * time.Second
		o.Overtime = time.Minute
	}}.run(t, 1)
	last := result.Events[len(result.Events)-1]
	if len(result.Problems)+len(result.Doubts) > 0 || last.Start < result.Options.Duration || last.Start > 4*outage {
		t.Errorf("the last fault began at %s: %q, %q", last.Start, result.Problems, result.Doubts)
	}
}
