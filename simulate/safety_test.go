package simulate

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/lab/safety/history"
	"github.com/strew/strew/plan"
)

func TestSafetyRefusesBeforeAnythingStarts(t *testing.T) {
	bare := plan.Goal{M: 3, N: 3}
	for want, o := range map[string]SafetyOptions{
		"no history to check":           {Cluster: Cluster{On: Model}},
		"cannot do the fault power-cut": {Faults: []Fault{"kill", "power-cut"}},
		"cannot do the fault corrupt":   {Cluster: Cluster{On: Docker}, Faults: []Fault{"corrupt"}},
		`no fault "meteor"`:             {Faults: []Fault{"meteor"}},
		"survives no lost disk":         {Cluster: Cluster{Goal: bare}, Faults: []Fault{"wipe"}},
		"cannot last -1s":               {Duration: -time.Second},
		"cannot last 1000h":             {Duration: 1000 * time.Hour},
		"cannot have 65 clients":        {Clients: 65},
		"does not suit":                 {Pace: time.Hour},
		"too long to check":             {Duration: 24 * time.Hour, Pace: time.Millisecond},
	} {
		o.Progress = func(stage string) { t.Fatalf("%s: it got as far as %q", want, stage) }
		if _, err := RunSafety(t.Context(), o); !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}

	_, faults, err := (&SafetyOptions{Cluster: Cluster{Goal: bare}}).check()
	if want := []rig.Fault{rig.Kill, rig.Pause, rig.Add, rig.Remove, rig.Replace, rig.Replan, rig.Reshare}; err != nil || !slices.Equal(faults, want) {
		t.Errorf("a plan that survives nothing gets the faults %v, %v", faults, err)
	}
}

func TestSafetyLightensOnlyTheDefaultsOfALongRun(t *testing.T) {
	const day, ms = 24 * time.Hour, time.Millisecond
	for _, c := range []struct {
		given   SafetyOptions
		clients int
		pace    time.Duration
	}{
		{SafetyOptions{}, defaultClients, defaultPace},
		{SafetyOptions{Duration: day}, 4, 200 * ms},
		{SafetyOptions{Duration: day, Clients: 2}, 2, 200 * ms},
		{SafetyOptions{Duration: day, Pace: 300 * ms}, 4, 300 * ms},
	} {
		o := c.given
		if _, _, err := o.check(); err != nil || o.Clients != c.clients || o.Pace != c.pace {
			t.Errorf("%+v has %d clients at a pace of %s: %v", c.given, o.Clients, o.Pace, err)
		}
	}
}

// safetyInVirtualTime runs on three nodes, with a temporary folder of its own, which it returns.
func safetyInVirtualTime(t *testing.T, o SafetyOptions, interruptAfter time.Duration) (r *SafetyResult, temp string, err error) {
	temp = t.TempDir()
	t.Setenv("TMPDIR", temp)
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(interruptAfter, cancel)
		o.Cluster, o.Duration = Cluster{On: Memory, Nodes: 3, Seed: 1, Goal: plan.Goal{M: 1, Threshold: 1, N: 3}}, 8*time.Second
		r, err = RunSafety(ctx, o)
		time.Sleep(2 * time.Hour) // for memberlist's last timers
	})
	return r, temp, err
}

func TestSafetyPasses(t *testing.T) {
	r, temp, err := safetyInVirtualTime(t, SafetyOptions{Faults: []Fault{"clock", "repeat", "wipe"}, Clients: lightClients, Pace: lightPace}, time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	if r.Verdict != Passed || !*r.Linearizable || !r.Healed || r.FaultsByKind["wipe"] == 0 || r.Operations != len(r.History) || r.Answered < 50 {
		r.History = nil
		t.Errorf("%+v", r)
	}
	if left, _ := os.ReadDir(temp); len(left) > 0 {
		t.Errorf("it left %v", left)
	}
}

func TestSafetyKeepsEvidenceUnlessItPasses(t *testing.T) {
	r, _, err := safetyInVirtualTime(t, SafetyOptions{Faults: []Fault{"power-cut"}, Pace: 4 * time.Second, Clients: 1}, time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(filepath.Join(r.Evidence, "history.jsonl")); err != nil || r.Verdict != Undecided {
		t.Errorf("a run of %d operations is %s: %v", r.Operations, r.Verdict, err)
	}
}

// The bubble fails the test if any goroutine of the cluster is left.
func TestSafetyLeavesNothingWhenInterrupted(t *testing.T) {
	for _, after := range []time.Duration{time.Millisecond, 4 * time.Second} {
		r, temp, err := safetyInVirtualTime(t, SafetyOptions{}, after)
		if left, _ := os.ReadDir(temp); r != nil || !errors.Is(err, context.Canceled) || len(left) > 0 {
			t.Errorf("after %s: %v, and it left %v", after, err, left)
		}
	}
}

func TestSafetyVerdicts(t *testing.T) {
	timedOut := safety.Result{Judgement: history.Judgement{Undecided: []string{"a"}}, Doubts: []string{"time"}}
	if r := newSafetyResult(Cluster{}, plan.Plan{}, &timedOut); r.Verdict != Undecided || r.Linearizable != nil {
		t.Errorf("a checker that timed out gives %+v", r)
	}
	timedOut.Illegal, timedOut.Problems = []string{"b"}, []string{"order"}
	if r := newSafetyResult(Cluster{}, plan.Plan{}, &timedOut); r.Verdict != Failed || r.Linearizable == nil || *r.Linearizable {
		t.Errorf("with an illegal history too, it gives %+v", r)
	}
}
