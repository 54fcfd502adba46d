package heal_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// erased returns an error if a node of the roster still stores subshares of one of the dealings.
func (s scene) erased(dealings []format.ID) error {
	s.p.Refresh(s.t.Context(), s.p.Map())
	m := s.p.Map()
	q := &format.Query{Bucket: s.bucket, Holdings: cluster.AllPartitions()}
	for i, a := range peers.AskAll(s.t.Context(), s.p, time.Second, m.Names(), wire.Scan, m.Epoch, q) {
		if a.Err != nil {
			return a.Err
		}
		for _, entry := range a.Reply.Page.Entries {
			for _, held := range entry.Holdings {
				if slices.Contains(dealings, held.Holding.ID) {
					return fmt.Errorf("%s has old subshares of %q", m.Names()[i], entry.Name)
				}
			}
		}
	}
	return nil
}

func TestANodeThatLeavesTakesNoSeatOfADealingThatIsKept(t *testing.T) {
	for _, destroyed := range []bool{false, true} {
		o := brisk(7)
		o.Goal = plan.Goal{M: 2, N: 4}
		o.Upkeep.Away = 5 * time.Second
		run(t, o, func(t *testing.T, s scene) {
			// node1 is a former holder of some objects, and the holder of others and of uploads.
			expect := s.storeSmall(12)
			s.Kill("node1")
			s.Await(s.seatsWhole)
			s.Start("node1")
			s.AwaitReady()
			time.Sleep(10 * time.Second)
			for i := range 12 {
				s.Put(s.b, fmt.Sprint("later", i), nil)
				s.leaveUpload(fmt.Sprint("upload", i), rigtest.Data(10))
			}
			before := s.versions()
			if destroyed {
				s.Kill("node1")
			}
			s.changeRoster(admin.RosterChange{Remove: []cluster.NodeName{"node1"}, Destroyed: destroyed})

			var old []format.ID
			formerly := 0
			for id, v := range s.versions() {
				was := before[id]
				wasFormer := slices.ContainsFunc(was.Former, func(p format.Placement) bool { return p.Node == "node1" })
				if wasFormer {
					formerly++
				} else if !slices.Contains(was.Holders, "node1") {
					continue
				}
				old = append(old, was.Dealing)
				if v.Dealing == was.Dealing || v.Exposed {
					t.Errorf("%+v became %+v", was, v)
				}
			}
			if formerly == 0 || formerly == len(old) {
				t.Fatalf("node1 had seats of %d versions, and had given up %d", len(old), formerly)
			}
			s.Await(func() error { return s.erased(old) })
			s.Kill("node2")
			expect()
		})
	}
}

// refuseConversions loses every request for one, until it is ended.
func (s scene) refuseConversions() (end func()) {
	return s.Tap(func(_ context.Context, m *memory.Message) error {
		if m.Path == wire.Contribute.Path() || m.Path == wire.Convert.Path() {
			return errors.New("connection reset")
		}
		return nil
	})
}

func TestARefreshThatFailsDuringARemovalIsNotForgotten(t *testing.T) {
	o := brisk(5)
	o.Goal = plan.Goal{M: 2, N: 3, Replicas: 3, ReadQuorum: 2}
	o.Upkeep.Away = 5 * time.Second
	run(t, o, func(t *testing.T, s scene) {
		s.Put(s.b, "x", []byte("x"))
		before := s.version("x")
		// One node has given up its seat before the removal, and one does in it.
		s.Kill(before.Holders[0])
		s.Await(s.seatsWhole)
		for _, node := range before.Holders[:2] {
			dealing := s.version("x").Dealing
			end := s.refuseConversions()
			s.changeRoster(admin.RosterChange{Remove: []cluster.NodeName{node}})
			if v := s.version("x"); !v.Exposed || v.Dealing != dealing {
				t.Fatalf("the removal left %+v", v)
			}
			s.awaitExposed(1)
			end()
			s.awaitExposed(0)
			if v := s.version("x"); v.Exposed || v.Dealing == dealing {
				t.Fatalf("it became %+v", v)
			}
		}
		s.Expect(s.b, "x", []byte("x"))
	})
}

func (s scene) awaitExposed(want int64) {
	s.t.Helper()
	s.Await(func() error {
		status, err := admin.Nodes(s.t.Context(), s.p)
		if err != nil {
			return err
		}
		if tally, _ := status.Stewards(s.bucket); tally.Exposed != want || tally.Objects != 1 {
			return fmt.Errorf("the stewards count %+v", tally)
		}
		return nil
	})
}

const refreshPeriod = 80 * time.Second

// withASchedule runs a test on four nodes, whose bucket asks for a refresh in each period.
func withASchedule(t *testing.T, test func(*testing.T, scene)) {
	o := brisk(4)
	o.Goal = plan.Goal{M: 2, N: 4, Replicas: 3, ReadQuorum: 2}
	o.Upkeep.Sweep, o.Upkeep.Away, o.Upkeep.ScrubRest = 2*time.Second, 2*refreshPeriod, time.Hour
	run(t, o, func(t *testing.T, s scene) {
		s.succeed(admin.SetRefresh(t.Context(), s.p, cluster.DefaultBucket, refreshPeriod))
		test(t, s)
	})
}

func TestAScheduledRefreshComesOnceInEachPeriod(t *testing.T) {
	withASchedule(t, func(t *testing.T, s scene) {
		const objects = 40
		for i := range objects { // of every age
			s.Put(s.b, fmt.Sprint("o", i), []byte("x"))
			time.Sleep(refreshPeriod / objects)
		}
		scans, conversions := s.recording(wire.Scan.Path()), s.recording(wire.Convert.Path())
		time.Sleep(refreshPeriod)
		surveys := len(slices.DeleteFunc(scans(), func(m *memory.Message) bool { return m.Request != nil || m.From != "node1" || m.To != "node2" }))
		// In each slot one survey finds what is due, and another the old subshares.
		if surveys > 3*8 {
			t.Errorf("a steward made %d surveys in one period", surveys)
		}
		if refreshes := len(conversions()) / 2; refreshes < objects*7/8 || refreshes > objects*5/4 {
			t.Errorf("%d objects had %d refreshes in one period", objects, refreshes)
		}
		for _, v := range s.versions() {
			if age := time.Since(time.Unix(0, v.Reshared)); age > refreshPeriod+5*time.Second {
				t.Errorf("a dealing is %v old", age)
			}
		}
		s.Expect(s.b, "o0", []byte("x"))

		s.succeed(admin.SetRefresh(t.Context(), s.p, cluster.DefaultBucket, 0))
		time.Sleep(20 * time.Second)
		scans()
		if time.Sleep(refreshPeriod); len(scans()) > 0 {
			t.Error("the stewards survey a healthy bucket that has no schedule")
		}
	})
}

func TestAWrongDateNeitherBlocksNorRepeatsARefresh(t *testing.T) {
	withASchedule(t, func(t *testing.T, s scene) {
		dates := []int64{math.MaxInt64, math.MinInt64, 0, time.Now().Add(1000 * time.Hour).UnixNano()}
		for i, date := range dates {
			name := fmt.Sprint(i)
			s.Put(s.b, name, nil)
			v := s.version(name)
			v.Modified = date
			s.setRecord(name, format.Record{Current: v})
		}
		before := s.versions()
		time.Sleep(refreshPeriod + 10*time.Second)
		for id, v := range s.versions() {
			if refreshes := v.Revision - before[id].Revision; v.Reshared == 0 || refreshes > 2 {
				t.Errorf("the object of %d had %d refreshes", v.Modified, refreshes)
			}
		}
	})
}

func TestAScheduledRefreshWaitsForAHolderThatIsNotYetAway(t *testing.T) {
	withASchedule(t, func(t *testing.T, s scene) {
		s.Put(s.b, "x", []byte("x"))
		before := s.versions()
		s.Kill("node4")
		if time.Sleep(refreshPeriod * 3 / 2); s.reshared(before) > 0 {
			t.Error("it did not wait")
		}
		s.Start("node4")
		if time.Sleep(refreshPeriod / 4); s.reshared(before) != 1 {
			t.Error("it has not followed the holder's return")
		}
		s.succeed(s.seatsWhole())
	})
}

func TestASeatThatCannotLeaveADestroyedNodeCountsAsExposed(t *testing.T) {
	o := brisk(6)
	o.Goal = plan.Goal{M: 2, N: 5, Replicas: 5, ReadQuorum: 3}
	run(t, o, func(t *testing.T, s scene) {
		s.Put(s.b, "x", []byte("x"))
		before := s.version("x")
		spare := s.Nodes()[slices.IndexFunc(s.Nodes(), func(n cluster.NodeName) bool { return !slices.Contains(before.Holders, n) })]
		s.Kill(before.Holders[0], spare)
		_, err := admin.RosterChange{Remove: before.Holders[:1], Destroyed: true}.Begin(t.Context(), s.p)
		s.succeed(err)
		s.awaitExposed(1)
		if s.version("x").Dealing != before.Dealing {
			t.Error("it was reshared onto the destroyed node")
		}
		s.Start(spare)
		s.awaitExposed(0)
		if s.version("x").Dealing == before.Dealing {
			t.Error("it has its old dealing")
		}
	})
}

func TestAScheduledRefreshLeavesTheClientsTheirRoom(t *testing.T) {
	withASchedule(t, func(t *testing.T, s scene) {
		s.Put(s.b, "x", []byte("x"))
		time.Sleep(refreshPeriod * 5 / 4)
		before := s.versions()
		leave, free := s.ShareDisk("node4")
		leave(512 << 20) // ample for the subshares, but within the reserve
		if time.Sleep(refreshPeriod * 5 / 4); s.reshared(before) > 0 {
			t.Error("it took the clients' room")
		}
		free()
		if time.Sleep(refreshPeriod / 4); s.reshared(before) != 1 {
			t.Error("it has not gone on, now that there is room")
		}
	})
}
