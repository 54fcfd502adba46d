package admin_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
)

// An autoScene is a scene whose default bucket has Auto, beside one with the same goal that has not.
type autoScene struct {
	*scene
	began time.Time
	fixed cluster.Bucket
}

// runAuto takes the nodes' away time, by which automatic changes are paced.
func runAuto(t *testing.T, o memory.Options, away time.Duration, objects int, test func(*testing.T, autoScene)) {
	t.Helper()
	o.Upkeep.Away = away
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		s := autoScene{scene: &scene{Cluster: c, t: t, ctx: t.Context(), b: c.Bucket(), p: c.Peers()}, began: time.Now()}
		s.must(admin.SetAuto(s.ctx, s.p, cluster.DefaultBucket, true))
		s.fixed = must.Have(admin.CreateBucket(s.ctx, s.p, "fixed", o.Goal))
		for i := range objects {
			s.objects = append(s.objects, c.Put(s.b, fmt.Sprint("o", i), rigtest.Data(3000+i)))
		}
		test(t, s)
		if now := s.p.Map().Bucket(s.fixed.ID); now != nil && *now != s.fixed {
			t.Errorf("the bucket without Auto went from %+v to %+v", s.fixed, *now)
		}
	})
}

func (s autoScene) bucket() *cluster.Bucket {
	s.p.Refresh(s.ctx, s.p.Map())
	return s.p.Map().BucketNamed(cluster.DefaultBucket)
}

// changes counts the automatic changes that a node has logged.
func (s autoScene) changes(node cluster.NodeName) (count int) {
	for line := range strings.Lines(string(must.Have(s.Logs()))) {
		if strings.Contains(line, "plan has changed automatically") && strings.Contains(line, "node="+string(node)+" ") {
			s.t.Log(strings.TrimSpace(line))
			count++
		}
	}
	return count
}

// within calls check until it returns nil, for up to that long.
func (s autoScene) within(limit time.Duration, check func() error) {
	s.t.Helper()
	err := check()
	for began := time.Now(); err != nil && time.Since(began) < limit; err = check() {
		time.Sleep(2 * time.Second)
	}
	s.must(err)
}

// follows returns nil once the bucket has the plan, and all its objects follow that.
func (s autoScene) follows(want plan.Plan) error {
	b := s.bucket()
	if b.Plan != want || b.Migrating || s.p.Map().Moving() {
		return fmt.Errorf("the bucket is %+v and the map moving = %v, want it at rest with %v", *b, s.p.Map().Moving(), want)
	}
	for listed, err := range records.List(s.ctx, s.p, b.ID, "", "", 0) {
		if err != nil {
			return err
		}
		if v := listed.Record.Current; v != nil && (v.M != want.M || len(v.Holders) != want.N || v.Threshold != want.Threshold) {
			s.t.Fatalf("the migration has ended, and an object has m = %d, n = %d and the threshold %d, want %v", v.M, len(v.Holders), v.Threshold, want)
		}
	}
	return nil
}

// load runs clients that write and check objects of their own, and check the scene's, until stop is called.
func (s autoScene) load(clients int, pause time.Duration) (stop func()) {
	ctx, cancel := context.WithCancel(s.ctx)
	var running sync.WaitGroup
	for i := range clients {
		b := s.Bucket()
		expect := func(name string, want []byte) {
			var got bytes.Buffer
			if _, err := b.Get(s.ctx, name, &got, client.GetOptions{}); err != nil || !bytes.Equal(got.Bytes(), want) {
				s.t.Errorf("%s has %d bytes, want %d others: %v", name, got.Len(), len(want), err)
			}
		}
		running.Go(func() {
			const names = 5
			values := map[string][]byte{}
			for round := 0; wait.Sleep(ctx, pause) == nil; round++ {
				name := fmt.Sprintf("load%d-%d", i, round%names)
				if value, stored := values[name]; stored {
					expect(name, value)
				}
				values[name] = rigtest.Data(1000*i + round + 1)
				if _, err := b.Store(s.ctx, name, bytes.NewReader(values[name]), client.StoreOptions{}); err != nil {
					s.t.Errorf("store %s: %v", name, err)
				}
				o := s.objects[round%len(s.objects)]
				expect(o.Name, rigtest.Data(int(o.Size)))
			}
			for name, value := range values {
				expect(name, value)
			}
		})
	}
	stop = func() { cancel(); running.Wait() }
	return stop
}

// grow adds nodes one after another, as strew cluster add does.
func (s autoScene) grow(to int) {
	for len(s.p.Map().Nodes) < to {
		_, err := admin.RosterChange{Add: s.provision(1)}.Begin(s.ctx, s.p)
		s.must(err)
		s.must(admin.AwaitChange(s.ctx, s.p, admin.Watcher{}))
		time.Sleep(3 * time.Second)
	}
}

func TestAnAutoBucketFollowsAGrowingClusterUnderLoad(t *testing.T) {
	nodes, objects := 6, 5
	if tier.Thorough() {
		nodes, objects = 12, 40
	}
	runAuto(t, rigtest.Nodes(3), 30*time.Second, objects, func(t *testing.T, s autoScene) {
		first, best := s.bucket().Plan, must.Have(plan.Choose(nodes, plan.Goal{}))
		stop := s.load(2, time.Second)
		defer stop()
		s.grow(nodes)
		grown := time.Since(s.began)
		if w := must.Have(admin.Nodes(s.ctx, s.p)).Wanted(s.bucket().ID); w == nil || w.To != best || w.Wait != wire.WaitRoster {
			t.Errorf("just after the last node was added, the leader wants %+v", w)
		}
		s.within(5*time.Minute, func() error { return s.follows(best) })
		stop()
		t.Logf("%d nodes after %v, and from %v to %v after %v", nodes, grown, first, best, time.Since(s.began))
		s.expectAll()
		s.Await(s.healthy)
		if c := s.bucket().LastChange; s.changes("node1") != 1 || c.From != first || c.Cause != cluster.RosterChanged || c.Nodes != nodes {
			t.Errorf("want one change, for the whole growth; the last is %+v", c)
		}
	})
}

func TestRemovingNodesShrinksAnAutoBucketsPlanIfItMay(t *testing.T) {
	runAuto(t, rigtest.Nodes(6), time.Minute, 4, func(t *testing.T, s autoScene) {
		_, err := admin.RosterChange{Remove: names{"node6"}}.Begin(s.ctx, s.p)
		s.wantKind(err, errkind.Invalid, "the plan of bucket fixed takes 6")
		s.must(admin.RemoveBucket(s.ctx, s.p, "fixed"))

		// On three nodes, a threshold of 3 would survive no failure.
		_, err = admin.RosterChange{Remove: names{"node4", "node5", "node6"}}.Begin(s.ctx, s.p)
		s.wantKind(err, errkind.Invalid, "the plan of bucket default takes 6")

		_, err = admin.RosterChange{Remove: names{"node6"}}.Begin(s.ctx, s.p)
		s.must(err)
		b := s.bucket()
		if b.Plan.N > 5 || b.Plan.Threshold != 3 || b.LastChange.Cause != cluster.RosterChanged {
			t.Fatalf("the bucket is %+v", b)
		}
		s.within(2*time.Minute, func() error { return s.follows(b.Plan) })
		s.Kill("node6")
		s.expectAll()
		s.Await(s.healthy)
	})
}

// fill fills the disks of some nodes, and waits until they say so.
func (s autoScene) fill(nodes names) (free func()) {
	var frees []func()
	for _, node := range nodes {
		frees = append(frees, s.FillDisk(node))
	}
	s.within(time.Minute, func() error {
		_, _ = s.b.Store(s.ctx, "probe", bytes.NewReader(rigtest.Data(100)), client.StoreOptions{}) // a node learns that it is full by writing
		for _, n := range must.Have(admin.Nodes(s.ctx, s.p)).Nodes {
			if slices.Contains(nodes, n.Name) && n.Report.FreeBytes > 0 {
				return fmt.Errorf("%s is not full", n.Name)
			}
		}
		return nil
	})
	return func() {
		for _, free := range frees {
			free()
		}
	}
}

func TestARemovalThatShrinksAnAutoBucketsPlanNeedsRoomUnlessTheNodeIsDestroyed(t *testing.T) {
	runAuto(t, rigtest.Nodes(6), time.Minute, 2, func(_ *testing.T, s autoScene) {
		s.must(admin.RemoveBucket(s.ctx, s.p, "fixed"))
		defer s.fill(s.Nodes()[3:5])()
		_, err := admin.RosterChange{Remove: names{"node6"}}.Begin(s.ctx, s.p)
		s.wantKind(err, errkind.CheckFailed, "would need a smaller plan")
		s.must(admin.RosterChange{Remove: names{"node6"}, Destroyed: true}.Check(s.ctx, s.p))
	})
}

func TestAFailedListingIsNotTakenForRoom(t *testing.T) {
	runAuto(t, rigtest.Nodes(6), time.Minute, 2, func(_ *testing.T, s autoScene) {
		s.must(admin.RemoveBucket(s.ctx, s.p, "fixed"))
		for _, node := range s.Nodes()[2:] {
			s.Kill(node)
		}
		s.wantKind(admin.RosterChange{Remove: names{"node6"}}.Check(s.ctx, s.p), errkind.Unavailable, "could not be listed")
	})
}

func TestAnAutomaticChangeWaitsForTheNodesThatItsPlanNeeds(t *testing.T) {
	o := rigtest.Nodes(7)
	o.Goal = plan.Goal{M: 2, N: 3, Replicas: 5, ReadQuorum: 3}
	for name, goal := range map[string]plan.Goal{
		"quorums": {M: 2, N: 3, Replicas: 3, ReadQuorum: 2},
		"ack":     {M: 5, N: 7, Replicas: 5, ReadQuorum: 3},
	} {
		t.Run(name, func(t *testing.T) {
			runAuto(t, o, 15*time.Second, 2, func(t *testing.T, s autoScene) {
				first, down := s.bucket().Plan, s.Nodes()[5:]
				for _, node := range down {
					s.Kill(node)
				}
				s.must(s.p.ChangeMap(s.ctx, func(m *cluster.Map) (*cluster.Map, error) {
					next := m.Next()
					next.BucketNamed(cluster.DefaultBucket).Goal = goal
					return next, nil
				}))
				var wanted *wire.WantedPlan
				s.within(time.Minute, func() error {
					if wanted = must.Have(admin.Nodes(s.ctx, s.p)).Wanted(s.bucket().ID); wanted == nil || wanted.Wait != wire.WaitNodes {
						return fmt.Errorf("the leader wants %+v for %+v", wanted, *s.bucket())
					}
					return nil
				})
				if now := s.bucket().Plan; now != first {
					t.Fatalf("%v became %v", first, now)
				}
				for _, node := range down {
					s.must(s.Cluster.Cluster.Start(s.ctx, node))
				}
				s.within(2*time.Minute, func() error { return s.follows(wanted.To) })
				s.expectAll()
			})
		})
	}
}

func TestAnAutomaticChangeWithoutRoomSaysSoAndFollowsOnceThereIs(t *testing.T) {
	o := rigtest.Nodes(6)
	o.Goal = plan.Goal{M: 2, N: 3}
	runAuto(t, o, 15*time.Second, 2, func(_ *testing.T, s autoScene) {
		free := s.fill(s.Nodes()[3:])
		s.must(s.p.ChangeMap(s.ctx, func(m *cluster.Map) (*cluster.Map, error) {
			next := m.Next()
			next.Buckets[0].Goal = plan.Goal{Replicas: m.Buckets[0].Plan.Replicas}
			return next, nil
		}))
		var wanted *wire.WantedPlan
		s.within(time.Minute, func() error {
			if wanted = must.Have(admin.Nodes(s.ctx, s.p)).Wanted(s.bucket().ID); wanted == nil || !strings.Contains(wanted.Refusal, "keeps its plan, because") {
				return fmt.Errorf("the leader wants %+v for %+v", wanted, *s.bucket())
			}
			return nil
		})
		free()
		s.within(2*time.Minute, func() error { return s.follows(wanted.To) })
		s.expectAll()
	})
}

func TestSettingAnAutoBucketAgainKeepsTheMeasuredP(t *testing.T) {
	o := rigtest.Nodes(7)
	o.Goal = plan.Goal{Target: 0.999}
	runAuto(t, o, time.Hour, 0, func(t *testing.T, s autoScene) {
		s.must(s.p.ChangeMap(s.ctx, func(m *cluster.Map) (*cluster.Map, error) {
			next := m.Next()
			next.Buckets[0].Basis.P = 0.95
			return next, nil
		}))
		for _, c := range []struct {
			goal    plan.Goal
			options []admin.BucketOption
			p       float64
		}{
			{o.Goal, nil, 0.95},
			{plan.Goal{Target: 0.998}, nil, 0.95},
			{plan.Goal{Target: 0.999, P: 0.98}, nil, 0.98},
			{o.Goal, []admin.BucketOption{admin.Auto(false)}, plan.DefaultP},
		} {
			r, _, err := admin.TryBucket(s.ctx, s.p, cluster.DefaultBucket, c.goal, c.options...)
			s.must(err)
			if want := must.Have(plan.Choose(7, plan.Goal{Target: c.goal.Target, P: c.p})); r.To != want || r.Bucket.Goal != c.goal {
				t.Errorf("the goal %+v gives %+v, want %v", c.goal, r.Bucket, want)
			}
		}
	})
}

// flake has two groups of nodes each lose one for half of the time, in outages of about that
// length, until stop is called.
func (s autoScene) flake(outage time.Duration) (stop func()) {
	ctx, cancel := context.WithCancel(s.ctx)
	var running sync.WaitGroup
	nodes := s.Nodes()[1:] // the first keeps a whole log
	for i, half := range [][]cluster.NodeName{nodes[:len(nodes)/2], nodes[len(nodes)/2:]} {
		rng := rand.New(rand.NewPCG(uint64(i), 1))
		running.Go(func() {
			for turn := 0; wait.Sleep(ctx, time.Duration(rng.Int64N(int64(2*outage)))) == nil; turn++ {
				node := half[turn%len(half)]
				if err := s.Cluster.Cluster.Kill(s.ctx, node); err != nil {
					s.t.Error(err)
				}
				_ = wait.Sleep(ctx, outage/2+time.Duration(rng.Int64N(int64(outage)))) // the node starts either way
				if err := s.Cluster.Cluster.Start(s.ctx, node); err != nil {
					s.t.Error(err)
				}
			}
		})
	}
	stop = func() { cancel(); running.Wait() }
	return stop
}

func TestAnAutoBucketOnFlakyNodesMeetsItsTargetAgainAndStays(t *testing.T) {
	tier.OnlyThorough(t)
	const trueP = 1 - 1.0/12 // on average one node is down
	o := rigtest.Nodes(12)
	// A slow pulse makes hours of history cheap.
	o.Timing = peers.Timing{HedgeDelay: 50 * time.Millisecond, StragglerWait: 10 * time.Second, IdleTimeout: 50 * time.Second}
	o.Upkeep = rig.Upkeep{Sweep: time.Minute}
	o.Goal = plan.Goal{Target: 0.995}
	runAuto(t, o, 0, 10, func(t *testing.T, s autoScene) {
		first, atTrueP := s.bucket().Plan, plan.Goal{Target: o.Goal.Target, P: trueP}
		meets := func(pl plan.Plan) bool {
			return s.p.Map().Roster().Predict(pl, atTrueP).Unavailability <= 1-o.Goal.Target
		}
		if meets(first) {
			t.Fatalf("%v meets the target on flaky nodes too", first)
		}
		stop := s.flake(3 * time.Minute)
		defer stop()
		for s.bucket().Plan == first && time.Since(s.began) < 3*time.Hour {
			time.Sleep(time.Minute)
		}
		changed := *s.bucket()
		t.Logf("from %v to %v after %v, for p = %.3f", first, changed.Plan, time.Since(s.began), changed.Basis.P)
		if !meets(changed.Plan) || changed.LastChange.Cause != cluster.MeasuredWorse || changed.Goal != o.Goal {
			t.Fatalf("the bucket is %+v", changed)
		}
		time.Sleep(2 * time.Hour) // twice the hold
		s.must(s.follows(changed.Plan))
		stop()
		s.AwaitReady()
		if a := must.Have(admin.Nodes(s.ctx, s.p)).Judge(*s.bucket()); a.MissesTarget || s.changes("node1") != 1 {
			t.Errorf("want one change, to a plan that status finds to meet the target: %+v", a)
		}
		s.expectAll()
	})
}
