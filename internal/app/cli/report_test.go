package cli

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

func TestCommandsHaveExamples(t *testing.T) {
	for _, top := range rootCommand().Commands() {
		if top.GroupID != objectsGroup.ID && top.GroupID != healthGroup.ID && top.Name() != "cluster" {
			continue
		}
		eachCommand(top, func(cmd *cobra.Command) {
			if !strings.Contains(cmd.Example, cmd.CommandPath()) {
				t.Errorf("%s has no example", cmd.CommandPath())
			}
		})
	}
}

func TestStatusSaysWhatNeedsAttention(t *testing.T) {
	now, goal := time.Date(2027, 1, 1, 12, 0, 0, 0, time.Local), plan.Goal{Target: 0.9999}
	pl, err := plan.Choose(12, goal)
	if err != nil {
		t.Fatal(err)
	}
	b := cluster.Bucket{ID: 1, Name: "archive", Goal: goal, Plan: pl, Migrating: true}
	s := &admin.Status{Map: &cluster.Map{Epoch: 9, Buckets: []cluster.Bucket{b}}}
	s.Buckets = []admin.BucketStatus{{Bucket: b, Health: heal.Health{Tally: wire.Tally{Objects: 1500, Degraded: 40, Seats: 41, Stuck: 2, Margin: 1}}}}
	history := map[cluster.NodeName]wire.Uptime{}
	for i := range 12 {
		n := cluster.Node{Name: cluster.NodeName(fmt.Sprint("n", i)), Addr: "host:7400", Zone: cluster.Zone(fmt.Sprint("z", i%3))}
		history[n.Name] = wire.Uptime{Up: 950 * time.Hour, Down: 50 * time.Hour, Outages: 50, Samples: 3_600_000}
		s.Map.Nodes = append(s.Map.Nodes, n)
		s.Nodes = append(s.Nodes, admin.NodeStatus{Node: n, Alive: true, Report: wire.NodeStatus{Leader: "n0", Expires: now.AddDate(0, 0, 31).Unix(), Uptime: history}})
	}
	s.Nodes[1].Report.Expires = now.AddDate(0, 0, 29).Unix()
	s.Nodes[2].Report.Notices = []string{"a file named \x1b[2J is set aside"}
	s.Nodes[3].Report.Waiting, s.Nodes[3].Report.Blocked = "it needs n4", true
	s.Nodes[4] = admin.NodeStatus{Node: s.Nodes[4].Node, Away: true}

	var out bytes.Buffer
	if err := describeStatus(s, pki.Identity{Expires: now.AddDate(0, 0, 3)}, now).write(&out); err != nil || drivesTerminal(out.String()) {
		t.Fatalf("got %q, %v", &out, err)
	}
	t.Log(&out)
	words := strings.Join(strings.Fields(out.String()), " ")
	for _, want := range []string{
		"Degraded: 11 of 12 nodes up",
		"n3 blocked z0", "n4 away z1", "n3: it needs n4.", "95% ±0.003%, 50 outages",
		"1,500 40 1 more failure not survived 41 seats",
		"Certificates expire on n1, the first on 2027-01-30",
		"This config's certificate expires on 2027-01-04",
		"only a new dealing can mend 2 objects; finish the upgrade",
		"some objects may follow an earlier plan; finish the upgrade",
		"with the measured p of 95%, and misses its target of 99.99%",
		"strew bucket set archive --p 0.95",
	} {
		if !strings.Contains(words, want) {
			t.Errorf("there is no %q", want)
		}
	}
}

func TestRepairTellsEachOutcome(t *testing.T) {
	outcomes := []heal.Outcome{
		{Name: "a", Seats: []heal.RepairedSeat{{Seat: 2, Node: "n3", RepairSet: []cluster.NodeName{"n5", "n1"}}, {Seat: 4, Node: "n6"}}},
		{Name: "b\n", Redealt: true, Resealed: true},
		{Name: "c", Err: errkind.Damaged.Errorf("no repair set is left")},
		{Name: "d", Err: errkind.Unavailable.Errorf("no repair set is up")},
	}
	var out, warnings bytes.Buffer
	words, document := repairLog{out: &out, warnings: &warnings}, repairLog{asJSON: true, warnings: io.Discard}
	for _, o := range outcomes {
		words.note(o)
		document.note(o)
	}
	if want := "a: mended seat 2 on n3, repair set n1 and n5\na: mended seat 4 on n6 (its piece only)\n\"b\\n\": reshared\n"; out.String() != want {
		t.Errorf("got %q, want %q", &out, want)
	}
	if !strings.HasPrefix(warnings.String(), `warning: REDEAL "b\n": the key of its unfinished upload was assembled`) || words.worst != errkind.Damaged {
		t.Errorf("got %q and exit code %d", &warnings, words.worst)
	}
	out.Reset()
	const want = `[{"name":"a","seat":2,"node":"n3","repair_set":["n5","n1"]},{"name":"a","seat":4,"node":"n6","repair_set":[]}]` + "\n"
	if err := show.JSON(&out, document.Seats); err != nil || out.String() != want {
		t.Errorf("got %s, %v", &out, err)
	}
}

func quietRun(t *testing.T) *recursiveRun {
	cmd := &cobra.Command{}
	cmd.SetContext(t.Context())
	cmd.SetOut(io.Discard)
	return newRecursiveRun(cmd, "did", show.StartProgress(io.Discard, ""))
}

func TestARecursiveRunGoesOnAndExitsWithItsWorstFailure(t *testing.T) {
	run := quietRun(t)
	for _, err := range []error{errkind.Condition, nil, errkind.Damaged, errGone, errkind.Unavailable, nil} {
		run.start("name", 1<<40, func() (int64, error) { return 5, err })
	}
	err := run.finish(nil)
	if s := run.summary; !errors.Is(err, errkind.Damaged) || s.Objects != 2 || s.Bytes != 10 || s.Failed != 3 || s.Skipped != 1 {
		t.Errorf("got %+v, %v", s, err)
	}
}

func TestARecursiveRunGivesUpOnAClusterThatIsDown(t *testing.T) {
	run, started := quietRun(t), 0
	for started < 10*maxUnavailable && run.start("name", 0, func() (int64, error) { return 0, errkind.Unavailable }) {
		started++
	}
	if err := run.finish(nil); !errors.Is(err, errkind.Unavailable) || started > maxUnavailable+memoryBudget/minWeight {
		t.Errorf("got %v after %d objects", err, started)
	}
}
