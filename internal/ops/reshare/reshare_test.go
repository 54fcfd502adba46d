package reshare_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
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
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/reshare"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

func TestBothSchemesAndOtherDesigns(t *testing.T) {
	run(t, dispersed, func(_ *testing.T, f *fixture) {
		old := f.store()
		_, err := f.reshare(old)
		f.expectReshared(old, err)
	})
	run(t, shared, func(t *testing.T, f *fixture) {
		nodes := slices.Clone(f.store().Holders)
		for _, size := range [][2]int{{5, 3}, {2, 1}, {7, 4}, {6, 2}} {
			sharing, err := repair.Choose(size[0], size[1], 0.99)
			if err != nil {
				t.Fatal(err)
			}
			slices.Reverse(nodes)
			old := f.version()
			next := old.Clone()
			next.Holders, next.Threshold, next.Design = nodes[:size[0]], size[1], sharing.Spec()
			_, err = f.coordinator.Do(t.Context(), reshare.Job{Key: f.key, Old: old, Next: next})
			f.expectReshared(old, err)
		}
	})
}

func TestManyObjectsShareTheirRequests(t *testing.T) {
	run(t, dispersed, func(t *testing.T, f *fixture) {
		const count = 40
		bucket := f.Bucket()
		var jobs []reshare.Job
		for i := range count {
			f.key.Name = format.Name(fmt.Sprint(i))
			f.Put(bucket, string(f.key.Name), value)
			v := f.version()
			jobs = append(jobs, reshare.Job{Key: f.key, Old: v, Next: v})
		}
		var requests atomic.Int32
		f.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.Receive.Path() && m.Request == nil && m.To == "node3" {
				requests.Add(1)
				time.Sleep(100 * time.Millisecond)
			}
			return nil
		})
		var working sync.WaitGroup
		for _, job := range jobs {
			working.Go(func() {
				if _, err := f.coordinator.Do(t.Context(), job); err != nil {
					t.Error(err)
				}
			})
		}
		working.Wait()
		if got := requests.Load(); got > 2 {
			t.Errorf("a holder got %d requests for %d objects", got, count)
		}
		for _, job := range jobs {
			f.Expect(bucket, string(job.Key.Name), value)
		}
	})
}

func TestANodeFailsAtEachStep(t *testing.T) {
	faults := map[string]func(*fixture, cluster.NodeName){
		"dies":   func(f *fixture, node cluster.NodeName) { f.Kill(node) },
		"stalls": func(f *fixture, node cluster.NodeName) { f.Pause(node) },
		"restarts": func(f *fixture, node cluster.NodeName) {
			f.Kill(node)
			f.Start(node)
		},
	}
	for name, fault := range faults {
		for _, path := range []string{wire.Contribute.Path(), wire.Contribution.Path()} {
			t.Run("a contributor "+name+" at "+path, func(t *testing.T) {
				run(t, dispersed, func(_ *testing.T, f *fixture) {
					old := f.store()
					f.onFirst(path, func(m *memory.Message) { fault(f, cluster.NodeName(m.To)) })
					_, err := f.reshare(old)
					f.expectReshared(old, err)
				})
			})
		}
		t.Run("a holder "+name, func(t *testing.T) {
			run(t, dispersed, func(_ *testing.T, f *fixture) {
				old := f.store()
				f.onFirst(wire.Contribution.Path(), func(*memory.Message) { fault(f, f.bystander()) })
				_, err := f.reshare(old)
				f.expectReshared(old, err)
			})
		})
	}
}

func TestAWrongContributionNeverTakesEffect(t *testing.T) {
	run(t, shared, func(t *testing.T, f *fixture) {
		old := f.store()
		var spoil atomic.Int32
		f.Tap(func(_ context.Context, m *memory.Message) error {
			var req wire.ContributionsRequest
			if m.Path != wire.Contribution.Path() || m.Request == nil || m.Request.From != "node5" {
				return nil
			}
			_, err := wire.Decode(m.Request.Body, &req)
			if err == nil && req.Seats[0].Holding.ID == req.Seats[0].Attempt.Dealing && spoil.Add(-1) >= 0 {
				var reply wire.ResharingReply
				_, err = wire.Decode(m.Body, &reply)
				reply.Chunks[0][100] ^= byte(1 + spoil.Load()%200)
				m.Body = wire.Encode(0, &reply)
			}
			return err
		})

		spoil.Store(1000)
		if _, err := f.reshare(old); !errors.Is(err, repair.ErrWrongNewDealing) {
			t.Fatalf("with every attempt spoiled: %v", err)
		}
		f.expectUntouched(old)

		spoil.Store(1)
		_, err := f.reshare(old)
		f.expectReshared(old, err)
	})
}

func TestAWrongOldSubshareIsLeftOut(t *testing.T) {
	run(t, shared, func(_ *testing.T, f *fixture) {
		for wrong := range 7 {
			old := f.storeEdited(func(seat int, subshares [][]byte) {
				if seat == wrong {
					subshares[0][5] ^= 1
				}
			})
			_, err := f.reshare(old)
			f.expectReshared(old, err)
		}
	})
}

func TestOldSubsharesThatContradictEachOther(t *testing.T) {
	run(t, shared, func(t *testing.T, f *fixture) {
		old := f.storeEdited(func(seat int, subshares [][]byte) {
			if seat < 2 {
				subshares[0][seat] ^= 1
			}
		})
		if _, err := f.reshare(old); !errors.Is(err, errkind.Damaged) {
			t.Fatal(err)
		}
		f.expectUntouched(old)
	})
}

func TestLostSubshares(t *testing.T) {
	run(t, shared, func(t *testing.T, f *fixture) {
		old := f.storeLosing(func(int) uint32 { return 1 }) // so no seat is whole
		_, err := f.reshare(old)
		f.expectReshared(old, err)

		old = f.storeLosing(func(seat int) uint32 { return uint32(min(seat, 1)) * old.Subshares(seat).Count })
		if _, err := f.reshare(old); !errors.Is(err, errkind.Damaged) {
			t.Fatalf("with one seat left: %v", err)
		}
		f.expectUntouched(old)
	})
}

// The subshares of a version that was replaced are collected, which looks the same as their loss.
func TestAReplacedVersionIsNotCalledDamaged(t *testing.T) {
	run(t, shared, func(t *testing.T, f *fixture) {
		count := f.store().Subshares(0).Count
		old := f.storeLosing(func(int) uint32 { return count })
		f.onFirst(wire.Verify.Path(), func(*memory.Message) { f.store() })
		if _, err := f.reshare(old); !errors.Is(err, errkind.Condition) {
			t.Errorf("got %v, want that the object has changed", err)
		}
	})
}

func TestTooFewNewSeats(t *testing.T) {
	// A store would do with two of these three seats. But the old dealing survives the loss
	// of a disk once the third holder is back, and the new one would not.
	run(t, plan.Goal{M: 2, N: 3, Replicas: 7, ReadQuorum: 4}, func(t *testing.T, f *fixture) {
		old := f.store()
		f.Kill(old.Holders[0])
		if _, err := f.reshare(old); !errors.Is(err, errkind.Unavailable) {
			t.Fatalf("with no seat to spare: %v", err)
		}
		f.expectUntouched(old)
	})
	run(t, plan.Goal{M: 5, N: 7, Replicas: 7, ReadQuorum: 4}, func(t *testing.T, f *fixture) {
		old := f.store()
		f.Kill("node6", "node7")
		if _, err := f.reshare(old); !errors.Is(err, errkind.Unavailable) {
			t.Fatalf("with five seats where ack is six: %v", err)
		}
		f.expectUntouched(old)
		f.Expect(f.Bucket(), "x", value)
	})
	run(t, dispersed, func(t *testing.T, f *fixture) {
		old := f.store()
		f.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.Receive.Path() && m.To == "node4" {
				return errors.New("refused")
			}
			return nil
		})
		if _, err := f.reshare(old); !errors.Is(err, errkind.Unavailable) {
			t.Fatalf("with a whole old seat that would be lost: %v", err)
		}
		f.expectUntouched(old)
	})
}

func TestRacingChanges(t *testing.T) {
	for _, path := range []string{wire.Contribute.Path(), wire.Receive.Path()} {
		run(t, dispersed, func(t *testing.T, f *fixture) {
			old := f.store()
			f.onFirst(path, func(*memory.Message) { f.Put(f.Bucket(), "x", []byte("later")) })
			if _, err := f.reshare(old); !errors.Is(err, errkind.Condition) {
				t.Fatalf("overwritten at %s: %v", path, err)
			}
			f.Expect(f.Bucket(), "x", []byte("later"))
		})
		run(t, dispersed, func(t *testing.T, f *fixture) {
			old := f.store()
			f.onFirst(path, func(*memory.Message) {
				if err := f.Bucket().Remove(t.Context(), "x", client.RemoveOptions{}); err != nil {
					t.Error(err)
				}
			})
			if _, err := f.reshare(old); !errors.Is(err, errkind.Condition) {
				t.Fatalf("removed at %s: %v", path, err)
			}
			if _, err := objects.Stat(t.Context(), f.peers, f.key); !errors.Is(err, errkind.NotFound) {
				t.Fatalf("after its removal: %v", err)
			}
		})
	}
}

func TestAFencedAttemptDoesNotSwitch(t *testing.T) {
	run(t, dispersed, func(t *testing.T, f *fixture) {
		old := f.store()
		var fenced format.ID
		f.onFirst(wire.Receive.Path(), func(m *memory.Message) {
			var req wire.SumsRequest
			_, _ = wire.Decode(m.Body, &req)
			fenced = req.Sums[0].Attempt.Dealing
			_, err := records.Write(t.Context(), f.peers, f.key, func(now records.Snapshot) (*register.Content, error) {
				now.Value.Fence = req.Sums[0].Lease
				return &now.Value.Content, nil
			})
			if err != nil {
				t.Error(err)
			}
		})
		next, err := f.reshare(old)
		f.expectReshared(old, err)
		if next.Dealing == fenced {
			t.Fatal("the dealing that was fenced took effect")
		}
	})
}

// A contributor that is asked twice across a restart has two contributions under one
// dealing. A late request must not mix the second into a seat.
func TestALateHolderGetsNoOtherContribution(t *testing.T) {
	run(t, shared, func(t *testing.T, f *fixture) {
		old := f.store()
		f.onFirst(wire.Receive.Path(), func(m *memory.Message) {
			var req wire.SumsRequest
			epoch, _ := wire.Decode(m.Body, &req)
			sum := req.Sums[0]
			contributor := sum.Contributors[0]
			f.Kill(contributor)
			f.Start(contributor)
			f.Await(func() error {
				reply, err := peers.Call(t.Context(), f.peers, contributor, wire.Contribute, epoch, &wire.AttemptsRequest{Attempts: []wire.Attempt{sum.Attempt}})
				if err != nil {
					return err
				}
				return reply.Results[0].Problem.Err()
			})
			holder := f.PeersAs(f.NodeCredential(cluster.NodeName(m.To)))
			seat := wire.ContributionSeat{Attempt: sum.Attempt, Holding: sum.Subshares.Holding, Tag: sum.Tags[0]}
			reply, err := peers.Call(t.Context(), holder, contributor, wire.Contribution, epoch, &wire.ContributionsRequest{Seats: []wire.ContributionSeat{seat}})
			if err != nil || !errors.Is(reply.Results[0].Problem.Err(), errkind.Unavailable) {
				t.Errorf("asked for its first contribution, it says %+v, %v", reply.Results, err)
			}
		})
		_, err := f.reshare(old)
		f.expectReshared(old, err)
	})
}

func TestTwoCoordinators(t *testing.T) {
	run(t, dispersed, func(t *testing.T, f *fixture) {
		other := reshare.NewCoordinator(f.PeersAs(f.NodeCredential("node2")))
		f.store()
		for lead := range 8 {
			old := f.version()
			var first error
			var racing sync.WaitGroup
			racing.Go(func() { _, first = f.reshare(old) })
			time.Sleep(time.Duration(lead) * 200 * time.Microsecond)
			_, second := other.Do(t.Context(), reshare.Job{Key: f.key, Old: old, Next: old})
			racing.Wait()
			if (first == nil) == (second == nil) || !errors.Is(errors.Join(first, second), errkind.Condition) {
				t.Fatalf("the coordinators say %v and %v", first, second)
			}
			f.expectReshared(old, nil)
		}
	})
}

func TestAContributorGoesByTheRecord(t *testing.T) {
	run(t, dispersed, func(t *testing.T, f *fixture) {
		old := f.store()
		fetch := func(caller, contributor cluster.NodeName, seat wire.ContributionSeat) error {
			p := f.PeersAs(f.NodeCredential(caller))
			reply, err := peers.Call(t.Context(), p, contributor, wire.Contribution, p.Map().Epoch, &wire.ContributionsRequest{Seats: []wire.ContributionSeat{seat}, Masks: true})
			if err != nil {
				return err
			}
			if err = reply.Results[0].Problem.Err(); (err == nil) != (len(reply.Chunks[0]) > 0) {
				t.Errorf("%d bytes come with %v", len(reply.Chunks[0]), err)
			}
			return err
		}

		unannounced := &wire.AttemptsRequest{Attempts: []wire.Attempt{{Key: f.key, Dealing: format.NewID()}}}
		reply, err := peers.Call(t.Context(), f.peers, old.Holders[0], wire.Contribute, f.peers.Map().Epoch, unannounced)
		if err != nil || !errors.Is(reply.Results[0].Problem.Err(), errkind.Condition) {
			t.Fatalf("an attempt that the record does not name: %+v, %v", reply, err)
		}

		var contributor cluster.NodeName
		var own wire.ContributionSeat
		f.onFirst(wire.Receive.Path(), func(m *memory.Message) {
			var req wire.SumsRequest
			_, _ = wire.Decode(m.Body, &req)
			announced, tag := f.version().Resharing, req.Sums[0].Tags[0]
			contributor = old.Holders[announced.Contributors[0].Seat]
			attempt := wire.Attempt{Key: f.key, Dealing: announced.Dealing}
			own = wire.ContributionSeat{Attempt: attempt, Holding: format.Holding{Kind: format.Subshares, ID: announced.Dealing, Seat: 3}, Tag: tag}
			for _, dealing := range []format.ID{old.Dealing, announced.Dealing} {
				for seat := range uint8(8) {
					err := fetch(old.Holders[3], contributor, wire.ContributionSeat{Attempt: attempt, Holding: format.Holding{Kind: format.Subshares, ID: dealing, Seat: seat}, Tag: tag})
					if errors.Is(err, errkind.Denied) != (seat != 3) || (err == nil) != (seat == 3) {
						t.Errorf("the holder of seat 3 asks for seat %d: %v", seat, err)
					}
				}
			}
		})
		_, err = f.reshare(old)
		f.expectReshared(old, err)

		time.Sleep(time.Second)
		if err := fetch(old.Holders[3], contributor, own); !errors.Is(err, errkind.Unavailable) {
			t.Errorf("after the attempt: %v", err)
		}
	})
}

func TestANodeWithoutAMapTakesNoPart(t *testing.T) {
	run(t, dispersed, func(t *testing.T, f *fixture) {
		v := f.store()
		for _, node := range f.Nodes() {
			if node != "node7" {
				f.Cut("node7", rig.Party(node))
			}
		}
		f.Wipe("node7")
		attempt := wire.Attempt{Key: f.key, Dealing: v.Dealing}
		sums := &wire.SumsRequest{Sums: []wire.Sum{{
			Attempt: attempt, Subshares: v.Subshares(0), SubshareBytes: v.SubshareBytes(),
			Contributors: []cluster.NodeName{"node1"}, Tags: []format.ID{{}}, Lease: v.Lease,
		}}}
		_, receiving := peers.Call(t.Context(), f.peers, "node7", wire.Receive, 0, sums)
		_, witnessing := peers.Call(t.Context(), f.peers, "node7", wire.Witness, 0, sums)
		_, contributing := peers.Call(t.Context(), f.peers, "node7", wire.Contribute, 0, &wire.AttemptsRequest{Attempts: []wire.Attempt{attempt}})
		for _, err := range []error{receiving, witnessing, contributing} {
			if !wire.Answered(err) || !errors.Is(err, errkind.Unavailable) {
				t.Errorf("it says %v", err)
			}
		}
	})
}
