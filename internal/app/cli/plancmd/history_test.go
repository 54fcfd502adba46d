package plancmd

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

func noCluster(*cobra.Command) (Cluster, error) { return Cluster{}, session.ErrNotConfigured }

func threeHosts(*cobra.Command) (Cluster, error) {
	c := Cluster{Roster: plan.EvenRoster(6, 3), Names: []cluster.NodeName{"node1", "node2", "node3", "node4", "node5", "node6"}}
	var err error
	c.Plan, err = c.Roster.Choose(plan.Goal{M: 2, N: 6})
	return c, err
}

// hundredHours has node1 and node4 down for ten hours, in the last two of which node2 is
// too, and node3 down for the last five. Some of node1's outage is listed twice.
const hundredHours = historyHeader + `node1,2026-03-01 00:00,2026-03-01 06:00
node4,2026-03-01 00:00,2026-03-01 10:00
node1,2026-03-01 04:00,2026-03-01 10:00
node1,2026-03-01 04:00,2026-03-01 10:00
node2,2026-03-01 08:00,2026-03-01 10:00
node3,2026-03-04 23:00,
`

const fourOfSixUntil = " --history-until 2026-03-05T04:00 --m 4 --n 6 --replicas 5 --read-quorum 3"

func runHistoryOn(t *testing.T, configured Configured, history, flags string) (stdout, stderr string, err error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "outages.csv")
	if err := os.WriteFile(path, []byte(history), 0o600); err != nil {
		t.Fatal(err)
	}
	return runPlanOn(configured, "--history "+path+" "+flags)
}

func TestAHistoryIsReplayedOnEachKindOfRoster(t *testing.T) {
	inventory := filepath.Join(t.TempDir(), "nodes.csv")
	nodes := "name,availability,zone\n"
	for i := range 6 {
		nodes += fmt.Sprintf("node%d,0.999,host%d\n", i+1, i%3)
	}
	if err := os.WriteFile(inventory, []byte(nodes), 0o600); err != nil {
		t.Fatal(err)
	}
	// Reads fail with three nodes down. So do writes under the fallback, which without zones need five.
	const zoned = "zones=3 outages=4 roster.0.down_seconds=36000 roster.2.down_seconds=18000 plans.0.fallback_m=3 " +
		"plans.0.delivered.read_unavailability=0.02 plans.0.delivered.write_unavailability=0.02 "
	for flags, want := range map[string]string{
		"":                         zoned + `nodes_from="cluster" plans.1.roles=["current","best_in_replay"] plans.1.m=2`,
		"--nodes 6 --zones 3":      zoned + `nodes_from="nodes" roster.3.name="node4" roster.3.zone="zone1" assumed_zone_p=0.999`,
		"--inventory " + inventory: zoned + `nodes_from="inventory" roster.3.zone="host0" assumed_zone_p=1`,
		"--nodes 6":                "p=0.955 plans.0.delivered.read_unavailability=0.02 plans.0.delivered.write_unavailability=0.1",
		"--nodes 6 --target 80%":   "plans.0.met_target=true reachable=true",
		"--nodes 6 --target 99%":   "plans.0.met_target=false plans.0.delivered.unavailability=0.028 reachable=true",
		"--nodes 6 --history-from 2026-03-01T09:00": "outages=4 period.from_given=true roster.0.down_seconds=3600",
	} {
		stdout, _, err := runHistoryOn(t, threeHosts, hundredHours, flags+fourOfSixUntil+" --json")
		if err != nil {
			t.Fatalf("%s: %v", flags, err)
		}
		checkFields(t, stdout, want)
	}
}

func TestAHistoryAloneGivesNodesZonesAndPeriod(t *testing.T) {
	const history = "node,from,until,zone\nb,2026-03-01 00:00,2026-03-01 01:00,\na,2026-03-02 00:00,2026-03-02 01:00,x\nb,2026-03-03 00:00,2026-03-03 01:00,y\n"
	stdout, _, err := runHistoryOn(t, noCluster, history, "--json")
	if err != nil {
		t.Fatal(err)
	}
	checkFields(t, stdout, `nodes_from="history" nodes=2 zones=2 zone_p=1 roster.1.zone="y" period.from="2026-03-01T00:00:00Z" period.until="2026-03-03T01:00:00Z"`)
	if stdout, _, err = runHistoryOn(t, noCluster, history, "--json --nodes 6 --zones 3"); err != nil {
		t.Fatal(err)
	}
	checkFields(t, stdout, `nodes=6 zones=3 roster.3.zone="x" roster.4.zone="y" roster.5.outages=0`)
}

func TestNodesThatFailTogetherAreNamedAsText(t *testing.T) {
	history := historyHeader
	for day := 1; day <= 9; day++ {
		history += fmt.Sprintf("a\u009b2J,2026-03-0%d 10:00,2026-03-0%[1]d 10:30\nb,2026-03-0%[1]d 10:01,2026-03-0%[1]d 10:30\n", day)
	}
	stdout, stderr, err := runHistoryOn(t, noCluster, history, "--nodes 5")
	if err != nil || !strings.Contains(stdout, `"a\u009b2J", b fail together`) || strings.Contains(stdout+stderr, "\u009b") {
		t.Errorf("got %s%s%v", stdout, stderr, err)
	}
}

func TestATargetThatTheHistoryRulesOutStillShowsTheReplay(t *testing.T) {
	stdout, _, err := runHistoryOn(t, noCluster, hundredHours, "--nodes 6 --target 99.9999999% --json"+fourOfSixUntil)
	if unreachable := (*plan.UnreachableError)(nil); !errors.As(err, &unreachable) || !errors.Is(err, errkind.CheckFailed) {
		t.Fatalf("got %v", err)
	}
	checkFields(t, stdout, "reachable=false plans.0.met_target=false plans.0.delivered.read_unavailability=0.02")
}

func TestAHistoryThatDoesNotFitIsRefused(t *testing.T) {
	const zoned = "node,from,until,zone\na,2026-03-01 00:00,2026-03-01 01:00,x\n"
	for _, c := range []struct{ history, flags, want string }{
		{hundredHours + "node7,2026-03-02 00:00,", "", `line 8: the cluster has no node "node7"`},
		{hundredHours, "--nodes 3", `line 7: "node3" is one node more than --nodes 3`},
		{hundredHours + "Node1,2026-03-02 00:00,", "--nodes 6", `line 8: the node "Node1" may or may not be the "node1" of line 2`},
		{zoned + "a,2026-03-02 00:00,,y", "--nodes 6", `line 3: "a" is in the zone "y" here and in "x" on line 2`},
		{zoned + "b,2026-03-02 00:00,,", "--nodes 6", "line 3: of this line and line 2 only one names a zone"},
		{zoned + "b,2026-03-02 00:00,,y", "--nodes 6 --zones 1", "does not fit --nodes 6 --zones 1"},
		{hundredHours, "--history-from 2026-04-01", "which is no time"},
		{hundredHours, "--history-until 3/4/2026", `--history-until "3/4/2026" may be`},
		{hundredHours, "--history-dates first", "give dmy, mdy or ymd"},
		{hundredHours, "--history-tz Mars/Olympus", "is not a time zone"},
		{hundredHours, "--measured", "does not go with --measured"},
	} {
		if _, _, err := runHistoryOn(t, threeHosts, c.history, c.flags); !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %s", c.flags, err, c.want)
		}
	}
}
