package chaoscmd

import (
	"errors"
	"strings"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/simulate"
)

func TestSafetyRefusesBadFlags(t *testing.T) {
	for args, want := range map[string]string{
		"--duration 0":            "cannot be 0",
		"--faults=":               "--faults is empty",
		"--faults kill,partition": "processes cannot do the fault partition",
		"--on model":              "no history to check",
		"--vary --nodes 5":        "--nodes would have no effect",
		"--vary --scheme share":   "--scheme would have no effect",
	} {
		var out strings.Builder
		cmd := safetyCommand()
		cmd.SilenceErrors, cmd.SilenceUsage = true, true
		cmd.SetArgs(strings.Fields(args))
		cmd.SetOut(&out)
		cmd.SetErr(&out)
		if err := cmd.ExecuteContext(t.Context()); !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), want) || out.Len() > 0 {
			t.Errorf("%s: %v, after %q; want %q", args, err, out.String(), want)
		}
	}
}

func TestSafetyNeverShowsUndecidedAsPassed(t *testing.T) {
	r := &simulate.SafetyResult{
		Cluster: simulate.Cluster{Seed: 42}, Verdict: simulate.Undecided, Healed: true, Evidence: "/tmp/kept",
		Operations: 10, Answered: 7, Uncertain: 1, Faults: 3, FaultsByKind: map[simulate.Fault]int{"wipe": 1, "kill": 2},
		Problems: []string{"the checker ran out of time"},
	}
	const want = `operations    10 (7 answered, 2 failed, 1 uncertain)
faults        3 (2 kill, 1 wipe)
linearizable  undecided
lost          0
healed        yes
verdict       undecided
  the checker ran out of time
`
	var out strings.Builder
	if err := writeSafety(&out, r); err != nil || out.String() != want {
		t.Errorf("%v\n%s", err, out.String())
	}
	for _, r.Verdict = range []simulate.Verdict{simulate.Undecided, simulate.Failed} {
		if err := safetyError(r); !errors.Is(err, errkind.CheckFailed) || !strings.Contains(err.Error(), "--seed 42") || !strings.Contains(err.Error(), r.Evidence) {
			t.Errorf("%s: %v", r.Verdict, err)
		}
	}
}
