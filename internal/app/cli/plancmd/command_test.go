package plancmd

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
)

// grownCluster has twelve nodes in three zones, and a plan that was made for three nodes.
func grownCluster(*cobra.Command) (Cluster, error) {
	goal := plan.Goal{P: 0.995}
	pl, err := plan.Choose(3, goal)
	return Cluster{
		Roster: plan.EvenRoster(12, 3), Goal: goal, Plan: pl,
		Measured: Measurement{ObservedSeconds: 7200, Share: 0.9, Low: 0.6, High: 0.98},
		Cautious: func(g plan.Goal) plan.Goal {
			g.P = min(g.NodeAvailability(), 0.9)
			return g
		},
	}, err
}

func runPlanOn(configured Configured, line string) (stdout, stderr string, err error) {
	root := &cobra.Command{Use: "strew", SilenceErrors: true, SilenceUsage: true}
	root.PersistentFlags().Bool("json", false, "")
	root.AddCommand(Command(configured))
	var out, errOut bytes.Buffer
	root.SetOut(&out)
	root.SetErr(&errOut)
	root.SetArgs(strings.Fields("plan " + line))
	err = root.Execute()
	return out.String(), errOut.String(), err
}

func runPlan(line string) (stdout, stderr string, err error) { return runPlanOn(grownCluster, line) }

// checkFields takes "path=JSON" pairs, where a path is like rows.0.p.
func checkFields(t *testing.T, document, wants string) {
	t.Helper()
	for want := range strings.FieldsSeq(wants) {
		path, value, _ := strings.Cut(want, "=")
		got := json.RawMessage(document)
		for step := range strings.SplitSeq(path, ".") {
			var list []json.RawMessage
			var object map[string]json.RawMessage
			if i, err := strconv.Atoi(step); err == nil && json.Unmarshal(got, &list) == nil && i < len(list) {
				got = list[i]
			} else if err := json.Unmarshal(got, &object); err == nil {
				got = object[step]
			} else {
				t.Fatalf("no %s in %s", path, document)
			}
		}
		a, errA := strconv.ParseFloat(string(got), 64)
		b, errB := strconv.ParseFloat(value, 64)
		if string(got) != value && (errA != nil || errB != nil || math.Abs(a-b) > 1e-6*b) {
			t.Errorf("%s = %s, want %s", path, got, value)
		}
	}
}

func TestPlanJSON(t *testing.T) {
	for line, want := range map[string]string{
		"--nodes 7": `m=4 n=6 overhead=1.5 threshold=3 design="subsets" replicas=5 r=3 w=3 read_unavailability=2.367043e-05
			write_unavailability=3.396253e-05 repair_probability=0.9999901 weakest="pieces" runners_up.0.m=5 warnings=[]`,
		"--nodes 12 --p 90% --target 99.9%":            `m=5 n=10 replicas=8 r=4 reachable=true`,
		"--nodes 7 --scheme share":                     `m=0 n=7 threshold=3 weakest="record"`,
		"--nodes 7 --m 2 --n 4 --threshold 3":          `weakest="key"`,
		"--nodes 6 --scheme replicate --reads 0":       `n=0 design="" reads=0 replicas=6 r=3 overhead=6`,
		"--nodes 1 --disk-failure-rate 5%":             `yearly_loss=0.05 runners_up=[]`,
		"--nodes 010 --repair-time 1.5d":               `nodes=10 repair_hours=36`,
		"":                                             `nodes=12 p=0.995 m=2 n=3 runners_up.0.m=4 zones.count=3 zones.reads_survive=1 zones.writes_survive=1 runners_up.0.fallback_m=3`,
		"--measured":                                   `nodes=12 p=0.9 m=8 n=12 measured.share=0.9`,
		"--max-overhead 1.2":                           `m=10 n=12 zones.reads_survive=0`,
		"--max-overhead 2":                             `nodes=12 p=0.995 m=6 n=12`,
		"--target 0.9999 --cost odds:1":                `nodes=8 p=0.9411327 rows.0.cost=9999 rows.15.nodes=16`,
		"--inventory testdata/nodes.csv --zone-p .999": `nodes=9 m=4 n=6 zones.count=3 zones.reads_survive=1`,

		"dispersal --nodes 11 --max-overhead 3 --p 0.6": `feasible=51 candidates.0.from_p=0 candidates.1.m=3 candidates.1.n=9 candidates.1.from_p=0.4213835
			candidates.1.to_p=0.7 candidates.2.to_p=1 best.m=3 best.n=9 best.unavailability=0.025034752 rules.0.removed=40 shortcut=true`,
		"dispersal --nodes 11 --max-overhead 3 --removed": `rules.0.removed=40 removed.47.theorem="3.9" removed.47.m=2`,
		"dispersal --nodes 40 --max-overhead 2 --p 0.999": `best.m=20 best.unavailability=1.289218e-52`,
		"dispersal --nodes 63 --max-overhead 1.4":         `best.m=45 best.n=63 shortcut=false`,
		"dispersal --among 1:2,2:4,2:4,2:3":               `feasible=3 candidates.0.to_p=0.6666667 removed.0.theorem="3.1" removed.0.by=[{"m":2,"n":4}]`,

		"repair --design projective:2 --p 0.5": `repair_probability=0.421875`,

		"quorum --replicas 3 --p 0.9 --reads 0.5":        `r=2 w=2 unavailability=0.028 majority_unavailability=0.028`,
		"quorum --replicas 3 --p 0.9 --read-quorum 1":    `r=1 w=3 unavailability=0.028`,
		"quorum --replicas 2 --target 0.99 --reads 0.95": `best.replicas=2 best.p=0.936402 best.majority_p=0.9949874`,
		"quorum --target 0.99 --reads 0.95 --max-replicas 20 --cost exp:15000,15,14": `rows.0.cost=35094.7 rows.19.r=9 rows.19.w=12
			best.replicas=20 best.p=0.702289 best.majority_cost=22632.52`,
	} {
		t.Run(line, func(t *testing.T) {
			stdout, _, err := runPlan(line + " --json")
			if err != nil || strings.Count(stdout, "\n") != 1 {
				t.Fatalf("got %q, %v", stdout, err)
			}
			checkFields(t, stdout, want)
		})
	}
}

func TestPlanInWords(t *testing.T) {
	for _, c := range []struct{ line, stdout, stderr string }{
		{"--nodes 7", "99.9975% (4.6 nines) with 90% reads: down 13 minutes a year", ""},
		{"--nodes 2", "survive no failed node", "warning: the threshold is 1"},
		{"--nodes 1000 --p 0.99999999999 --max-pieces 100 --scheme replicate --max-replicas 64", "over 300 nines", ""},
		{"", "The bucket's plan on 12 nodes", "gives another plan"},
		{"--measured", "up 90% of 2 hours", "enough to read it"},
		{"--max-overhead 2", "Reads and writes survive any one failed zone", "enough to read it"},
		{"--inventory testdata/nodes.csv", "3 zones, taken never to fail", ""},
		{"dispersal --nodes 9 --p 0.6", "the best is (2, 3)", "Theorem 3.7"},
		{"dispersal --nodes 1000", "unavailability 9.81e-397", ""},
		{"quorum --replicas 9 --p 0.9 --reads 0.99", "read from 4 and write to 6", ""},
		{"quorum --target 0.99 --reads 1", "see --min-p", ""},
	} {
		stdout, stderr, err := runPlan(c.line)
		if err != nil || !strings.Contains(stdout, c.stdout) || !strings.Contains(stderr, c.stderr) || (c.stderr == "" && stderr != "") {
			t.Errorf("%+v: got %v\n%s%s", c, err, stdout, stderr)
		}
	}
}

func TestATargetOutOfReach(t *testing.T) {
	stdout, _, err := runPlan("--nodes 3 --target 0.99999 --json")
	if errkind.Of(err) != errkind.CheckFailed || !strings.Contains(err.Error(), "it takes 5 nodes, or nodes with p of at least 0.9982") {
		t.Errorf("got %v", err)
	}
	checkFields(t, stdout, "reachable=false unavailability=0.000298 nodes_needed=5 p_needed=0.9982")

	stdout, _, err = runPlan("--nodes 30 --p 0.9 --target 0.99999")
	if errkind.Of(err) != errkind.CheckFailed || stdout != "" || !strings.Contains(err.Error(), "30 nodes with up to 18 pieces and 18 replicas") {
		t.Errorf("got %q, %v", stdout, err)
	}
}

func TestPlanWithoutACluster(t *testing.T) {
	none := func(*cobra.Command) (Cluster, error) {
		return Cluster{}, errkind.Unavailable.Errorf("no answer")
	}
	if _, _, err := runPlanOn(none, ""); !errors.Is(err, errkind.Unavailable) || !strings.Contains(err.Error(), "--nodes") {
		t.Errorf("got %v", err)
	}
	if _, _, err := runPlanOn(none, "--nodes 3"); err != nil {
		t.Error(err)
	}
}

func TestPlanRefusesBadInput(t *testing.T) {
	for line, want := range map[string]string{
		"--nodes 0":                              "at least 1",
		"--nodes 1000001":                        "from 1 to 1000000",
		"--nodes 99999999999999999999":           "too large",
		"--nodes 7 --p 1":                        "strictly between",
		"--nodes 7 --p 0":                        "strictly between",
		"--nodes 7 --p NaN":                      "strictly between",
		"--nodes 7 --p 99":                       "99.9%",
		"--nodes 7 --target 100%":                "strictly between",
		"--nodes 7 --reads -0.1":                 "from 0 to 1",
		"--nodes 7 --max-overhead 0.5":           "at least 1",
		"--nodes 7 --m 0":                        "at least 1",
		"--nodes 7 --m 5 --n 4":                  "more than n",
		"--nodes 7 --replicas 4 --read-quorum 3": "intersect",
		"--nodes 7 --scheme mirror":              "no scheme",
		"--nodes 7 --design sts:8":               "sts:7",
		"--nodes 7 --repair-time 0s":             "like 90m",
		"--nodes 7 --plot plan.gif":              ".svg or .png",
		"--nodes 7 --zone-p 0.9":                 "needs --zones",
		"--nodes 7 --zone-loss-rate 1%":          "needs --zones",
		"--zones 3":                              "needs --nodes",
		"--nodes 7 --zones 0":                    "at least 1",
		"--nodes 7 --zones 8":                    "cannot fill 8 zones",
		"--nodes 1001 --zones 3":                 "up to 1000 nodes",
		"--nodes 2000000000":                     "from 1 to 1000000",
		"--nodes 6 --zones 3 --zone-p 1.1":       "at most 1",
		"--nodes 6 --zones 3 --zone-loss-rate 2": "from 0 to 1",
		"--nodes 6 --zones 3 --zone-loss-rate 1": "zone",
		"--cost odds:1 --target .9 --zones 3":    "fail independently",
		"--cost odds:1 --target .9 --zone-p .9":  "fail independently",
		"--nodes 7 --measured":                   "does not go with",
		"--nodes 7 extra":                        "no argument",
		"--nodes 7 --bogus":                      "unknown flag",
		"--cost odds:1":                          "needs --target",
		"--cost odds:1 --target .9 --p .9":       "does not go with",
		"--cost odds:1 --target .9 --nodes 256":  "up to 255",
		"--cost odds:0 --target .9":              "above 0",
		"--cost exp:1,2 --target .9":             "exp:K,B,D",
		"--cost exp:1,1e9,0 --target .9":         "positive and finite",

		"--inventory testdata/missing.csv":                   "no such file",
		"--inventory testdata":                               "is a directory",
		"--inventory testdata/nodes.csv --nodes 9":           "does not go with",
		"--inventory testdata/nodes.csv --zones 3":           "does not go with",
		"--inventory testdata/nodes.csv --zone-loss-rate 1%": "needs a --zone-p below 1",
		"--inventory testdata/nodes.csv --zone-p 0":          "above 0",
		"--inventory testdata/nodes.csv --max-pieces 33":     "at most 32",

		"dispersal":                        "give --nodes or --among",
		"dispersal --nodes 10001":          "from 1 to 10000",
		"dispersal --nodes 1000 --removed": "at most 100000",
		"dispersal --among 3:2":            "at most n",
		"dispersal --among 1:2,":           "not m:n",
		"dispersal --among 1:2 --nodes 3":  "does not go with",

		"quorum":                                  "give --replicas or --target",
		"quorum --replicas 1001":                  "from 1 to 1000",
		"quorum --replicas 4 --read-quorum 3":     "intersect",
		"quorum --target 0.9 --max-replicas 1001": "from 1 to 1000",
		"quorum --target 0.9 --cost odds:1/0":     "odds:A",
	} {
		stdout, _, err := runPlan(line + " --json")
		if !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), want) || stdout != "" {
			t.Errorf("%s: got %q, %v; want %q", line, stdout, err, want)
		}
	}
}

func TestPlanPlots(t *testing.T) {
	t.Chdir(filepath.Dir(inventoryCopy(t)))
	for line, want := range map[string]string{
		"--nodes 7 --target 0.9999":             "(4, 6), g = 4, r = 2",
		"--nodes 6 --zones 3":                   "6 nodes in 3 zones",
		"--nodes 7 --p 1e-30":                   "Plans for 7 nodes",
		"--nodes 7 --p 0.9999999999999999":      "Plans for 7 nodes",
		"--target 0.9999 --cost odds:1":         "cheapest: p = 0.941133",
		"--inventory nodes.csv --zone-p 0.999":  "this plan: 99.98",
		"dispersal --nodes 11 --max-overhead 3": "p = 0.42138",
		"dispersal --nodes 1":                   "(1, 1)",
		"quorum --replicas 1":                   "r = 1, w = 1",
		"quorum --target 0.99":                  "majority voting",
	} {
		_, _, err := runPlan(line + " --plot out.svg")
		if svg, _ := os.ReadFile("out.svg"); err != nil || !bytes.Contains(svg, []byte(want)) || bytes.Contains(svg, []byte("NaN")) {
			t.Errorf("%s: %v, or no %q in the picture", line, err, want)
		}
	}
}

func inventoryCopy(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "nodes.csv")
	raw, err := os.ReadFile("testdata/nodes.csv")
	if err = errors.Join(err, os.WriteFile(path, raw, 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFlagsOverAGoal(t *testing.T) {
	base := plan.Goal{P: 0.9, M: 2, N: 4}
	for line, want := range map[string]string{
		"":                  `{"p":0.9,"m":2,"n":4}`,
		"--other x":         `{"p":0.9,"m":2,"n":4}`,
		"--reads 0 --n 5":   `{"p":0.9,"reads":0,"m":2,"n":5}`,
		"--zone-p 100%":     `{"p":0.9,"zone_p":1,"m":2,"n":4}`,
		"--scheme disperse": `{"scheme":"disperse","p":0.9,"m":2,"n":4}`,
		"--scheme share":    `{"scheme":"share","p":0.9}`,
	} {
		fs := pflag.NewFlagSet("", pflag.ContinueOnError)
		fs.String("other", "", "")
		flags := AddFlags(fs)
		parseErr := fs.Parse(strings.Fields(line))
		goal, err := flags.Over(base)
		if got, _ := json.Marshal(goal); errors.Join(parseErr, err) != nil || string(got) != want || flags.Changed() != (line != "" && line != "--other x") {
			t.Errorf("%q: got %s, %v, changed %v", line, got, err, flags.Changed())
		}
	}
}

func TestNumbersNeverFlatter(t *testing.T) {
	for _, c := range [][2]string{
		{show.Availability(1.001e-4), "99.989%"},
		{show.Availability(1e-4), "99.99%"},
		{show.Availability(0.5), "50%"},
		{show.Availability(1), "0%"},
		{show.NinesOf(1.001e-4), "3.9"},
		{show.NinesOf(1e-4), "4.0"},
		{roundedUpP(0.9000001), "0.900001"},
		{roundedUpP(0.99), "0.990000"},
		{show.Percent(0.999), "99.9%"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
}

func BenchmarkThousandNodes(b *testing.B) {
	for _, c := range [][2]string{
		{"plan", "--nodes 1000"},
		{"plan-target", "--nodes 1000 --target 0.9999999"},
		{"plan-unreachable", "--nodes 1000 --p 0.8 --target 0.999999999"},
		{"plan-largest-limits", "--nodes 1000 --target 0.999999999 --max-pieces 255 --max-replicas 64"},
		{"dispersal-whole", "dispersal --nodes 1000 --max-overhead 3"},
		{"dispersal-fraction", "dispersal --nodes 1000 --max-overhead 1.618"},
	} {
		b.Run(c[0], func(b *testing.B) {
			for b.Loop() {
				if _, _, err := runPlan(c[1]); err != nil && !errors.Is(err, errkind.CheckFailed) {
					b.Fatal(err)
				}
			}
		})
	}
}
