package plancmd

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

func documentOf(t *testing.T, configured Configured, line string) string {
	t.Helper()
	stdout, _, err := runPlanOn(configured, line+" --json")
	if err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	return stdout
}

func clusterOf(roster plan.Roster, goal plan.Goal) Configured {
	return func(*cobra.Command) (Cluster, error) {
		pl, err := roster.Choose(goal)
		return Cluster{Roster: roster, Goal: goal, Plan: pl}, err
	}
}

func TestZonesInJSON(t *testing.T) {
	// Three nodes in three zones are three independent nodes, of which any two serve.
	const up = 0.99 * 0.9
	twoOfThreeFails := (1 - up) * (1 - up) * (1 + 2*up)
	for line, want := range map[string]string{
		"--nodes 3 --zones 3 --zone-p 90% --replicas 3 --read-quorum 2": fmt.Sprint("zones.p=0.9 fallback_m=0 unavailability=", twoOfThreeFails),
		"--nodes 6 --zones 3": `m=4 n=6 fallback_m=3 writes_survive=2 zones.count=3 zones.p=0.999 zones.reads_survive=1 zones.writes_survive=1
			runners_up.0.zones.count=3 runners_up.0.fallback_m=0 secrecy.zones=2 secrecy.raised.threshold=5 secrecy.raised.zones=3
			secrecy.raised.loses_fallback=true zone_loss_rate=0.01 unavailability_error=`,
		"--nodes 6 --zones 1":                    `zones.reads_survive=0 fallback_m=0 secrecy.zones=1 secrecy.raised=`,
		"--nodes 5 --zones 5 --scheme replicate": `zones.reads_survive=2 zones.reads_survive_up_to=2 fallback_m=0`,
		"--nodes 6":                              `zones= fallback_m= secrecy= zone_loss_rate= runners_up.0.zones=`,

		"--inventory testdata/nodes.csv":                           `zones.p=1 fallback_m=0 zone_loss_rate= runners_up.0.zones.count=3`,
		"--inventory testdata/nodes.csv --zone-p .999 --m 4 --n 6": `fallback_m=3 zones.writes_survive=1 zone_loss_rate=0.01 assumes=`,
	} {
		t.Run(line, func(t *testing.T) { checkFields(t, documentOf(t, nil, line), want) })
	}
}

func TestOfAClusterZonesSurvivedIsAtMostOne(t *testing.T) {
	document := documentOf(t, clusterOf(plan.EvenRoster(5, 5), plan.Goal{Scheme: plan.Replicate, ZoneP: 0.95}), "")
	checkFields(t, document, `zones.p=0.95 zones.reads_survive=1 zones.writes_survive=1 zones.reads_survive_up_to=2 zones.writes_survive_up_to=2`)
}

func TestALostZoneCountsInDurability(t *testing.T) {
	loss := func(line string) float64 {
		var d struct {
			Loss float64 `json:"yearly_loss"`
		}
		must.Succeed(t, json.Unmarshal([]byte(documentOf(t, nil, line)), &d))
		return d.Loss
	}
	with, without := loss("--nodes 6 --zones 1 --zone-loss-rate 5%"), loss("--nodes 6 --zones 1 --zone-loss-rate 0")
	if with < 0.05 || with > 0.0501 || without > 1e-6 {
		t.Errorf("in one zone, the yearly loss is %v with 5%% of zones lost, and %v with none", with, without)
	}
}

func TestZonesInWords(t *testing.T) {
	for line, wants := range map[string][]string{
		"--nodes 6 --zones 3": {
			"6 nodes in 3 zones, each zone up 99.9%", "Reads and writes survive any one failed zone",
			"any 3 of its 6 pieces rebuild it. Its overhead is 2, and it survives one more lost disk",
			"the disks of 2 zones", "--threshold 5 it would take 3", "reads would not survive a failed zone", "1% of the zones",
		},
		"--nodes 3 --zones 3":             {"can leave just 2 nodes", "does not survive a lost disk"},
		"--nodes 6 --zones 1":             {"every node is in the one zone", "The disks of one zone are enough"},
		"--nodes 9 --zones 3 --m 3 --n 9": {"None is needed"},
		"--nodes 8 --zones 2 --m 2 --n 3": {"survive no failed zone", "None would help"},
		"--nodes 8 --zones 2 --m 4 --n 8": {"any 3 of its 8 pieces", "a zone can take too many"},
		"--inventory testdata/nodes.csv":  {"assume that no zone ever fails"},
	} {
		stdout, _, err := runPlan(line)
		for _, want := range wants {
			if err != nil || !strings.Contains(strings.Join(strings.Fields(stdout), " "), want) {
				t.Errorf("%s: %v, or no %q in\n%s", line, err, want, stdout)
			}
		}
	}
}

func TestFlagsForZonesWarnOnAClusterWithout(t *testing.T) {
	for _, flag := range []string{"--zone-p", "--zone-loss-rate"} {
		_, stderr, err := runPlanOn(clusterOf(plan.EvenRoster(7, 0), plan.Goal{}), flag+" 0.5")
		if err != nil || !strings.Contains(stderr, flag+" has no effect") {
			t.Errorf("%s: got %q, %v", flag, stderr, err)
		}
	}
}

// Ten zones of ten sizes have too many placements to work through.
func TestAnEstimateStatesItsError(t *testing.T) {
	var roster plan.Roster
	for size := 1; size <= 10; size++ {
		roster = append(roster, slices.Repeat(plan.Roster{{Zone: fmt.Sprint(size)}}, size)...)
	}
	configured := clusterOf(roster, plan.Goal{M: 3, N: 5, Replicas: 5, ReadQuorum: 3})
	stdout, _, err := runPlanOn(configured, "")
	if err != nil || !strings.Contains(stdout, "an estimate") || !strings.Contains(documentOf(t, configured, ""), `"unavailability_error"`) {
		t.Errorf("got %v\n%s", err, stdout)
	}
}

func TestEachRemedyForZonesReachesTheTarget(t *testing.T) {
	const target = " --target 99.99%"
	remedies := func(line string) (d struct {
		Zones    int             `json:"zones_needed"`
		Nodes    int             `json:"zone_nodes_needed"`
		ZoneP    float64         `json:"zone_p_needed"`
		Overhead json.RawMessage `json:"max_overhead_needed"`
	}) {
		stdout, _, err := runPlan(line + target + " --json")
		if errkind.Of(err) != errkind.CheckFailed {
			t.Fatalf("%s: got %v", line, err)
		}
		must.Succeed(t, json.Unmarshal([]byte(stdout), &d))
		return d
	}
	twoZones, tight := remedies("--nodes 8 --zones 2"), remedies("--nodes 9 --zones 3 --max-overhead 1.2")
	for _, line := range []string{
		fmt.Sprint("--nodes ", twoZones.Nodes, " --zones ", twoZones.Zones),
		fmt.Sprint("--nodes 8 --zones 2 --zone-p ", twoZones.ZoneP),
		"--nodes 9 --zones 3 --max-overhead " + strings.Trim(string(tight.Overhead), `"`),
	} {
		checkFields(t, documentOf(t, nil, line+target), "reachable=true")
	}
}

func TestTheFallbackLinePromisesNoWriteThatCannotHappen(t *testing.T) {
	stdout, _, err := runPlan("--nodes 2 --zones 2")
	if err != nil || strings.Contains(stdout, "meanwhile") {
		t.Errorf("a write takes both nodes, and it says (%v):\n%s", err, stdout)
	}
}
