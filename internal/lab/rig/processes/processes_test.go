package processes_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/processes"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
)

func TestMain(m *testing.M) {
	localcluster.RunNodeIfAsked()
	os.Exit(m.Run())
}

func TestClientsFindAClusterWhoseFounderHasGone(t *testing.T) {
	logs, temp := t.TempDir(), t.TempDir()
	t.Setenv("TMPDIR", temp)
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	c, err := processes.Start(ctx, rig.Spec{Nodes: 1})
	must(err)
	defer func() {
		err := c.Close()
		if left, _ := os.ReadDir(temp); err != nil || len(left) > 0 {
			t.Errorf("closing left %v: %v", left, err)
		}
	}()

	spare, err := c.Provision(ctx)
	must(err)
	p, err := c.Peers(ctx, "admin")
	must(err)
	defer p.Close()
	for _, change := range []admin.RosterChange{{Add: []cluster.Node{spare}}, {Remove: []cluster.NodeName{"node1"}}} {
		_, err = change.Begin(ctx, p)
		must(err)
		must(admin.AwaitChange(ctx, p, admin.Watcher{}))
	}
	must(c.Retire(ctx, "node1"))
	must(rig.AwaitReady(ctx, c))

	if _, err := os.Stat(c.DataDir("node1")); !errors.Is(err, os.ErrNotExist) || !slices.Equal(c.Nodes(), []cluster.NodeName{"node2"}) {
		t.Errorf("the nodes are %v, and node1's data: %v", c.Nodes(), err)
	}
	must(c.SaveLogs(ctx, logs))
	if saved, _ := filepath.Glob(filepath.Join(logs, "node[12].log")); len(saved) != 2 {
		t.Errorf("the logs are %v", saved)
	}
}
