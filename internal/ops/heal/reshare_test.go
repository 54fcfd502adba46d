package heal_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
)

// storeSmall stores objects that fit any scheme, and returns a function that reads them all.
func (s scene) storeSmall(count int) (expect func()) {
	for i := range count {
		s.Put(s.b, fmt.Sprint("o", i), rigtest.Data(100+i))
	}
	return func() {
		s.t.Helper()
		for i := range count {
			s.Expect(s.b, fmt.Sprint("o", i), rigtest.Data(100+i))
		}
	}
}

// findings surveys the bucket, without the rereading that would find damage for the nodes.
func (s scene) findings() (all []*heal.Finding) {
	s.t.Helper()
	for f, err := range (heal.Survey{Bucket: s.bucket, Partitions: cluster.AllPartitions()}).Findings(s.t.Context(), s.p) {
		s.succeed(err)
		s.succeed(f.Err)
		all = append(all, f)
	}
	return all
}

// versions returns all of the bucket's, uploads included.
func (s scene) versions() map[format.ID]*format.Version {
	s.t.Helper()
	all := map[format.ID]*format.Version{}
	for _, f := range s.findings() {
		for _, v := range f.Record.Versions() {
			all[v.ID] = v
		}
	}
	return all
}

// seatsWhole returns an error unless every seat is whole on a node that answers.
func (s scene) seatsWhole() error {
	for _, f := range s.findings() {
		if len(f.Seats) > 0 {
			return fmt.Errorf("seat %d of %q is not whole on %s", f.Seats[0].Seat, f.Key.Name, f.Seats[0].Holder())
		}
	}
	return nil
}

// reshared counts the versions whose dealing is no longer the one in before.
func (s scene) reshared(before map[format.ID]*format.Version) (count int) {
	s.t.Helper()
	for id, v := range s.versions() {
		if v.Dealing != before[id].Dealing {
			count++
		}
	}
	return count
}

func TestTenOutagesInARowEndWithEverySeatOnALiveNode(t *testing.T) {
	for name, goal := range map[string]plan.Goal{"disperse": {}, "share": {Scheme: plan.Share, N: 6, Threshold: 3}} {
		t.Run(name, func(t *testing.T) {
			if goal.Scheme == plan.Share {
				tier.OnlyThorough(t)
			}
			o := brisk(7)
			o.Goal = goal
			o.Upkeep.Away, o.Upkeep.Sweep, o.Upkeep.ScrubRest = 5*time.Second, 2*time.Second, time.Hour
			run(t, o, func(t *testing.T, s scene) {
				objects := 7
				if tier.Thorough() {
					objects = 70
				}
				expect := s.storeSmall(objects)
				reshared := 0
				for outage := range 10 {
					node, before := s.Nodes()[outage%7], s.versions()
					s.Kill(node)
					time.Sleep(15 * time.Second)
					if err := s.seatsWhole(); err != nil {
						t.Fatalf("in outage %d: %v", outage+1, err)
					}
					if reshared += s.reshared(before); outage == 0 && reshared > 0 {
						t.Error("the nodes reshared where the paper's repair would have done")
					}
					s.Start(node)
					s.AwaitReady()
				}
				if reshared == 0 {
					t.Error("no outage called for a new dealing")
				}
				s.Kill("node5", "node6")
				expect()
			})
		})
	}
}

// fano has each subshare in three of seven seats, and any two seats give the secret.
var fano = plan.Goal{M: 2, N: 7, Threshold: 2, Design: "projective:2", Replicas: 7}

// seatsWithFirstSubshare returns three seats of which none has a repair set without the others.
func seatsWithFirstSubshare(v *format.Version) (seats []int) {
	for seat := range v.Holders {
		if slices.Contains(v.Sharing().Block(seat), 0) {
			seats = append(seats, seat)
		}
	}
	return seats
}

func TestStewardsReshareWhereNoRepairSetIsLeft(t *testing.T) {
	o := brisk(7)
	o.Goal = fano
	run(t, o, func(t *testing.T, s scene) {
		s.Put(s.b, "first", nil)
		lost := seatsWithFirstSubshare(s.version("first"))
		end := s.withhold(lost...)
		s.Put(s.b, "x", []byte("secret"))
		before := s.version("x")
		end()
		s.Await(s.seatsWhole)
		if s.version("x").Dealing == before.Dealing {
			t.Error("it has its old dealing")
		}
		s.expectHealthy()
		s.Expect(s.b, "x", []byte("secret"))
	})
}

func TestStewardsDoNotWaitForARepairSetThatIsAway(t *testing.T) {
	o := brisk(10)
	o.Goal = fano
	run(t, o, func(_ *testing.T, s scene) {
		s.Put(s.b, "x", []byte("secret"))
		before := s.version("x")
		for _, seat := range seatsWithFirstSubshare(before) {
			s.Kill(before.Holders[seat])
		}
		s.Await(s.seatsWhole)
		s.Expect(s.b, "x", []byte("secret"))
	})
}

func TestTwoStewardsAtOnceReshareWithoutHarm(t *testing.T) {
	o := idle(7)
	o.Upkeep.Away = 5 * time.Second
	run(t, o, func(t *testing.T, s scene) {
		expect := s.storeSmall(10)
		conversions := s.recording(wire.Convert.Path())
		for _, node := range []cluster.NodeName{"node1", "node2"} {
			s.Kill(node)
			time.Sleep(40 * time.Second)
			var repairs sync.WaitGroup
			for _, self := range s.Nodes()[2:] {
				p := s.PeersAs(s.NodeCredential(self))
				p.SetAway([]cluster.NodeName{node})
				// Each takes all the others for dead, so every partition has several stewards.
				steward := &heal.Steward{
					Peers: p, Self: self, Alive: func(n cluster.NodeName) bool { return n == self }, Busy: func() bool { return false },
					Lease: time.Minute, Interval: time.Second, Log: slog.New(slog.DiscardHandler),
				}
				repairs.Go(func() {
					for range 5 {
						time.Sleep(steward.Sweep(t.Context()))
					}
				})
			}
			repairs.Wait()
			s.succeed(s.seatsWhole())
			s.Start(node)
			s.AwaitReady()
		}
		asked, raced := map[format.Name]bool{}, false
		for _, m := range conversions() {
			if m.Request == nil {
				name := decode[wire.ConvertRequest](m).Conversions[0].Name
				raced = raced || asked[name]
				asked[name] = true
			}
		}
		if !raced {
			t.Error("no two stewards reshared one object")
		}
		s.Kill("node5", "node6")
		expect()
	})
}

func TestWithFewerThanTheThresholdAnObjectIsReportedAndLeftUntouched(t *testing.T) {
	o := brisk(5)
	o.Goal = plan.Goal{Scheme: plan.Share, N: 4, Threshold: 3, Replicas: 5, ReadQuorum: 3}
	run(t, o, func(t *testing.T, s scene) {
		s.Put(s.b, "x", []byte("secret"))
		before := s.version("x")
		conversions := s.recording(wire.Convert.Path())
		s.Kill(before.Holders[:2]...)
		time.Sleep(time.Minute)
		if o := s.repair(heal.Repair{Redeal: true})[0]; o.Redealt || !errors.Is(o.Err, errkind.Unavailable) {
			t.Errorf("%+v", o)
		}
		status, err := admin.Nodes(t.Context(), s.p)
		s.succeed(err)
		if tally, _ := status.Stewards(s.bucket); tally.Lost != 1 {
			t.Errorf("the stewards count %+v", tally)
		}
		after := s.version("x")
		if len(conversions()) > 0 || after.Dealing != before.Dealing || !slices.Equal(after.Holders, before.Holders) {
			t.Errorf("a conversion was tried, or it became %+v", after)
		}
		s.Start(before.Holders[:2]...)
		s.Await(s.seatsWhole)
		s.Expect(s.b, "x", []byte("secret"))
	})
}

func TestAHopelessResharingIsNamedAndNotBegun(t *testing.T) {
	o := brisk(7)
	o.Goal = fano
	run(t, o, func(t *testing.T, s scene) {
		s.Put(s.b, "first", nil)
		lost := seatsWithFirstSubshare(s.version("first"))
		allowRepairs, end := s.refuseRepairs(), s.withhold(lost...)
		s.Put(s.b, "x", []byte("secret"))
		end()
		// Four whole seats, and only three nodes with room for a new dealing.
		conversions := s.recording(wire.Convert.Path())
		var frees []func()
		for seat, holder := range s.version("x").Holders {
			if !slices.Contains(lost, seat) {
				leave, free := s.ShareDisk(holder)
				leave(0)
				frees = append(frees, free)
			}
		}
		time.Sleep(20 * time.Second)
		conversions()
		allowRepairs()
		s.awaitReport(`"x"`, "no room on", "strew cluster add")
		if len(conversions()) > 0 {
			t.Error("it was begun")
		}
		for _, free := range frees {
			free()
		}
		s.Await(s.seatsWhole)
	})
}

func TestASeatGoesBackToItsReturnedHolderRatherThanToASpare(t *testing.T) {
	o := brisk(7)
	o.Goal = plan.Goal{M: 2, N: 4}
	o.Upkeep.Away = 5 * time.Second
	run(t, o, func(t *testing.T, s scene) {
		// The first choice is down at the store, so it outranks the holder that will return.
		// A store that tries it, not yet knowing that it is down, makes it a former holder
		// and no spare. Such an object is passed over.
		var name string
		s.Kill("node7")
		for i := 0; name == ""; i++ {
			s.Put(s.b, fmt.Sprint("o", i), nil)
			v := s.version(fmt.Sprint("o", i))
			if s.p.Map().Rank(v.ID[:], 4)[0].Name == "node7" && len(v.Former) == 0 {
				name = fmt.Sprint("o", i)
			}
		}
		first := s.version(name).Holders[0]
		s.Kill(first)
		s.Await(s.seatsWhole)
		s.Start(first, "node7")
		s.AwaitReady()
		moved := s.version(name)
		if !slices.Equal(moved.Former, []format.Placement{{Seat: 0, Node: first}}) {
			t.Fatalf("the former holders are %v, and not %s alone", moved.Former, first)
		}
		s.Kill(moved.Holders[0])
		s.Await(s.seatsWhole)
		if holder := s.version(name).Holders[0]; holder != first {
			t.Errorf("the seat went to %s, and not back to %s", holder, first)
		}
	})
}

func TestAnAdditionBalancesEvenOntoNodesThatHaveSeenOtherSeats(t *testing.T) {
	o := brisk(5)
	o.Goal = plan.Goal{M: 2, N: 4, Replicas: 3, ReadQuorum: 2}
	o.Upkeep.Away = 5 * time.Second
	run(t, o, func(t *testing.T, s scene) {
		expect := s.storeSmall(60)
		s.Kill("node1")
		s.Await(s.seatsWhole)
		s.Start("node1")
		s.AwaitReady()
		time.Sleep(10 * time.Second)
		before := s.versions()
		s.changeRoster(admin.RosterChange{Add: []cluster.Node{s.Provision(), s.Provision()}})
		for _, v := range s.versions() {
			wanted := s.p.Map().Rank(v.ID[:], 4).First(4)
			if !slices.Equal(slices.Sorted(slices.Values(v.Holders)), slices.Sorted(slices.Values(wanted))) {
				t.Errorf("a version is on %v, and belongs on %v", v.Holders, wanted)
			}
		}
		if s.reshared(before) == 0 {
			t.Error("no move called for a new dealing")
		}
		expect()
	})
}

// failResharings lets every resharing write the record, and then fail.
func (s scene) failResharings() (end func()) {
	return s.Tap(func(_ context.Context, m *memory.Message) error {
		if m.Path == wire.Receive.Path() {
			return errors.New("connection reset")
		}
		return nil
	})
}

func TestAResharingThatKeepsFailingIsTriedLessAndLessOften(t *testing.T) {
	o := brisk(4)
	o.Goal = plan.Goal{M: 2, N: 4, Replicas: 3, ReadQuorum: 2}
	o.Upkeep.Lease, o.Upkeep.ScrubRest = 2*time.Minute, time.Hour
	run(t, o, func(t *testing.T, s scene) {
		s.Put(s.b, "x", []byte("x"))
		end := s.failResharings()
		v := s.version("x")
		v.Exposed = true
		conversions := s.recording(wire.Convert.Path())
		s.setRecord("x", format.Record{Current: v})
		time.Sleep(40 * time.Second)
		early := len(conversions())
		time.Sleep(40 * time.Second)
		if late := len(conversions()); early == 0 || late > early/2 {
			t.Errorf("%d messages about conversions were followed by %d in as much time", early, late)
		}
		end()
		time.Sleep(o.Upkeep.Lease / 2)
		s.awaitExposed(0)
	})
}

func TestAnAdditionDoesNotWaitForARebalancingThatFails(t *testing.T) {
	o := brisk(5)
	o.Goal = plan.Goal{M: 2, N: 4, Replicas: 3, ReadQuorum: 2}
	o.Upkeep.Away = 5 * time.Second
	run(t, o, func(t *testing.T, s scene) {
		expect := s.storeSmall(60)
		s.Kill("node1")
		s.Await(s.seatsWhole)
		s.Start("node1")
		s.AwaitReady()
		time.Sleep(10 * time.Second)
		s.failResharings()
		conversions := s.recording(wire.Convert.Path())
		s.changeRoster(admin.RosterChange{Add: []cluster.Node{s.Provision(), s.Provision()}})
		if len(conversions()) == 0 {
			t.Error("no move called for a new dealing")
		}
		expect()
	})
}
