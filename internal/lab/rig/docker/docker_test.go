package docker

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/strew/strew/client"
	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
)

func TestPlanFlagsGiveTheGoalBack(t *testing.T) {
	for _, goal := range []plan.Goal{{}, {
		Scheme: plan.Disperse, P: 0.995, ZoneP: 0.9999, Reads: new(0.0), Target: 0.99, MaxOverhead: dispersal.Overhead{N: 5, M: 3}, MaxPieces: 7, MaxReplicas: 7,
		M: 2, N: 3, Threshold: 2, Design: "blocks:0,1/0,2/1,2", Replicas: 5, ReadQuorum: 2,
	}} {
		fs := pflag.NewFlagSet("", pflag.ContinueOnError)
		flags := plancmd.AddFlags(fs)
		parsing := fs.Parse(planFlags(goal))
		if got, err := flags.Goal(); errors.Join(parsing, err) != nil || !reflect.DeepEqual(got, goal) {
			t.Errorf("%q gave %+v, %v, %v", planFlags(goal), got, parsing, err)
		}
	}
}

func TestAnotherProjectsComposeFileIsPassedOver(t *testing.T) {
	ours := t.TempDir()
	theirs := filepath.Join(ours, "other")
	for dir, mod := range map[string]string{ours: module, theirs: "module example.com/other\n"} {
		if err := errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(filepath.Join(dir, "go.mod"), []byte(mod), 0o600), os.WriteFile(filepath.Join(dir, composeName), nil, 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	t.Chdir(theirs)
	if got, want := findComposeFile(), filepath.Join(ours, composeName); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEachFaultStrikesAndIsLifted(t *testing.T) {
	required := os.Getenv("STREW_REQUIRE_TOOLS") == "1"
	tier.OnlyThorough(t) // it needs a current image, from make image
	ctx := t.Context()
	if err := Check(ctx); err != nil && !required {
		t.Skip(err)
	}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	c, err := Start(ctx, rig.Spec{Nodes: 3, Zones: []cluster.Zone{"a", "b"}, Goal: plan.Goal{Scheme: plan.Share}, Upkeep: rig.Upkeep{Sweep: time.Second}})
	must(err)
	t.Cleanup(func() {
		must(c.Close())
		for _, list := range [][]string{{"ps", "--all"}, {"volume", "ls"}, {"network", "ls"}} {
			if all, err := docker(context.Background(), list...); err != nil || strings.Contains(all, c.project) {
				t.Errorf("docker %s: %v\n%s", list[0], err, all)
			}
		}
	})
	p, err := c.Peers(ctx, "test")
	must(err)
	defer p.Close()
	if m := p.Map(); m.Node("node2").Zone != "b" || m.Buckets[0].Plan.Scheme != plan.Share {
		t.Fatalf("the map is %s", m.Encode())
	}
	opened, err := c.Client(ctx, "test")
	must(err)
	defer opened.Close() //nolint:errcheck // it never fails
	bucket := opened.Bucket(client.DefaultBucket)
	_, err = bucket.Store(ctx, "a", strings.NewReader("value"), client.StoreOptions{})
	must(err)
	awaitReady := func() {
		t.Helper()
		waiting, cancel := context.WithTimeout(ctx, 3*time.Minute)
		defer cancel()
		must(rig.AwaitReady(waiting, c))
	}

	type change = func(context.Context, cluster.NodeName) error
	for name, f := range map[string]struct{ inject, lift change }{"kill": {c.Kill, c.Start}, "pause": {c.Pause, c.Resume}, "disconnect": {c.Disconnect, c.Reconnect}} {
		must(errors.Join(f.inject(ctx, "node1"), f.inject(ctx, "node1"), f.inject(ctx, "node2")))
		if _, err := bucket.Stat(ctx, "a"); !errors.Is(err, errkind.Unavailable) {
			t.Fatalf("after %s of two nodes in three, got %v", name, err)
		}
		// In this order, the two swap their addresses.
		must(errors.Join(f.lift(ctx, "node2"), f.lift(ctx, "node1"), f.lift(ctx, "node1")))
		awaitReady()
	}

	before := p.Map().Node("node1").Store
	must(errors.Join(c.Pause(ctx, "node1"), c.Wipe(ctx, "node1")))
	awaitReady()
	var got bytes.Buffer
	_, err = bucket.Get(ctx, "a", &got, client.GetOptions{})
	if p.Refresh(ctx, p.Map()); err != nil || got.String() != "value" || p.Map().Node("node1").Store == before {
		t.Fatalf("after a wipe, got %q, %v and the map %s", &got, err, p.Map().Encode())
	}
	dir := t.TempDir()
	must(errors.Join(c.SaveLogs(ctx, dir), c.Pause(ctx, "node3")))
	if logs, _ := os.ReadFile(filepath.Join(dir, "node1.log")); !bytes.Contains(logs, []byte("adopted a map")) {
		t.Errorf("the log is %q", logs)
	}
}
