package safety_test

import (
	"bytes"
	"context"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
)

func TestCatchesWhatALeftUploadHoldsUp(t *testing.T) {
	tier.OnlyThorough(t)
	noRepairs := func(_ context.Context, m *memory.Message) error {
		if m.Path == wire.RepairSeat.Path() && bytes.Contains(m.Body, []byte("left")) {
			return os.ErrClosed
		}
		return nil
	}
	for fault, c := range map[rig.Fault]struct {
		sabotage memory.Tap
		want     string
	}{
		rig.FullDisk: {noRepairs, "a spare has room"},
		rig.Wipe:     {noRepairs, "a wipe has not healed"},
		rig.Remove:   {refuse(wire.Contribute.Path(), "node"), "has not ended"},
	} {
		t.Run(string(fault), func(t *testing.T) {
			if problems := runAlone(t, fault, func(context.Context, *memory.Message) error { return nil }); problems != "" {
				t.Errorf("without the sabotage: %s", problems)
			}
			if problems := runAlone(t, fault, c.sabotage); !strings.Contains(problems, c.want) {
				t.Errorf("want a problem of %q; got %q", c.want, problems)
			}
		})
	}
}

// runAlone returns the problems of a run whose one fault comes alone, after the time is up.
func runAlone(t *testing.T, f rig.Fault, tap memory.Tap) (problems string) {
	const seed = 1
	spec := rig.Spec{Nodes: 4, Goal: plan.Goal{M: 2, N: 3, Replicas: 3, ReadQuorum: 2}, Upkeep: safety.Upkeep(seed)}
	rigtest.Run(t, inVirtualTime(seed, spec), func(t *testing.T, c *rigtest.Cluster) {
		c.Tap(tap)
		o := options(seed, f, rig.Buckets)
		o.Duration, o.Settle, o.Clients = time.Second, 40*time.Second, 1
		o.Only = []safety.FaultID{safety.FaultID("solo-" + f)}
		problems = strings.Join(must.Have(safety.Run(t.Context(), c.Cluster, o)).Problems, "\n")
	})
	return problems
}
