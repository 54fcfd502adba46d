package chaoscmd

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/simulate"
)

func availabilityOnModel(t *testing.T, args ...string) (string, error) {
	t.Helper()
	var out strings.Builder
	cmd := Command()
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	cmd.PersistentFlags().Bool("json", false, "")
	cmd.SetOut(&out)
	cmd.SetErr(io.Discard)
	cmd.SetArgs(append([]string{"availability", "--on", "model"}, args...))
	err := cmd.ExecuteContext(t.Context())
	return out.String(), err
}

func TestAvailabilityPrintsThePromisedFieldsAndWritesItsReport(t *testing.T) {
	path := filepath.Join(t.TempDir(), "report.html")
	out, err := availabilityOnModel(t, "--json", "--nodes", "3", "--p", "90%", "--replicas", "3", "--read-quorum", "2", "--brief", "--report", path)
	if err != nil {
		t.Fatal(err)
	}
	type figures struct {
		Predicted float64 `json:"predicted_unavailability"`
		Measured  float64 `json:"measured_unavailability"`
	}
	var got struct {
		Patterns, Operations int
		Exhaustive           bool
		Mismatches           *int
		Read, Write, Repair  figures
	}
	if err := json.Unmarshal([]byte(out), &got); err != nil || got.Patterns != 8 || got.Operations != 8*48 || !got.Exhaustive || got.Mismatches == nil || *got.Mismatches != 0 {
		t.Fatalf("%v in %s", err, out)
	}
	// Two of three nodes for a read or a write, and all three for a repair.
	for f, want := range map[*figures]int{&got.Read: 28, &got.Write: 28, &got.Repair: 271} {
		if f.Predicted != f.Measured || int(1000*f.Measured+0.5) != want {
			t.Errorf("got %+v, want %d in 1000", *f, want)
		}
	}
	if page, _ := os.ReadFile(path); !strings.Contains(string(page), "<svg") {
		t.Errorf("the report is %.200q", page)
	}
}

func TestAvailabilityRefusesBadFlagsAndLeavesTheReportAlone(t *testing.T) {
	dir := t.TempDir()
	old, fresh := filepath.Join(dir, "old.html"), filepath.Join(dir, "fresh.html")
	if err := os.WriteFile(old, []byte("old"), 0o600); err != nil {
		t.Fatal(err)
	}
	for want, args := range map[string][]string{
		"ends in .html":          {"--report", filepath.Join(dir, "report.go")},
		"no such file":           {"--report", filepath.Join(dir, "absent", "report.html")},
		"cannot have 0 nodes":    {"--nodes", "0"},
		"--on is empty":          {"--on", ""},
		"--together cannot be 0": {"--together", "0%"},
		"cannot be in -1 zones":  {"--zones", "-1", "--report", old},
		"--patterns 8 or more":   {"--patterns", "-5", "--report", fresh},
	} {
		if out, err := availabilityOnModel(t, args...); !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), want) || out != "" {
			t.Errorf("%q: got %v and %q, want %q", args, err, out, want)
		}
	}
	left, _ := os.ReadDir(dir)
	if kept, _ := os.ReadFile(old); len(left) != 1 || string(kept) != "old" {
		t.Errorf("the folder has %v, and the old report %q", left, kept)
	}
}

func TestAMismatchIsAFailedCheck(t *testing.T) {
	if err := mismatchError(&simulate.AvailabilityResult{Mismatches: 1}); errkind.Of(err) != errkind.CheckFailed {
		t.Errorf("got %v", err)
	}
}
