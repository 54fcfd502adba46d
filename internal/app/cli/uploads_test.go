package cli

import (
	"bytes"
	"context"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

func TestUnfinishedUploadsAreListedAndEnded(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata/uploads",
		Setup: func(env *testscript.Env) error {
			env.Setenv("STREW_LOCAL_DIR", filepath.Join(env.WorkDir, "local"))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"launch": launch, "exits": exits, "field": field, "begin": beginUpload},
	})
}

// begin NAME BYTES leaves an upload with one part in the script's local cluster.
func beginUpload(ts *testscript.TestScript, _ bool, args []string) {
	ctx := context.Background()
	size, _ := strconv.Atoi(args[1])
	c, err := config.LoadClient(ts.MkAbs("local/admin.json"))
	ts.Check(err)
	p, err := peers.Connect(ctx, peers.Defaults(), c)
	ts.Check(err)
	defer p.Close()
	uploader, key := multipart.New(p), format.Key{Bucket: p.Map().Buckets[0].ID, Name: format.Name(args[0])}
	id, err := uploader.Begin(ctx, key, nil)
	ts.Check(err)
	up, err := uploader.Open(ctx, key, id)
	ts.Check(err)
	_, err = up.Add(ctx, 1, bytes.NewReader(make([]byte, size)), func() []byte { return nil })
	ts.Check(err)
}

func TestStatusNamesTheStewardsObstacles(t *testing.T) {
	now, id := time.Now(), format.ID{0xab}
	pl, err := plan.Choose(1, plan.Goal{})
	if err != nil {
		t.Fatal(err)
	}
	b, n := cluster.Bucket{ID: 1, Name: "films", Plan: pl}, cluster.Node{Name: "n1"}
	report := wire.NodeStatus{Leader: "n1", Expires: now.AddDate(1, 0, 0).Unix(), Buckets: map[cluster.BucketID]wire.BucketStatus{b.ID: {Obstacles: wire.Obstacles{
		{Cause: wire.NeedsDealing, Count: 1, Name: "wide", Upload: id, Text: "it has too many seats", HoldsChange: true},
		{Cause: wire.NoRoom, Count: 3, Name: "big\x1b[2J", Text: "there is no room"},
	}}}}
	s := &admin.Status{
		Map:     &cluster.Map{Layout: 2, Nodes: []cluster.Node{n}, Buckets: []cluster.Bucket{b}},
		Nodes:   []admin.NodeStatus{{Node: n, Alive: true, Report: report}},
		Buckets: []admin.BucketStatus{{Bucket: b, Health: heal.Health{Tally: wire.Tally{Objects: 3, Degraded: 3, Seats: 3, Uploads: 2, LostUploads: 1}}}},
	}
	var out bytes.Buffer
	if err := describeStatus(s, pki.Identity{Expires: now.AddDate(1, 0, 0)}, now).write(&out); err != nil || drivesTerminal(out.String()) {
		t.Fatalf("got %q, %v", &out, err)
	}
	words := strings.Join(strings.Fields(out.String()), " ")
	for _, want := range []string{
		`The change is waiting: in bucket films, the unfinished upload of "wide": it has too many seats; run strew repair --redeal --bucket films`,
		"strew rm --bucket films --upload-id " + id.String(),
		`Bucket films: "big\x1b[2J": there is no room. So it is with 2 more`,
		"nothing can mend 1 unfinished upload",
	} {
		if strings.Count(words, want) != 1 {
			t.Errorf("there is not one %q in\n%s", want, &out)
		}
	}
}
