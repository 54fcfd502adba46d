package heal_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// setPlan is strew bucket set, interrupted as soon as it has changed the map.
func (s scene) setPlan(goal plan.Goal) admin.Replan {
	s.t.Helper()
	r, err := admin.SetBucket(s.t.Context(), s.p, cluster.DefaultBucket, goal)
	s.succeed(err)
	return r
}

func (s scene) isMigrating() bool {
	s.p.Refresh(s.t.Context(), s.p.Map())
	return s.p.Map().Bucket(s.bucket).Migrating
}

// awaitMigrated waits for the nodes to end the migration, and checks that they were right to.
func (s scene) awaitMigrated() {
	s.t.Helper()
	s.Await(func() error {
		if s.isMigrating() || s.p.Map().Moving() {
			return fmt.Errorf("it is still migrating, past %+v", s.migrationObstacles())
		}
		return nil
	})
	b := s.p.Map().Bucket(s.bucket)
	if left := must.Have(heal.Estimate(s.t.Context(), s.p, b, b.Plan)); left.Objects > 0 {
		s.t.Fatalf("the migration ended with %d objects left", left.Objects)
	}
}

func (s scene) migrationObstacles() wire.Obstacles {
	status := must.Have(admin.Nodes(s.t.Context(), s.p))
	return slices.DeleteFunc(status.Obstacles(s.bucket), func(o wire.Obstacle) bool { return !o.Cause.IsOffPlan() })
}

// holdConversions keeps each from starting until it is released.
func (s scene) holdConversions() (release func()) {
	released := make(chan struct{})
	s.Tap(func(ctx context.Context, m *memory.Message) error {
		if m.Request == nil && m.Path == wire.Convert.Path() {
			select {
			case <-released:
			case <-ctx.Done():
			}
		}
		return nil
	})
	return func() { close(released) }
}

func (s scene) revise(v *format.Version, name string, edit func(*format.Version)) {
	s.t.Helper()
	next := v.Clone()
	edit(next)
	s.succeed(objects.Revise(s.t.Context(), s.p, s.key(name), v, next, nil))
}

func (s scene) pending(name string) *format.Version {
	return must.Have(records.Read(s.t.Context(), s.p, s.key(name))).Record.Pending[0]
}

func TestTheNodesMigrateABucketAlone(t *testing.T) {
	for name, c := range map[string]struct{ from, to plan.Goal }{
		"n grows":        {plan.Goal{M: 2, N: 3}, plan.Goal{M: 2, N: 5}},
		"n shrinks":      {plan.Goal{M: 2, N: 5}, plan.Goal{M: 2, N: 3}},
		"m and g change": {plan.Goal{M: 2, N: 4, Replicas: 3}, plan.Goal{M: 3, N: 5, Replicas: 5}},
		"τ changes":      {plan.Goal{M: 3, N: 5, Threshold: 2}, plan.Goal{M: 3, N: 5, Threshold: 3}},
		"share":          {plan.Goal{Scheme: plan.Share, N: 3, Threshold: 2}, plan.Goal{Scheme: plan.Share, N: 5, Threshold: 3}},
		"replicate":      {plan.Goal{Scheme: plan.Replicate, Replicas: 3}, plan.Goal{Scheme: plan.Replicate, Replicas: 5}},
	} {
		t.Run(name, func(t *testing.T) {
			o := brisk(5)
			o.Goal = c.from
			run(t, o, func(t *testing.T, s scene) {
				before := map[int]*format.Version{}
				for _, size := range []int{0, 1, 5000, 60_000} {
					s.Put(s.b, fmt.Sprint(size), rigtest.Data(size))
					before[size] = s.version(fmt.Sprint(size))
				}
				r := s.setPlan(c.to)
				s.awaitMigrated()
				for size, old := range before {
					s.Expect(s.b, fmt.Sprint(size), rigtest.Data(size))
					v := s.version(fmt.Sprint(size))
					if v.ID != old.ID || v.Plan(r.To) != r.To || v.OffPlan {
						t.Errorf("%+v became %+v", old, v)
					}
					if piecesStay := old.M == v.M && len(old.Holders) <= len(v.Holders); piecesStay && !slices.Equal(old.Holders, v.Holders[:len(old.Holders)]) {
						t.Errorf("the holders %v became %v", old.Holders, v.Holders)
					}
				}
				s.Await(s.healthy)
			})
		})
	}
}

func onFourNodes(t *testing.T, test func(*testing.T, scene)) {
	o := brisk(4)
	o.Goal = onFour(2)
	run(t, o, test)
}

func TestAMigrationOutlastsARestartOfEveryNode(t *testing.T) {
	onFourNodes(t, func(_ *testing.T, s scene) {
		expect := s.fill(8)
		begun := make(chan struct{})
		var once sync.Once
		end := s.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path != wire.Receive.Path() {
				return nil
			}
			once.Do(func() { close(begun) })
			return errors.New("connection reset")
		})
		s.setPlan(onFour(3))
		<-begun
		all := s.p.Map().Names()
		s.Kill(all...)
		end()
		s.Start(all...)
		s.AwaitReady()
		s.awaitMigrated()
		expect()
		s.awaitLeftovers(8*3, s.seatHoldings(8))
	})
}

// seatHoldings counts the holdings that the objects of fill should have.
func (s scene) seatHoldings(count int) (holdings int) {
	for i := range count {
		v := s.version(fmt.Sprint("o", i))
		for _, span := range v.Seat(0) {
			if span.Count > 0 {
				holdings += len(v.Holders)
			}
		}
	}
	return holdings
}

func TestAMigrationLosesNoRacingWrite(t *testing.T) {
	onFourNodes(t, func(_ *testing.T, s scene) {
		const names = 6
		sizes := map[string]int{}
		put := func(i int) {
			name := fmt.Sprint("o", i%names)
			sizes[name] = 1000 + i
			s.Put(s.b, name, rigtest.Data(sizes[name]))
		}
		for i := range names {
			put(i)
		}

		// Half of the objects are replaced while their new dealings are being made.
		begun, replaced := make(chan struct{}), make(chan struct{})
		var once sync.Once
		s.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.Receive.Path() {
				once.Do(func() { close(begun) })
				<-replaced
			}
			return nil
		})
		s.setPlan(onFour(3))
		<-begun
		for i := range names / 2 {
			put(names + i)
		}
		close(replaced)
		s.awaitMigrated()
		for name, size := range sizes {
			s.Expect(s.b, name, rigtest.Data(size))
		}
	})
}

func TestAPlanThatComesBackIsMigratedToAgain(t *testing.T) {
	onFourNodes(t, func(t *testing.T, s scene) {
		s.setPlan(onFour(3))
		s.awaitMigrated()
		release := s.holdConversions()
		s.setPlan(onFour(2))
		expect := s.fill(4)
		s.setPlan(onFour(3))
		time.Sleep(5 * time.Second)
		if !s.isMigrating() {
			t.Error("the migration ended on the reports of an earlier one")
		}
		release()
		s.awaitMigrated()
		expect()
	})
}

func TestRepairsGoOnBesideASlowConversion(t *testing.T) {
	onFourNodes(t, func(t *testing.T, s scene) {
		expect := s.fill(6)
		release := s.holdConversions()
		s.setPlan(onFour(3))
		time.Sleep(2 * time.Second)
		s.Kill("node4")
		s.Wipe("node4")
		began := time.Now()
		s.AwaitReady()
		s.Await(s.healthy)
		if waited := time.Since(began); waited > 30*time.Second || !s.isMigrating() {
			t.Errorf("the repairs ended after %v of virtual time", waited)
		}
		release()
		s.awaitMigrated()
		expect()
	})
}

func TestAMigrationThatKeepsFailingSaysSoAndBacksOff(t *testing.T) {
	o := brisk(4)
	o.Goal, o.Upkeep.Lease = onFour(2), 40*time.Second
	run(t, o, func(t *testing.T, s scene) {
		s.Put(s.b, "x", rigtest.Data(1000))
		attempts := s.recording(wire.Convert.Path())
		end := s.withhold(0, 1)
		s.setPlan(onFour(3))
		var failed []format.Name
		began := time.Now()
		done, err := admin.Migrate(t.Context(), s.p, cluster.DefaultBucket, admin.Watcher{}, heal.Migration{Failed: func(name format.Name, _ error) { failed = append(failed, name) }})
		if !errors.Is(err, errkind.Unavailable) || !strings.Contains(err.Error(), "go on by themselves") || done.Failed != 1 || !slices.Equal(failed, []format.Name{"x"}) {
			t.Errorf("got %+v, %v, and %q failed", done, err, failed)
		}
		// The pauses are 1, 2, 4, 8 and 16 s, and then 20 s. Each attempt is a request and a reply.
		if n, took := len(attempts())/2, time.Since(began); n < 2 || n > 6+int(took/(20*time.Second)) {
			t.Errorf("there were %d attempts in %v", n, took)
		}
		end()
		s.awaitMigrated()
		if obstacles := s.migrationObstacles(); len(obstacles) > 0 {
			t.Errorf("status still has %+v", obstacles)
		}
	})
}

func TestALostObjectDoesNotHoldUpAMigrationButFailsTheCommand(t *testing.T) {
	o := brisk(5)
	o.Goal = plan.Goal{M: 2, N: 3, Replicas: 5, ReadQuorum: 3}
	run(t, o, func(t *testing.T, s scene) {
		s.Put(s.b, "lost", rigtest.Data(1000))
		s.Put(s.b, "whole", rigtest.Data(2000))
		s.revise(s.version("lost"), "lost", func(v *format.Version) { v.Dealing = format.NewID() })
		r := s.setPlan(plan.Goal{M: 3, N: 5, Replicas: 5, ReadQuorum: 3})
		done, err := admin.Migrate(t.Context(), s.p, cluster.DefaultBucket, admin.Watcher{}, heal.Migration{Work: r.Work})
		if !errors.Is(err, errkind.Damaged) || done.ObjectsDone != 1 || done.Failed != 1 || s.isMigrating() || s.version("whole").M != 3 {
			t.Errorf("got %+v, %v", done, err)
		}
	})
}

func TestFallbackVersionsAreRecodedWhenTheZoneReturns(t *testing.T) {
	o := brisk(9)
	o.Zones, o.Upkeep.Away = []cluster.Zone{"a", "b", "c"}, time.Hour
	o.Goal = plan.Goal{M: 4, N: 6, Replicas: 5, ReadQuorum: 3}
	run(t, o, func(t *testing.T, s scene) {
		zone := []cluster.NodeName{"node1", "node4", "node7"}
		s.Kill(zone...)
		names := []string{"flagged", "unflagged"}
		for _, name := range names {
			s.Put(s.b, name, rigtest.Data(50_000))
		}
		s.revise(s.version("unflagged"), "unflagged", func(v *format.Version) { v.OffPlan = false }) // as the first release stores it

		// The other zones have nodes enough for the plan, and would be crowded.
		time.Sleep(15 * time.Second)
		tally, _ := must.Have(admin.Nodes(t.Context(), s.p)).Stewards(s.bucket)
		if obstacles := s.migrationObstacles(); tally.OffPlan != 2 || len(obstacles) > 0 {
			t.Errorf("with the zone down, status has %+v and %+v", tally, obstacles)
		}

		s.Start(zone...)
		for _, name := range names {
			s.Await(func() error {
				if v := s.version(name); v.M != 4 || v.OffPlan || v.Crowded {
					return fmt.Errorf("%s is %+v", name, v)
				}
				return nil
			})
			s.Expect(s.b, name, rigtest.Data(50_000))
		}
		s.Await(s.healthy)
	})
}

func TestAStaleOffPlanFlagIsCleared(t *testing.T) {
	onFourNodes(t, func(_ *testing.T, s scene) {
		s.Put(s.b, "x", rigtest.Data(1000))
		old := s.version("x")
		s.revise(old, "x", func(v *format.Version) { v.OffPlan = true })
		s.Await(func() error {
			if v := s.version("x"); v.OffPlan || v.Dealing != old.Dealing {
				return fmt.Errorf("it is %+v", v)
			}
			return nil
		})
	})
}

func TestAQuietUploadIsRecodedAndThenCompleted(t *testing.T) {
	o := brisk(4)
	o.Goal, o.Upkeep.Lease = onFour(2), 20*time.Second
	run(t, o, func(t *testing.T, s scene) {
		ctx, parts := t.Context(), [][]byte{rigtest.Data(70_000), rigtest.Data(1000)}
		id := s.leaveUpload("x", parts...).ID
		s.leaveUpload("released", parts...)
		s.revise(s.pending("released"), "released", func(v *format.Version) { v.Recodable = false })
		s.setPlan(onFour(3))
		s.awaitMigrated()
		if s.pending("x").M != 2 {
			t.Error("an upload was recoded while it was in use")
		}
		s.Await(func() error {
			if v := s.pending("x"); v.M != 3 {
				return fmt.Errorf("it is %+v", v)
			}
			return nil
		})
		time.Sleep(o.Upkeep.Lease)
		if s.pending("released").M != 2 {
			t.Error("an upload of the first release was recoded")
		}

		up := must.Have(multipart.New(s.p).Open(ctx, s.key("x"), id))
		if note, err := up.Note(up.Version.Parts[1]); err != nil || string(note) != "note 2" {
			t.Errorf("the note is %q, %v", note, err)
		}
		must.Have(up.Complete(ctx, nil, func(v *format.Version, _ *cluster.Bucket) ([]format.Part, map[string]string, error) {
			return v.Parts, nil, nil
		}))
		s.Expect(s.b, "x", bytes.Join(parts, nil))
	})
}

func TestADestroyedNodeIsRemovedDuringAMigrationToFewerSeats(t *testing.T) {
	o := brisk(5)
	o.Goal = plan.Goal{M: 3, N: 5, Threshold: 2, Replicas: 3, ReadQuorum: 2}
	run(t, o, func(t *testing.T, s scene) {
		expect := s.fill(6)
		release := s.holdConversions()
		s.setPlan(onFour(2))
		s.Kill("node5")
		must.Have(admin.RosterChange{Remove: []cluster.NodeName{"node5"}, Destroyed: true}.Begin(t.Context(), s.p))
		release()
		s.awaitMigrated()
		s.Await(s.healthy)
		expect()
	})
}

// A client of the first release that commits after a migration has ended sets no flag.
func TestBucketSetFindsObjectsThatAMigrationHasLeft(t *testing.T) {
	onFourNodes(t, func(t *testing.T, s scene) {
		expect := s.fill(4)
		time.Sleep(5 * time.Second)
		pl := must.Have(cluster.ChoosePlan(s.p.Map().Roster(), onFour(3)))
		s.succeed(s.p.ChangeMap(t.Context(), func(m *cluster.Map) (*cluster.Map, error) {
			if m.Bucket(s.bucket).Plan == pl {
				return nil, nil
			}
			next := m.Next()
			next.Bucket(s.bucket).Plan = pl
			return next, nil
		}))
		done, err := admin.Migrate(t.Context(), s.p, cluster.DefaultBucket, admin.Watcher{}, heal.Migration{})
		if err != nil || done.ObjectsDone != 4 || done.BytesDone != done.Bytes {
			t.Errorf("got %+v, %v", done, err)
		}
		s.awaitMigrated()
		expect()
	})
}
