package admin_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/node"
	"github.com/strew/strew/plan"
)

type names = []cluster.NodeName

// A scene is a cluster with some objects and an admin.
type scene struct {
	*rigtest.Cluster
	t       *testing.T
	ctx     context.Context
	p       *peers.Peers
	b       *client.Bucket
	objects []client.Stored
}

func run(t *testing.T, o memory.Options, objects int, test func(*testing.T, *scene)) {
	t.Helper()
	o.Upkeep = rig.Upkeep{Sweep: 2 * time.Second, Lease: 4 * time.Second, Grace: 4 * time.Second}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
		defer cancel()
		s := &scene{Cluster: c, t: t, ctx: ctx, b: c.Bucket(), p: c.Peers()}
		for i := range objects {
			s.objects = append(s.objects, c.Put(s.b, fmt.Sprint("o", i), rigtest.Data(3000+i)))
		}
		test(t, s)
	})
}

func (s *scene) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *scene) wantKind(err error, kind errkind.Kind, text string) {
	s.t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		s.t.Fatalf("err = %v, want %q of the kind %q", err, text, kind)
	}
}

// expectAll reads every object, as the same version, and returns them as they are now.
func (s *scene) expectAll() (now []client.Object) {
	s.t.Helper()
	for _, o := range s.objects {
		got := s.Expect(s.b, o.Name, rigtest.Data(int(o.Size)))
		if now = append(now, got); got.Version != o.Version || !got.Modified.Equal(o.Modified) {
			s.t.Fatalf("%+v became %+v", o, got)
		}
	}
	return now
}

func (s *scene) healthy() error {
	for f, err := range heal.Check(s.ctx, s.p, s.p.Map().Buckets[0].ID, "") {
		if err != nil {
			return err
		}
		if !f.Healthy() {
			return errors.Join(fmt.Errorf("%q is not healthy: %+v", f.Key.Name, f.Tally()), f.Err)
		}
	}
	return nil
}

// dealings returns the dealing of each object.
func (s *scene) dealings() map[format.Name]format.ID {
	s.t.Helper()
	dealings := map[format.Name]format.ID{}
	for listed, err := range records.List(s.ctx, s.p, s.p.Map().Buckets[0].ID, "", "", 0) {
		s.must(err)
		if v := listed.Record.Current; v != nil {
			dealings[listed.Name] = v.Dealing
		}
	}
	return dealings
}

// resharedSince counts the objects that have another dealing now.
func (s *scene) resharedSince(before map[format.Name]format.ID) (count int) {
	s.t.Helper()
	for name, dealing := range s.dealings() {
		if dealing != before[name] {
			count++
		}
	}
	return count
}

func (s *scene) change(c admin.RosterChange) {
	s.t.Helper()
	_, err := c.Begin(s.ctx, s.p)
	s.must(err)
	s.must(admin.AwaitChange(s.ctx, s.p, admin.Watcher{}))
}

func (s *scene) provision(count int) (nodes []cluster.Node) {
	for range count {
		nodes = append(nodes, s.Provision())
	}
	return nodes
}

func (s *scene) replan(goal plan.Goal) plan.Plan {
	s.t.Helper()
	r, err := admin.SetBucket(s.ctx, s.p, cluster.DefaultBucket, goal)
	s.must(err)
	_, err = admin.Migrate(s.ctx, s.p, cluster.DefaultBucket, admin.Watcher{}, heal.Migration{})
	s.must(err)
	return r.To
}

func (s *scene) status() *admin.Status {
	s.t.Helper()
	status, err := admin.Inspect(s.ctx, s.p)
	s.must(err)
	return status
}

// underLoad has a client write and read its own names until the function is called.
func (s *scene) underLoad() (stop func()) {
	var stopped atomic.Bool
	var load sync.WaitGroup
	b := s.Bucket()
	load.Go(func() {
		for i := 0; !stopped.Load(); i++ {
			name, data := fmt.Sprint("load", i%7), rigtest.Data(i)
			var got bytes.Buffer
			_, err := b.Store(s.ctx, name, bytes.NewReader(data), client.StoreOptions{})
			if err == nil {
				_, err = b.Get(s.ctx, name, &got, client.GetOptions{})
			}
			if err != nil || !bytes.Equal(got.Bytes(), data) {
				s.t.Errorf("operation %d under load: %v", i, err)
				return
			}
			rigtest.Millis(20)
		}
	})
	stop = func() {
		stopped.Store(true)
		load.Wait()
	}
	s.t.Cleanup(stop)
	return stop
}

func TestAClusterOutgrowsItsFirstNodesAndTakesABetterPlan(t *testing.T) {
	run(t, rigtest.Nodes(3), 30, func(t *testing.T, s *scene) {
		asleep, stop := s.Bucket(), s.underLoad()
		s.change(admin.RosterChange{Add: s.provision(1)})
		s.change(admin.RosterChange{Add: s.provision(8)})
		time.Sleep(6 * time.Second) // idle clients hear of the new nodes
		first := names{"node1", "node2", "node3"}
		s.change(admin.RosterChange{Remove: first})
		s.Kill(first...)

		status := s.status()
		advice := status.Advise(status.Map.Buckets[0])
		if advice.Better == nil || len(status.Nodes) != 9 {
			t.Fatalf("on %d nodes the advice is %+v", len(status.Nodes), advice)
		}
		better := s.replan(plan.Goal{})
		stop()
		for _, o := range s.expectAll() {
			if o.Plan != better || better != *advice.Better {
				t.Fatalf("%s follows %+v, want %+v", o.Name, o.Plan, better)
			}
		}
		if stored := s.Put(asleep, "late", []byte("x")); stored.Plan != better {
			t.Errorf("a client with an old map stored under %+v", stored.Plan)
		}
		s.Await(s.healthy)
	})
}

func TestADeadNodeCanBeReplaced(t *testing.T) {
	run(t, rigtest.Nodes(6), 20, func(_ *testing.T, s *scene) {
		s.Kill("node2")
		s.change(admin.RosterChange{Add: s.provision(1), Remove: names{"node2"}})
		s.Await(s.healthy)
		s.Kill("node1", "node3")
		s.expectAll()
	})
}

func TestARemovalResharesRatherThanShowANodeTwoSeats(t *testing.T) {
	for _, destroyed := range []bool{false, true} {
		run(t, rigtest.Nodes(6), 20, func(t *testing.T, s *scene) {
			// The seventh takes a seat of most objects, whose former holder is then
			// the only node that could take another.
			s.change(admin.RosterChange{Add: s.provision(1)})
			if destroyed {
				s.Kill("node1")
			}
			removal := admin.RosterChange{Remove: names{"node1"}, Destroyed: destroyed}
			before := s.dealings()
			s.change(removal)
			if s.resharedSince(before) == 0 {
				t.Error("nothing was reshared")
			}
			s.Await(s.healthy)
			s.Kill("node1", "node2", "node3")
			s.expectAll()
		})
	}
}

func TestReplacingADestroyedNodeResharesWhatLostItsRepairSetWithIt(t *testing.T) {
	o := rigtest.Nodes(6)
	o.Goal = plan.Goal{Scheme: plan.Share, N: 5, Threshold: 2, Replicas: 6, ReadQuorum: 3}
	run(t, o, 0, func(t *testing.T, s *scene) {
		holder := make(chan cluster.NodeName, 1)
		end := s.Tap(func(_ context.Context, m *memory.Message) error {
			var put wire.PutRequest
			if m.Request == nil && m.Path == wire.Put.Path() {
				if _, err := wire.Decode(m.Body, &put); err != nil {
					return err
				}
				switch put.Spans[0].Holding.Seat {
				case 1, 4:
					return errors.New("connection reset")
				case 3:
					if len(holder) == 0 {
						holder <- cluster.NodeName(m.To)
					}
				}
			}
			return nil
		})
		s.objects = append(s.objects, s.Put(s.b, "on three seats", rigtest.Data(10)))
		destroyed, before := <-holder, s.dealings()
		s.Kill(destroyed)
		end()
		s.change(admin.RosterChange{Remove: names{destroyed}, Destroyed: true, Add: s.provision(1)})
		if reshared := s.resharedSince(before); reshared != 1 {
			t.Errorf("%d objects were reshared", reshared)
		}
		s.Await(s.healthy)
		s.expectAll()
	})
}

func TestBadChangesAreRefusedAndChangeNothing(t *testing.T) {
	run(t, rigtest.Nodes(7), 3, func(t *testing.T, s *scene) {
		begin := func(c admin.RosterChange) error {
			_, err := c.Begin(s.ctx, s.p)
			return err
		}
		spare, epoch := s.provision(2), s.p.Map().Epoch
		twin := spare[0]
		twin.Name = "node1"
		s.wantKind(begin(admin.RosterChange{Add: []cluster.Node{twin}}), errkind.Invalid, "node1 already")
		s.wantKind(begin(admin.RosterChange{Remove: names{"node1", "node2"}}), errkind.Invalid, "would leave 5 nodes")
		s.wantKind(begin(admin.RosterChange{Remove: names{"nobody"}}), errkind.NotFound, "nobody")
		s.wantKind(begin(admin.RosterChange{Remove: names{"node1"}, Destroyed: true}), errkind.Invalid, "node1 answers")
		_, err := admin.SetBucket(s.ctx, s.p, "default", plan.Goal{Scheme: plan.Share})
		s.wantKind(err, errkind.Invalid, "keeps its scheme")
		_, err = admin.Recover(s.ctx, s.p, nil, false)
		s.wantKind(err, errkind.Condition, "nothing to recover")
		if s.status().Map.Epoch != epoch {
			t.Fatal("the map changed")
		}

		stall := s.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.Scan.Path() {
				return memory.ErrLost
			}
			return nil
		})
		s.must(begin(admin.RosterChange{Add: spare[:1]}))
		s.must(begin(admin.RosterChange{Add: spare[:1]})) // the same one again
		s.wantKind(begin(admin.RosterChange{Add: spare[1:]}), errkind.Condition, "under way")
		s.expectAll()
		stall()
		s.must(admin.AwaitChange(s.ctx, s.p, admin.Watcher{}))
	})
}

func TestWithoutAMajorityObjectsAreServedAndTheMapStays(t *testing.T) {
	o := rigtest.Nodes(5)
	o.Goal = plan.Goal{M: 1, N: 5, Threshold: 2, Replicas: 5, ReadQuorum: 1}
	run(t, o, 5, func(_ *testing.T, s *scene) {
		s.Kill(s.Nodes()...)
		s.Start("node4", "node5")
		s.expectAll()
		_, err := admin.CreateBucket(s.ctx, s.p, "more", plan.Goal{})
		s.wantKind(err, errkind.Unavailable, "majority")
	})
}

func TestGrowingNKeepsThePiecesAndAMigrationResumes(t *testing.T) {
	o := rigtest.Nodes(7)
	o.Goal = plan.Goal{M: 3, N: 4}
	run(t, o, 40, func(t *testing.T, s *scene) {
		ctx, interrupt := context.WithCancel(s.ctx)
		var pieces, requests atomic.Int64
		s.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Request == nil && m.Path == wire.Convert.Path() {
				time.Sleep(time.Duration(requests.Add(1)) * 500 * time.Millisecond) // so that the interruption comes in the middle
			}
			var req wire.PutRequest
			if m.Request == nil && m.Path == wire.Put.Path() {
				if _, err := wire.Decode(m.Body, &req); err != nil {
					return err
				}
				if h := req.Spans[len(req.Spans)-1].Holding; h.Kind == format.Piece && int(h.Seat) < o.Goal.N {
					pieces.Add(1)
				}
			}
			return nil
		})
		wider := plan.Goal{M: 3, N: 6, Replicas: 7, ReadQuorum: 3}
		r, work, err := admin.TryBucket(s.ctx, s.p, "default", wider)
		if s.must(err); work.Objects != 40 || work.Bytes < 40*2000 || work.Bytes > 40*2100 || r.After.Unavailability >= r.Before.Unavailability {
			t.Fatalf("the dry run says %+v, %+v", r, work)
		}
		_, err = admin.SetBucket(s.ctx, s.p, "default", wider)
		s.must(err)
		done, err := admin.Migrate(ctx, s.p, "default", admin.Watcher{}, heal.Migration{Progress: func(now heal.MigrationProgress) {
			if now.ObjectsDone > 0 {
				interrupt()
			}
		}})
		if err == nil || done.ObjectsDone == 40 || !s.status().Buckets[0].Migrating {
			t.Fatalf("the interruption left %+v, %v", done, err)
		}
		if m := s.p.Map(); m.SurvivesLoss(m.BucketNamed("default"), []cluster.NodeName{"node1", "node2"}) {
			t.Error("objects under (3, 4) are said to survive the loss of two disks")
		}
		s.expectAll()
		s.replan(wider)
		s.Await(s.healthy)
		if pieces.Load() > 0 || s.status().Buckets[0].Migrating {
			t.Errorf("%d pieces were sent again", pieces.Load())
		}
		s.Kill("node1", "node2", "node3")
		s.expectAll()

		s.Start("node1", "node2", "node3")
		narrower := s.replan(plan.Goal{M: 2, N: 3, Replicas: 3})
		for _, o := range s.expectAll() {
			if o.Plan != narrower {
				t.Fatalf("%s follows %+v", o.Name, o.Plan)
			}
		}
	})
}

func TestANodeThatSleptThroughLeavingAndRejoiningGroupsBringsNothingBack(t *testing.T) {
	o := rigtest.Nodes(5)
	o.Goal = plan.Goal{Scheme: plan.Replicate, Replicas: 3}
	run(t, o, 60, func(t *testing.T, s *scene) {
		s.Kill("node1")
		extra := s.provision(3)
		s.change(admin.RosterChange{Add: extra})
		for _, o := range s.objects {
			s.must(s.b.Remove(s.ctx, o.Name, client.RemoveOptions{}))
		}
		time.Sleep(time.Minute) // tombstones go where node1 is no longer a replica
		s.change(admin.RosterChange{Remove: names{extra[0].Name, extra[1].Name, extra[2].Name}})
		s.Start("node1")
		s.AwaitReady()
		time.Sleep(10 * time.Second)
		s.Kill("node2")
		for o, err := range s.b.List(s.ctx, "") {
			t.Fatalf("it lists %q, %v", o.Name, err)
		}
	})
}

func TestRecoveryGoesOnWithoutAMajorityAndSaysWhatWasLost(t *testing.T) {
	for _, wiped := range []bool{false, true} {
		o := rigtest.Nodes(7)
		o.Goal = plan.Goal{M: 2, N: 7, Threshold: 2, Replicas: 3}
		run(t, o, 60, func(t *testing.T, s *scene) {
			gone := names{"node1", "node2", "node3", "node4"}
			declared := gone
			if s.Kill(gone...); wiped {
				s.Wipe(gone...)
				time.Sleep(20 * time.Second)
				if n := s.status().Nodes[0]; !n.Report.Blocked || !strings.Contains(n.Report.Waiting, "majority") {
					t.Fatalf("a wiped node reports %+v", n.Report)
				}
				declared = nil
			} else {
				_, err := admin.Recover(s.ctx, s.p, gone[1:], false)
				s.wantKind(err, errkind.Unavailable, "node1 did not")
			}
			recovery, err := admin.Recover(s.ctx, s.p, declared, false)
			s.must(err)
			s.must(admin.AwaitChange(s.ctx, s.p, admin.Watcher{}))
			s.AwaitReady()

			var lost []format.Name
			s.objects = slices.DeleteFunc(s.objects, func(o client.Stored) bool {
				left := slices.DeleteFunc(slices.Clone(o.Replicas), func(n string) bool { return slices.Contains(gone, cluster.NodeName(n)) })
				if doubted := slices.Contains(recovery.Losses[0].Doubtful, format.Name(o.Name)); doubted != (len(left) == 1) {
					t.Errorf("%s has the replicas %v left, and is doubted: %v", o.Name, left, doubted)
				}
				if len(left) == 0 {
					lost = append(lost, format.Name(o.Name))
				}
				return len(left) == 0
			})
			if slices.Sort(lost); !slices.Equal(lost, recovery.Losses[0].Lost) || len(recovery.Replanned) > 0 == wiped {
				t.Errorf("it says %+v, and %v were lost", recovery, lost)
			}
			s.expectAll()
			_, err = admin.Migrate(s.ctx, s.p, "default", admin.Watcher{}, heal.Migration{})
			s.must(err)
			_, err = admin.CreateBucket(s.ctx, s.p, "more", plan.Goal{})
			s.must(err)
			s.repairAll()
			s.Await(s.healthy)
		})
	}
}

func (s *scene) repairAll() {
	s.t.Helper()
	_, err := heal.Repair{Bucket: s.p.Map().Buckets[0].ID, Redeal: true}.Run(s.ctx, s.p)
	s.must(err)
}

func TestAChangeThatLacksItsOldReplicasWaitsForAnAdminsWord(t *testing.T) {
	o := rigtest.Nodes(5)
	o.Goal = plan.Goal{Scheme: plan.Replicate, Replicas: 3, ReadQuorum: 1}
	run(t, o, 20, func(t *testing.T, s *scene) {
		s.Kill("node5")
		_, err := admin.RosterChange{Remove: names{"node5"}}.Begin(s.ctx, s.p)
		s.must(err)
		time.Sleep(30 * time.Second)
		progress, underWay := s.status().Progress()
		if !underWay || progress.Stage != admin.MovingRecords || !strings.Contains(strings.Join(progress.Obstacles, ""), "--destroyed") {
			t.Fatalf("%+v", progress)
		}
		s.change(admin.RosterChange{Remove: names{"node5"}, Destroyed: true})
		s.expectAll()
		s.Await(s.healthy)
	})
}

func TestANodeMayComeBackAtAnotherAddress(t *testing.T) {
	var moved atomic.Bool
	o := rigtest.Nodes(3)
	o.Configure = func(name cluster.NodeName, c *node.Config) {
		if name == "node2" && moved.Load() {
			c.Advertise, c.GossipAdvertise = "127.0.9.9:7000", "127.0.9.9:7001"
		}
	}
	run(t, o, 5, func(t *testing.T, s *scene) {
		s.Stop("node2")
		moved.Store(true)
		s.Start("node2")
		s.AwaitReady()
		s.Kill("node1")
		if s.expectAll(); s.status().Nodes[1].Addr != "127.0.9.9:7000" {
			t.Errorf("the map has %+v", s.status().Nodes[1].Node)
		}
	})
}

func TestSeatsGoBackToAZoneThatWasDown(t *testing.T) {
	o := rigtest.Nodes(9)
	o.Zones, o.Goal = []cluster.Zone{"a", "b", "c"}, plan.Goal{M: 4, N: 6, Replicas: 5, ReadQuorum: 3}
	run(t, o, 5, func(t *testing.T, s *scene) {
		zone := func(first int) names { return names{s.Nodes()[first], s.Nodes()[first+3], s.Nodes()[first+6]} }
		if survives := s.p.Map().Roster().Survives(s.p.Map().Buckets[0].Plan); survives.ReadZones == 0 || survives.WriteZones == 0 {
			t.Fatalf("the plan does not survive a zone: %+v", survives)
		}
		s.Kill(zone(0)...)
		for i := range 10 {
			s.objects = append(s.objects, s.Put(s.b, fmt.Sprint("crowded", i), rigtest.Data(i)))
		}
		s.Start(zone(0)...)
		time.Sleep(time.Minute)
		for first := range 3 {
			s.Pause(zone(first)...)
			s.expectAll()
			s.Resume(zone(first)...)
		}
	})
}

func TestStatusAndCanStopFollowTheWorstObject(t *testing.T) {
	run(t, rigtest.Nodes(7), 30, func(t *testing.T, s *scene) {
		canStop := func(nodes ...cluster.NodeName) bool {
			reasons, err := admin.CanStop(s.ctx, s.p, nodes)
			s.must(err)
			return len(reasons) == 0
		}
		for down, node := range s.Nodes()[:4] {
			b := s.status().Buckets[0]
			if b.Objects == 0 || b.Margin != 2-down || (b.Degraded > 0) != (down > 0) || canStop(node) != (down < 2) {
				t.Fatalf("with %d nodes down: %+v, and another can stop: %v", down, b.Health, canStop(node))
			}
			s.Kill(node)
		}
		s.Start(s.Nodes()[:4]...)
		s.AwaitReady()
		if !canStop("node1", "node2") || canStop("node1", "node2", "node3") {
			t.Error("a healthy cluster can stop two nodes, and not three")
		}
	})
}

func TestMeasuredAvailabilityIsTheTrueShare(t *testing.T) {
	o := rigtest.Nodes(5)
	o.Goal.Target = 0.999
	run(t, o, 0, func(t *testing.T, s *scene) {
		time.Sleep(5 * time.Second)
		if p := s.status().MeasuredAll().Cautious(0.99); p != 0.99 {
			t.Errorf("five good seconds make p %v", p)
		}
		for range 5 {
			s.Kill("node1")
			time.Sleep(10 * time.Second)
			s.Start("node1")
			time.Sleep(29 * time.Second)
		}
		// What node2 fails to see while it is cut off is not the others' downtime.
		s.must(s.Disconnect(s.ctx, "node2"))
		time.Sleep(50 * time.Second)
		s.must(s.Reconnect(s.ctx, "node2"))
		s.AwaitReady()

		status := s.status()
		for node, want := range map[cluster.NodeName]float64{"node1": 0.8, "node2": 0.8, "node3": 1} {
			if m := status.Measured(node); m.Share < want-m.Error || m.Share > want+m.Error || m.Error > 0.06 || m.Low > want || m.High < want {
				t.Errorf("%s: %+v, want %v", node, m, want)
			}
		}
		if p := status.MeasuredAll().Cautious(0.99); p > 0.93 {
			t.Errorf("such a history makes p %v", p)
		}
	})
}
