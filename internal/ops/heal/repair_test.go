package heal_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/damage"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

func TestARepairDoesWhatItsDryRunSaidAndASecondDoesNothing(t *testing.T) {
	run(t, idle(7), func(t *testing.T, s scene) {
		expect := s.fill(20)
		s.Wipe("node4")
		s.AwaitReady()
		seats := func(outcomes []heal.Outcome) (lines []string) {
			for _, o := range outcomes {
				for _, seat := range o.Seats {
					lines = append(lines, fmt.Sprint(seat.Name, seat.Seat, seat.Node, seat.RepairSet, o.Err))
				}
			}
			slices.Sort(lines)
			return lines
		}
		planned := seats(s.repair(heal.Repair{DryRun: true}))
		if s.healthy() == nil || len(planned) == 0 {
			t.Fatal("the dry run repaired it, or found nothing")
		}
		if done := seats(s.repair(heal.Repair{})); !slices.Equal(done, planned) {
			t.Errorf("it did %q, and said %q", done, planned)
		}
		s.expectHealthy()
		if again := s.repair(heal.Repair{}); len(again) > 0 {
			t.Errorf("a second run did %+v", again)
		}
		s.Kill("node1", "node7")
		expect()
	})
}

// The paper's R(p), on the real network, for every pattern of live nodes.
func TestRepairSucceedsExactlyWhenARepairSetIsUp(t *testing.T) {
	for design, n := range map[repair.Spec]int{"projective:2": 7, "affine:3": 12} {
		o := idle(n)
		o.Goal = plan.Goal{Scheme: plan.Share, N: n, Threshold: 2, Design: design, Replicas: n, ReadQuorum: 1}
		run(t, o, func(t *testing.T, s scene) {
			// A node is cut off instead of killed, which is much quicker; it is down
			// to everyone all the same.
			var down sync.Map
			s.Tap(func(_ context.Context, m *memory.Message) error {
				if _, ok := down.Load(m.To); ok {
					return errors.New("connection refused")
				}
				return nil
			})
			name, fresh, successes := "", true, 0
			stride := 1
			if n > 7 && !tier.Long() {
				stride = 23 // a sample of its 2,048 patterns
			}
			for live := 0; live < 1<<(n-1); live += stride { // bit i is seat i + 1; the holder of seat 0 is up
				down.Clear()
				if fresh {
					name = fmt.Sprintf("o%04d", live)
					end := s.withhold(0)
					s.Put(s.b, name, []byte(name))
					end()
				}
				v := s.version(name)
				covered := map[repair.Point]bool{}
				for seat := 1; seat < n; seat++ {
					if live>>(seat-1)&1 == 0 {
						down.Store(rig.Party(v.Holders[seat]), true)
						continue
					}
					for _, point := range v.Sharing().Block(seat) {
						covered[point] = true
					}
				}
				want := !slices.ContainsFunc(v.Sharing().Block(0), func(p repair.Point) bool { return !covered[p] })

				outcomes := s.repair(heal.Repair{Prefix: name})
				if fresh = len(outcomes) == 1 && outcomes[0].Err == nil; fresh != want || !want && !errors.Is(outcomes[0].Err, errkind.Unavailable) {
					t.Fatalf("%s with the seats %b up: %+v, want success = %v", design, live, outcomes, want)
				}
				if fresh {
					if successes++; len(outcomes[0].Seats[0].RepairSet) != 3 || bits.OnesCount(uint(live)) < 3 {
						t.Fatalf("the repair set is %v", outcomes[0].Seats[0].RepairSet)
					}
				}
			}
			// R(1/2) is 27/64 for the Fano plane and 343/512 for the affine plane.
			if want := map[int]int{7: 27, 12: 343 * 4}[n]; stride == 1 && successes != want {
				t.Errorf("%s: %d patterns allowed a repair, want %d", design, successes, want)
			}
		})
	}
}

func TestNoOneSeesASubshareOutsideItsBlock(t *testing.T) {
	o := idle(8)
	o.Upkeep.Away = 10 * time.Second
	run(t, o, func(t *testing.T, s scene) {
		// Learn every subshare's bytes as it is dealt.
		type subshare struct {
			name  format.Name
			point repair.Point
			bytes []byte
		}
		puts := s.recording(wire.Put.Path())
		expect := s.fill(12)
		var subshares []subshare
		for _, m := range puts() {
			if m.Request == nil {
				req := decode[wire.PutRequest](m)
				for i, point := range s.version(string(req.Key.Name)).Sharing().Block(int(req.Spans[0].Holding.Seat)) {
					subshares = append(subshares, subshare{req.Key.Name, point, format.Payload(req.Chunks[i])})
				}
			}
		}

		traffic := s.recording("")
		s.Wipe("node2")
		s.AwaitReady()
		s.repair(heal.Repair{})
		s.Kill("node5")
		time.Sleep(30 * time.Second)
		moved := 0
		for _, o := range s.repair(heal.Repair{}) {
			moved += len(o.Seats)
		}

		carried := 0
		for _, m := range traffic() {
			for _, sub := range subshares {
				if !bytes.Contains(m.Body, sub.bytes) {
					continue
				}
				carried++
				v := s.version(string(sub.name))
				seat, holds := v.SeatOf(cluster.NodeName(m.To))
				if !holds || !slices.Contains(v.Sharing().Block(seat), sub.point) || m.Path != wire.Fetch.Path() {
					t.Errorf("%s got subshare %d of %s on %s", m.To, sub.point, sub.name, m.Path)
				}
			}
		}
		if moved == 0 || carried <= moved {
			t.Fatalf("%d seats moved, and %d subshares were seen", moved, carried)
		}
		for _, sub := range subshares {
			if slices.Contains(s.version(string(sub.name)).Holders, "node5") {
				t.Fatalf("%s is still on the node that is away", sub.name)
			}
		}
		s.Kill("node1")
		expect()
	})
}

func TestANodeThatAsksForAnotherSubshareIsRefused(t *testing.T) {
	run(t, idle(7), func(t *testing.T, s scene) {
		s.Put(s.b, "x", []byte("x"))
		v := s.version("x")
		for _, node := range s.Nodes() {
			asker := s.PeersAs(s.NodeCredential(node))
			own, holds := v.SeatOf(node)
			for seat, holder := range v.Holders {
				for i, point := range v.Sharing().Block(seat) {
					span := format.Span{Holding: v.Subshares(seat).Holding, First: uint32(i), Count: 1}
					req := &wire.SpansRequest{Key: s.key("x"), Spans: []format.Span{span}, Bytes: 1000}
					_, err := peers.Call(t.Context(), asker, holder, wire.Fetch, asker.Map().Epoch, req)
					if entitled := holds && slices.Contains(v.Sharing().Block(own), point); entitled && err != nil || !entitled && !errors.Is(err, errkind.Denied) {
						t.Fatalf("%s asked %s for subshare %d: %v", node, holder, point, err)
					}
				}
			}
		}
	})
}

func TestAnotherRepairSetTakesOverFromAMemberThatFails(t *testing.T) {
	o := idle(7)
	o.Goal = plan.Goal{Scheme: plan.Share, N: 7, Threshold: 2, Design: "projective:2"}
	run(t, o, func(t *testing.T, s scene) {
		end := s.withhold(0)
		s.Put(s.b, "x", []byte("x"))
		end()
		var once sync.Once
		var failed rig.Party
		s.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.Fetch.Path() && m.Request != nil {
				if once.Do(func() { failed = m.From }); m.From == failed {
					return memory.ErrLost
				}
			}
			return nil
		})
		outcomes := s.repair(heal.Repair{})
		if len(outcomes) != 1 || outcomes[0].Err != nil || failed == "" || slices.Contains(outcomes[0].Seats[0].RepairSet, cluster.NodeName(failed)) {
			t.Fatalf("without %s: %+v", failed, outcomes)
		}
		s.expectHealthy()
	})
}

func TestOnlyTheDamagedChunksAreRebuilt(t *testing.T) {
	run(t, idle(6), func(t *testing.T, s scene) {
		data := rigtest.Data(64 * chunk)
		s.Put(s.b, "x", data)
		for seed := uint64(0); ; seed++ {
			if _, err := damage.Chunk.Do(s.DataDir("node3"), seed); err != nil {
				t.Fatal(err)
			}
			if s.healthy() == nil {
				t.Fatal("check missed a changed byte")
			}
			repaired := s.repair(heal.Repair{})[0].Seats[0]
			if s.expectHealthy(); repaired.Bytes > chunk+100 {
				t.Fatalf("for one changed byte it stored %d", repaired.Bytes)
			}
			if repaired.Bytes > chunk { // it was in the piece, not a subshare
				break
			}
		}
		s.Kill("node1", "node2")
		s.Expect(s.b, "x", data)
	})
}

func TestALostObjectIsNamedAndLeftAloneAndStopsNothing(t *testing.T) {
	o := idle(6)
	o.Goal.Replicas = 6
	run(t, o, func(t *testing.T, s scene) {
		s.Put(s.b, "lost", []byte("lost"))
		for _, node := range s.Nodes()[:2] {
			s.Wipe(node)
			s.AwaitReady()
		}
		s.Wipe("node3")
		time.Sleep(10 * time.Second)
		_, err := admin.Recover(t.Context(), s.p, nil, false)
		s.succeed(err)
		s.AwaitReady()
		end := s.withhold(2)
		s.Put(s.b, "short", []byte("short"))
		end()
		_, before := s.leftovers()

		outcomes := s.repair(heal.Repair{Redeal: true})
		slices.SortFunc(outcomes, func(a, b heal.Outcome) int { return strings.Compare(string(a.Name), string(b.Name)) })
		if len(outcomes) != 2 || !errors.Is(outcomes[0].Err, errkind.Damaged) || !strings.Contains(outcomes[0].Err.Error(), "node1, node2 and node3") || outcomes[1].Err != nil {
			t.Fatalf("%+v", outcomes)
		}
		if _, after := s.leftovers(); after != before+2 {
			t.Errorf("the holdings went from %d to %d, and one seat has two", before, after)
		}
		if _, err := s.b.Get(t.Context(), "lost", new(bytes.Buffer), client.GetOptions{}); !errors.Is(err, client.ErrDamaged) {
			t.Errorf("get: %v", err)
		}
	})
}

func TestARepairResharesWhereNoRepairSetIsLeft(t *testing.T) {
	o := idle(7)
	o.Goal = plan.Goal{M: 2, N: 7, Threshold: 2, Design: "projective:2", Replicas: 7}
	run(t, o, func(t *testing.T, s scene) {
		stored := s.Put(s.b, "x", []byte("secret"))
		v := s.version("x")
		for seat, holder := range v.Holders {
			if slices.Contains(v.Sharing().Block(seat), 0) {
				s.Wipe(holder)
				s.AwaitReady()
			}
		}
		for _, dry := range []bool{true, false} {
			if s.version("x").Dealing != v.Dealing {
				t.Fatal("the dry run reshared it")
			}
			if o := s.repair(heal.Repair{DryRun: dry})[0]; o.Stuck || !o.Redealt || o.Resealed || o.Err != nil || len(o.Seats) != 3 {
				t.Fatalf("%+v", o)
			}
		}
		s.expectHealthy()
		if got := s.Expect(s.b, "x", []byte("secret")); got.Version != stored.Version || !got.Modified.Equal(stored.Modified) || s.version("x").Dealing == v.Dealing {
			t.Errorf("it became %+v", got)
		}
	})
}

func TestRepairsThatRaceEachOtherAndWritersDoNoHarm(t *testing.T) {
	run(t, brisk(7), func(t *testing.T, s scene) {
		for round := range 6 {
			if round%2 == 1 && !tier.Long() {
				continue // the rounds differ only in the node, and in when a repair is interrupted
			}
			s.fill(12)
			s.Wipe(s.Nodes()[round])
			s.AwaitReady()
			var racers sync.WaitGroup
			var lacking atomic.Bool
			for racer := range 3 {
				p := s.Peers()
				racers.Go(func() {
					ctx, interrupt := context.WithCancel(t.Context())
					defer interrupt()
					if racer == 0 {
						time.AfterFunc(time.Duration(5+3*round)*time.Millisecond, interrupt)
					}
					if progress, err := (heal.Repair{Bucket: s.bucket}).Run(ctx, p); racer > 0 && (err != nil || progress.Failed > 0) {
						t.Errorf("%+v, %v", progress, err)
					}
				})
			}
			for i := range 12 {
				racers.Go(func() {
					rigtest.Millis(2 * i)
					var err error
					if i%2 == 0 {
						err = s.b.Remove(t.Context(), fmt.Sprint("o", i), client.RemoveOptions{})
					} else {
						var stored client.Stored
						stored, err = s.b.Store(t.Context(), fmt.Sprint("o", i), strings.NewReader("new"), client.StoreOptions{})
						if len(stored.Lacking) > 0 {
							lacking.Store(true)
						}
					}
					if err != nil {
						t.Error(err)
					}
				})
			}
			racers.Wait()
			for i := 1; i < 12; i += 2 {
				s.Expect(s.b, fmt.Sprint("o", i), []byte("new"))
			}
			// The end of the refill begins an epoch. A store whose marks meet it says so,
			// and leaves them to the stewards.
			if lacking.Load() {
				s.Await(s.healthy)
			} else {
				s.expectHealthy()
			}
		}
		s.awaitLeftovers(6*5, 6*6*2)
	})
}

func TestARedealNeverReplacesHoldersWhosePiecesAreNeeded(t *testing.T) {
	o := idle(9)
	o.Goal, o.Upkeep.Away = plan.Goal{M: 4, N: 6, Replicas: 9, ReadQuorum: 5}, 5*time.Second
	run(t, o, func(t *testing.T, s scene) {
		s.Put(s.b, "x", []byte("x"))
		before := s.version("x")
		s.Kill(before.Holders[:2]...)
		time.Sleep(20 * time.Second)
		// A third holder fails after the survey. The key can still be had, but the data not.
		var failed atomic.Bool
		end := s.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.RepairSeat.Path() {
				failed.Store(true)
			}
			if failed.Load() && m.To == rig.Party(before.Holders[2]) {
				return errors.New("connection refused")
			}
			return nil
		})
		if outcome := s.repair(heal.Repair{Redeal: true})[0]; outcome.Redealt || !errors.Is(outcome.Err, errkind.Unavailable) {
			t.Errorf("%+v", outcome)
		}
		if end(); !slices.Equal(s.version("x").Holders, before.Holders) {
			t.Errorf("the holders went from %v to %v", before.Holders, s.version("x").Holders)
		}
	})
}

func TestAMemberThatMissesOneRequestIsAskedAgain(t *testing.T) {
	o := idle(3)
	o.Goal = plan.Goal{Scheme: plan.Share, N: 3, Threshold: 2}
	run(t, o, func(t *testing.T, s scene) {
		end := s.withhold(0)
		s.Put(s.b, "x", []byte("x"))
		end()
		var missed atomic.Bool
		s.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.Fetch.Path() && !missed.Swap(true) {
				return memory.ErrLost
			}
			return nil
		})
		if outcomes := s.repair(heal.Repair{}); len(outcomes) != 1 || outcomes[0].Err != nil || !missed.Load() {
			t.Fatalf("%+v", outcomes)
		}
	})
}
