package plancmd

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/errkind"
)

func runRepair(args ...string) (stdout, stderr string, err error) {
	root := &cobra.Command{Use: "strew", SilenceErrors: true, SilenceUsage: true}
	root.PersistentFlags().Bool("json", false, "")
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return errkind.Invalid.Wrap(err) })
	root.AddCommand(repairCommand())
	var out, warnings bytes.Buffer
	root.SetOut(&out)
	root.SetErr(&warnings)
	root.SetArgs(append([]string{"repair"}, args...))
	err = root.Execute()
	return out.String(), warnings.String(), err
}

func TestRepairJSON(t *testing.T) {
	for args, want := range map[string]map[string]string{
		"--design sqs:10 --p 50%": {
			"design": `"sqs:10"`, "threshold": "2", "sigma": "6", "expected_repair_sets": "57.25",
			"minimal_repair_sets_by_size": `{"2":27,"3":396,"4":16}`, "storable": "true",
		},
		"--design projective:2 --p 0.5 --threshold 2": {
			"repair_probability": "0.421875", "sigma": "5",
			"thresholds": `[{"threshold":1,"sigma":3},{"threshold":2,"sigma":5},{"threshold":3,"sigma":6}]`,
		},
		"--design affine:3 --n 6 --list 5": {
			"blocks": "[[0,1,2],[3,4,5],[6,7,8],[0,3,6],[1,4,7],[2,5,8]]", "threshold": "3", "sigma": "7",
			"repair_probability": "0.970299", "cutsets": "[[3],[4],[5]]", "minimal_repair_sets": "[[3,4,5]]",
		},
		"--n 6":                                {"design": `"subsets"`, "threshold": "3", "sigma": "15", "minimal_repair_sets_by_size": `{"3":10}`},
		"--n 7":                                {"design": `"sts:7"`, "threshold": "3"},
		"--design subsets --n 4":               {"threshold": "2", "blocks": "[[1,2,3],[0,2,3],[0,1,3],[0,1,2]]"},
		"--design subsets --n 2 --threshold 2": {"repair_probability": "0", "expected_repair_sets": "0", "minimal_repair_sets_by_size": "{}", "cutsets": "[[]]"},
		"--design projective:16":               {"storable": "false", "threshold": "7", "minimal_repair_sets_by_size": `{"17":295147905179352825856}`},
	} {
		out, _, err := runRepair(strings.Fields(args + " --json")...)
		var got map[string]json.RawMessage
		if err := errors.Join(err, json.Unmarshal([]byte(out), &got)); err != nil {
			t.Fatalf("%s: %v", args, err)
		}
		for field, value := range want {
			var a, b float64
			numeric := json.Unmarshal(got[field], &a) == nil && json.Unmarshal([]byte(value), &b) == nil
			if string(got[field]) != value && (!numeric || math.Abs(a-b) > 1e-12) {
				t.Errorf("%s: %s is %s, want %s", args, field, got[field], value)
			}
		}
	}
}

func TestRepairInWords(t *testing.T) {
	for args, wants := range map[string][]string{
		"--design affine:3 --p 0.9 --list 1": {
			"Design affine:3 on 12 seats, each up 90% of the time", "σ = 5", "Any 2 seats", "R(p) = 99.7%", "survives any 2 failed seats",
			"E(p) = 27 p^3", "19.683", "seat 0:  points 0 1 2", "point 0: seats 3 6 9", "sets of seat 0:\n  seats 3 4 5\n",
		},
		"--design inversive:7":        {"R(p) > 99.999999999%", "and 318 more", "support: 1 (σ = 8), 2 (σ = 14)"},
		"--design sts:7 --p 0.001":    {"R(p) = 7.99e-07%"},
		"--n 4 --threshold 3":         {"No design reaches"},
		"--n 1":                       {"can never be repaired", "warning: R(p) is 0", "warning: with threshold 1"},
		"--design blocks:5,7/5,9/7,9": {"Your design on 3 seats", "seat 2: points 1 2"},
	} {
		out, warnings, err := runRepair(strings.Fields(args)...)
		if err != nil || strings.Contains(out, "warning") {
			t.Fatalf("%s: %v\n%s", args, err, out)
		}
		for _, want := range wants {
			if !strings.Contains(out+warnings, want) {
				t.Errorf("%s: no %q in\n%s%s", args, want, out, warnings)
			}
		}
	}
}

func TestRepairRefusesBadInput(t *testing.T) {
	for args, want := range map[string]string{
		"":                                      "--design",
		"--design=":                             "neither a design nor a file",
		"sts:7":                                 "takes no argument",
		"--design sts:7 --p 1":                  "between 0 and 1",
		"--design sts:7 --p NaN":                "between 0 and 1",
		"--design sts:7 --n 0":                  "at least 1",
		"--design sts:7 --n 8":                  "only 7 blocks",
		"--design sts:7 --threshold 8":          "threshold of 8",
		"--design sts:11":                       "sts:9 or sts:13",
		"--design sts:999999":                   "past the limit",
		"--design sts:999 --n 100000":           "too large to trim",
		"--design sqs:8 --threshold 3":          "because of blocks",
		"--design blocks:0,1/0,1/2,3":           "blocks 0 {0,1} and 1 {0,1}",
		"--design subsets":                      "--n",
		"--design subsets --n 99 --threshold 9": "past the limit",
		"--n 16 --threshold 8":                  "no design",
		"--n 2000000000":                        "at most 1024",
		"--n 6 --list 100001":                   "at most 100000",
		"--n 6 --plot r.pdf":                    ".svg or .png",
	} {
		out, _, err := runRepair(strings.Fields(args)...)
		if out != "" || !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %q and %v, want wrong input and %q", args, out, err, want)
		}
	}
}

func TestRepairPlot(t *testing.T) {
	path := filepath.Join(t.TempDir(), "r.svg")
	for args, want := range map[string]string{
		"--design affine:3 --p 0.9":             "p = 90%: 2.5 nines",
		"--n 2 --threshold 2":                   "R(p) of seat 0",
		"--design sts:99 --p 0.999999999999999": "Design sts:99: 1,617 seats, threshold 2",
	} {
		_, _, err := runRepair(append(strings.Fields(args), "--plot", path)...)
		svg, readErr := os.ReadFile(path)
		if err != nil || readErr != nil || !strings.Contains(string(svg), want) {
			t.Errorf("%s: no %q in the picture (%v, %v)", args, want, err, readErr)
		}
	}
}
