package safety_test

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/lab/rig/rigtest"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/lab/safety/history"
	"github.com/strew/strew/internal/rpc/peers"
)

var (
	firstSeed = flag.Uint64("first", 1, "the first seed of TestSeeds")
	seeds     = flag.Uint64("seeds", 6, "how many seeds TestSeeds runs")
	duration  = flag.Duration("duration", 20*time.Second, "of each seed, in virtual time")
	faultList = flag.String("faults", "", "of TestSeeds, with commas between; by default all")
)

func options(seed uint64, faults ...rig.Fault) safety.Options {
	return safety.Options{
		Seed: seed, Duration: *duration, Faults: faults, Clients: 4,
		Pace: 500 * time.Millisecond, Settle: 2 * time.Minute, CheckTime: time.Minute,
	}
}

// inVirtualTime has the timings of a real cluster, which cost nothing there.
func inVirtualTime(seed uint64, spec rig.Spec) memory.Options {
	return memory.Options{Spec: spec, Seed: seed, Timing: peers.Defaults().Timing, Latency: 2 * time.Millisecond, SyncTime: 2 * time.Millisecond}
}

// TestSeeds runs the experiment in virtual time, on a cluster and a plan that
// each seed draws.
func TestSeeds(t *testing.T) {
	faults := rig.Memory.Faults()
	if *faultList != "" {
		faults = nil
		for name := range strings.SplitSeq(*faultList, ",") {
			faults = append(faults, rig.Fault(name))
		}
	}
	if err := rig.Memory.Check(faults...); err != nil {
		t.Fatal(err)
	}
	outcomes, brought := map[history.Outcome]int{}, map[rig.Fault]int{}
	var operations, events, redealt, doubtful int
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			rigtest.Run(t, inVirtualTime(seed, safety.Spec(seed)), func(t *testing.T, c *rigtest.Cluster) {
				result, err := safety.Run(t.Context(), c.Cluster, options(seed, faults...))
				if err != nil {
					t.Fatal(err)
				}
				operations, events, redealt = operations+len(result.Operations), events+len(result.Events), redealt+result.Redealt
				for _, op := range result.Operations {
					outcomes[op.Outcome]++
				}
				for _, e := range result.Events {
					brought[e.Fault]++
				}
				if len(result.Problems)+len(result.Undecided) > 0 {
					t.Errorf("%s\n%s", keep(t, c, result), strings.Join(slices.Concat(result.Problems, result.Doubts), "\n"))
				} else if len(result.Doubts) > 0 {
					doubtful++
					t.Skip(result.Doubts)
				}
			})
		})
	}
	// Now and then a schedule leaves the clients no quorum for most of a run.
	if doubtful > 1+int(*seeds)/20 {
		t.Errorf("%d seeds prove nothing", doubtful)
	}
	t.Logf("%d seeds, %d of them undecided: %d operations %v; %d objects dealt afresh; %d faults of %d kinds %v",
		*seeds, doubtful, operations, outcomes, redealt, events, len(brought), brought)
}

func keep(t *testing.T, c *rigtest.Cluster, result *safety.Result) string {
	seed := result.Options.Seed
	dir, err := os.MkdirTemp("", fmt.Sprintf("strew-safety-%d-", seed)) //nolint:usetesting // it is to outlast the test
	if err == nil {
		err = result.Keep(t.Context(), c.Cluster, dir)
	}
	if err != nil {
		t.Error(err)
	}
	return fmt.Sprintf("seed %d on %+v; see %s", seed, safety.Spec(seed), dir)
}
