package heal_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/node"
	"github.com/strew/strew/plan"
)

const (
	tightQuota   = 16 << 20
	tightObjects = 18
	tightSize    = 1 << 20
)

func onFour(m int) plan.Goal { return plan.Goal{M: m, N: 4, Threshold: 2, Replicas: 3, ReadQuorum: 2} }

// onTightDisks fills four nodes to some 70% under (2, 4).
func onTightDisks(t *testing.T, test func(*testing.T, scene)) {
	o := brisk(4)
	o.Goal, o.Upkeep.Grace, o.Upkeep.ScrubRest = onFour(2), 10*time.Second, time.Hour
	o.Configure = func(_ cluster.NodeName, c *node.Config) { c.Quota = tightQuota }
	run(t, o, func(t *testing.T, s scene) {
		for i := range tightObjects {
			s.Put(s.b, fmt.Sprint("o", i), rigtest.Data(tightSize))
		}
		test(t, s)
	})
}

func TestAMigrationOnTightDisksLeavesRoomForClients(t *testing.T) {
	onTightDisks(t, func(t *testing.T, s scene) {
		_, err := admin.SetBucket(t.Context(), s.p, cluster.DefaultBucket, onFour(3))
		s.succeed(err)
		migrated := make(chan error)
		go func() {
			_, err := admin.Migrate(t.Context(), s.p, cluster.DefaultBucket, admin.Watcher{}, heal.Migration{})
			migrated <- err
		}()
		for done := false; !done; {
			select {
			case err = <-migrated:
				done = true
			case <-time.After(2 * time.Second):
			}
			stored, err := s.b.Store(t.Context(), "new", bytes.NewReader(rigtest.Data(100_000)), client.StoreOptions{})
			if err != nil || s.objectWhole("new") != nil {
				t.Errorf("a client's store: %+v, %v", stored, err)
			}
		}
		s.succeed(err)
		for i := range tightObjects {
			if o := s.Expect(s.b, fmt.Sprint("o", i), rigtest.Data(tightSize)); o.Plan.M != 3 {
				t.Errorf("%s follows %+v", o.Name, o.Plan)
			}
		}
	})
}

// Each steward finds room for an object of its own, and there is none for all of them at once.
func TestStewardsDoNotClaimTheSameRoom(t *testing.T) {
	const quota = 15 << 20
	o := brisk(4)
	o.Goal, o.Upkeep.ScrubRest = onFour(2), time.Hour
	o.Configure = func(_ cluster.NodeName, c *node.Config) { c.Quota = quota }
	run(t, o, func(t *testing.T, s scene) {
		const size = 3 << 20
		m := s.p.Map()
		for _, steward := range m.Names() {
			name := "o"
			for m.Group(m.Bucket(s.bucket), cluster.PartitionOf(name)).Nodes[0] != steward {
				name += "o"
			}
			s.Put(s.b, name, rigtest.Data(size))
		}
		release := s.holdConversions()
		s.setPlan(onFour(3))
		time.Sleep(4 * time.Second)
		status := must.Have(admin.Nodes(t.Context(), s.p))
		claimed := wire.Claims{}
		for _, n := range status.Nodes {
			claimed.Add(n.Report.Claims)
		}
		for _, n := range status.Nodes {
			usable := n.Report.FreeBytes - format.MaxChunkBytes
			usable -= min(quota/10, usable/2)
			if claimed[n.Name] < size/3 || claimed[n.Name] > usable || usable >= 4*size/3 {
				t.Errorf("%s has %d bytes free, and the stewards claim %d", n.Name, n.Report.FreeBytes, claimed[n.Name])
			}
		}
		release()
		s.awaitMigrated()
	})
}

func TestAPlanThatCannotFitIsRefused(t *testing.T) {
	onTightDisks(t, func(t *testing.T, s scene) {
		epoch := s.p.Map().Epoch
		_, _, tried := admin.TryBucket(t.Context(), s.p, cluster.DefaultBucket, onFour(1))
		_, err := admin.SetBucket(t.Context(), s.p, cluster.DefaultBucket, onFour(1))
		if !errors.Is(tried, errkind.CheckFailed) || !errors.Is(err, errkind.CheckFailed) || s.p.Map().Epoch != epoch {
			t.Errorf("the dry run: %v; the change: %v", tried, err)
		}
	})
}

func TestAMigrationThatGetsNoRoomEndsAndCanBeResumed(t *testing.T) {
	o := brisk(4)
	o.Goal = onFour(2)
	run(t, o, func(t *testing.T, s scene) {
		expect := s.fill(4)
		_, err := admin.SetBucket(t.Context(), s.p, cluster.DefaultBucket, onFour(3))
		s.succeed(err)
		free := s.FillDisk("node4")
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
		defer cancel()
		_, err = admin.Migrate(ctx, s.p, cluster.DefaultBucket, admin.Watcher{}, heal.Migration{})
		if ctx.Err() != nil || err == nil || !strings.Contains(err.Error(), "room on node4") {
			t.Fatalf("got %v", err)
		}
		free()
		s.changePlan(onFour(3))
		expect()
	})
}
