package safety_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/internal/test/tier"
)

var (
	firstSeed = flag.Uint64("first", 1, "the first seed of TestSeeds")
	seeds     = flag.Uint64("seeds", defaultSeeds(), "how many seeds TestSeeds runs")
	duration  = flag.Duration("duration", 20*time.Second, "of each seed, in virtual time")
	faultList = flag.String("faults", "", "of TestSeeds, with commas between; by default all")

	// The command sim sets these, and runs one seed in each process.
	only        = flag.String("only", "", "the IDs of the faults to inject, with commas between; by default all")
	summaryFile = flag.String("summary", "", "write the seed's summary to this `file`, and keep the nodes' files beside it")
	evidenceDir = flag.String("evidence", "", "with -summary, write the schedule, the history and the logs into this `folder`")
)

func defaultSeeds() uint64 {
	if tier.Thorough() {
		return 6
	}
	return 2
}

func options(seed uint64, faults ...rig.Fault) safety.Options {
	return safety.Options{
		Seed: seed, Duration: *duration, Faults: faults, Clients: 4,
		Pace: 500 * time.Millisecond, Settle: 2 * time.Minute, CheckTime: time.Minute,
	}
}

// seedOptions are those of TestSeeds. Now and then a schedule leaves the clients no
// quorum for most of a run, which then goes on until it has proved something.
func seedOptions(seed uint64, faults []rig.Fault) safety.Options {
	o := options(seed, faults...)
	o.Overtime = 10 * o.Duration // a generous bound
	o.Phases = safety.Phases(seed)
	return o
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
	if *summaryFile != "" {
		replay(t, *firstSeed, faults)
		return
	}
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			rigtest.Run(t, inVirtualTime(seed, safety.Spec(seed)), func(t *testing.T, c *rigtest.Cluster) {
				result, err := safety.Run(t.Context(), c.Cluster, seedOptions(seed, faults))
				must.Succeed(t, err)
				if len(result.Problems)+len(result.Doubts) > 0 {
					t.Errorf("%s\n%s", keep(t, c, result), strings.Join(slices.Concat(result.Problems, result.Doubts), "\n"))
				}
			})
		})
	}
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

// replay runs one seed for the command sim, which judges it by its summary.
func replay(t *testing.T, seed uint64, faults []rig.Fault) {
	writeSummary := func(s safety.Summary) {
		must.Succeed(t, os.WriteFile(*summaryFile, must.Have(json.Marshal(s)), 0o600))
	}
	o := seedOptions(seed, faults)
	o.Only = safety.ParseFaultIDs(*only)
	o.Admitted = func(soFar []safety.ScheduledFault) { writeSummary(safety.Summary{Faults: soFar}) }
	if *evidenceDir != "" {
		// A run that ends replaces this with its whole schedule.
		var soFar []byte
		o.Begun = func(e safety.Event) {
			soFar = fmt.Appendf(soFar, "%8.3f  %-11s %s\n", e.Start.Seconds(), e.Fault, e.What)
			must.Succeed(t, os.WriteFile(filepath.Join(*evidenceDir, "schedule.txt"), soFar, 0o600))
		}
	}
	cluster := inVirtualTime(seed, safety.Spec(seed))
	cluster.Parent = filepath.Dir(*summaryFile)

	cryptotest.SetGlobalRandom(t, seed)
	rigtest.Run(t, cluster, func(t *testing.T, c *rigtest.Cluster) {
		result, err := safety.Run(t.Context(), c.Cluster, o)
		if err != nil && *evidenceDir != "" {
			must.Succeed(t, c.SaveLogs(t.Context(), *evidenceDir))
		}
		must.Succeed(t, err)
		writeSummary(must.Have(result.Summarize(must.Have(c.Logs()))))
		if *evidenceDir != "" {
			t.Logf("on %+v", cluster.Spec)
			must.Succeed(t, result.Keep(t.Context(), c.Cluster, *evidenceDir))
		}
	})
}
