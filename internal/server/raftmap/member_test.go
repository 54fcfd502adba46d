package raftmap

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

func (w *world) wantError(what string, got, want error) {
	w.t.Helper()
	if !errors.Is(got, want) {
		w.t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func TestAFreshClusterElectsAtOnceAndThenIdles(t *testing.T) {
	for _, size := range []int{1, 2, 3, 7, 9} {
		simulate(t, size, 1, func(w *world) {
			began := time.Now()
			w.change(w.hosts[min(size, cluster.MaxVoters)-1], nothing)
			if took := time.Since(began); took > 2*DefaultTick {
				w.t.Errorf("%d nodes took %v of fake time for their first change", size, took)
			}
			w.settled()
			time.Sleep(time.Second)
			saves, sent := w.activity(30*time.Second, w.hosts...)
			if beats := 200 * (min(size, cluster.MaxVoters) - 1); saves != 0 || sent > beats {
				w.t.Errorf("%d idle nodes saved %d times and sent %d messages, want 0 and at most %d", size, saves, sent, beats)
			}
		})
	}
}

func TestTheSavedStateStaysSmall(t *testing.T) {
	simulate(t, 3, 1, func(w *world) {
		for range 100 {
			w.change(w.hosts[1], nothing)
		}
		w.settled()
		size := locked(w, func() int { return len(w.hosts[1].saved) })
		if limit := len(w.newest().Encode()) + 17*recentMaps + 150; size > limit {
			w.t.Errorf("the saved state has %d bytes, want at most %d", size, limit)
		}
	})
}

func TestOneOfRacingProposalsWins(t *testing.T) {
	simulate(t, 5, 1, func(w *world) {
		for range 10 {
			w.settled()
			var racing sync.WaitGroup
			maps, results := make([]*cluster.Map, 5), make([]error, 5)
			base := w.newest()
			for i, h := range w.hosts {
				maps[i] = w.successor(base, nothing)
				racing.Go(func() { results[i] = w.propose(h, maps[i], time.Minute) })
			}
			racing.Wait()
			for i, got := range results {
				var want error
				if !bytes.Equal(maps[i].Encode(), w.newest().Encode()) {
					want = ErrStale
				}
				w.wantError("a racing proposal", got, want)
			}
			if !slices.Contains(results, nil) {
				w.t.Fatal("no proposal won")
			}
		}
	})
}

func TestAnOldProposalLearnsItsOutcome(t *testing.T) {
	simulate(t, 3, 1, func(w *world) {
		h, first := w.hosts[0], w.newest()
		w.change(h, nothing)
		second := w.newest()
		w.wantError("the current map", w.propose(h, second, time.Second), nil)
		w.change(h, nothing)
		w.wantError("a map that was applied", w.propose(h, second, time.Second), nil)
		w.wantError("its rival", w.propose(h, w.successor(first, nothing), time.Second), ErrStale)
		for range recentMaps {
			w.change(h, nothing)
		}
		w.wantError("a map long past", w.propose(h, second, time.Second), ErrStale)
	})
}

func TestAProposerThatMissesItsOwnMapStillSucceeds(t *testing.T) {
	simulate(t, 3, 1, func(w *world) {
		leader, h := w.leader(), w.followers()[0]
		w.settled()
		w.set(func() { h.stalled = true })
		next, result := w.successor(w.newest(), nothing), make(chan error, 1)
		go func() { result <- w.propose(h, next, time.Minute) }()
		w.await("it is applied", func() bool { return w.newest().Epoch == next.Epoch })
		w.change(leader, nothing)
		w.set(func() { h.stalled = false })
		w.wantError("the proposal", <-result, nil)
	})
}

func TestWithoutAMajority(t *testing.T) {
	simulate(t, 3, 1, func(w *world) {
		leader, others := w.leader(), w.followers()
		w.settled()
		w.stop(others...)
		next := w.successor(w.newest(), nothing)
		w.wantError("while it still leads", w.propose(leader, next, 10*time.Second), errkind.Uncertain)
		w.wantError("with no leader", w.propose(leader, w.successor(w.newest(), nothing), time.Hour), errNoLeader)
		w.wantError("out of time with no leader", w.propose(leader, w.successor(w.newest(), nothing), time.Second), errkind.Unavailable)
		w.start(others[0])
		w.await("the uncertain map is applied", func() bool { return bytes.Equal(w.newest().Encode(), next.Encode()) })
	})
}

func TestAProposalOutlivesItsLeader(t *testing.T) {
	simulate(t, 3, 1, func(w *world) {
		w.settled()
		h := w.followers()[0]
		w.stop(w.leader())
		w.change(h, nothing)
	})
}

func TestProposeRefuses(t *testing.T) {
	simulate(t, 8, 1, func(w *world) {
		w.settled()
		stranger := w.newHost()
		for name, c := range map[string]struct {
			edit edit
			want error
		}{
			"another cluster":  {func(m *cluster.Map) { m.Origin++ }, errkind.Invalid},
			"a new generation": {func(m *cluster.Map) { m.Generation++ }, errkind.Invalid},
			"a skipped epoch":  {func(m *cluster.Map) { m.Epoch++ }, errkind.Unavailable},
			"a bad name":       {func(m *cluster.Map) { m.Nodes[1].Name = "No" }, errkind.Invalid},
			"a store twice":    {func(m *cluster.Map) { m.Nodes[1].Store = m.Nodes[0].Store }, errkind.Invalid},
			"all voters new":   {func(m *cluster.Map) { m.Nodes = []cluster.Node{stranger.entry()} }, errkind.Invalid},
		} {
			w.wantError(name, w.propose(w.hosts[0], w.successor(w.newest(), c.edit), time.Second), c.want)
		}
		next := w.successor(w.newest(), nothing)
		w.wantError("the eighth node", w.propose(w.hosts[7], next, time.Second), ErrNotVoter)
		ended, cancel := context.WithCancel(w.ctx)
		cancel()
		member := w.memberOf(w.hosts[0])
		w.wantError("an ended context", member.Propose(ended, next), errkind.Unavailable)
		member.Close()
		w.wantError("a closed member", member.Propose(w.ctx, next), errkind.Unavailable)
		time.Sleep(5 * time.Second)
		if w.newest().Epoch != 1 {
			w.t.Error("a refused map was applied")
		}
	})
}

func TestASlowFounderFirstSeesALaterMap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 3, 1)
		w.start(w.hosts[0])
		w.start(w.hosts[1])
		w.change(w.hosts[0], nothing)
		w.settledAmong(w.hosts[:2]...)
		w.stop(w.hosts[0], w.hosts[1])
		w.set(func() { w.hosts[2].stored = w.latest })
		w.start(w.hosts[1])
		w.start(w.hosts[2])
		w.change(w.hosts[2], nothing) // its vote is needed before it has any snapshot
	})
}

func (w *world) settledAmong(hosts ...*host) {
	w.t.Helper()
	for _, h := range hosts {
		w.await(fmt.Sprint(h.name, " catches up"), func() bool { return !later(w.newest(), w.mapOf(h)) })
	}
}

func TestEveryNodeIsWipedOneAfterAnother(t *testing.T) {
	simulate(t, 3, 1, func(w *world) {
		for i, h := range w.hosts {
			w.settled()
			w.wipe(h)
			w.wantError("the wiped node", w.propose(h, w.successor(w.newest(), list(h)), time.Second), ErrNotVoter)
			if saves, sent := w.activity(3*time.Second, h); saves+sent > 0 {
				w.t.Errorf("%s answered for its former store", h.name)
			}
			w.change(w.hosts[(i+1)%3], list(h))
		}
		w.settled()
	})
}

// Two of four are no majority, so a node's old and new store must never both be voters.
func TestANodeThatLosesTwoStoresInARowCostsNoMajority(t *testing.T) {
	for _, gap := range []time.Duration{0, 200 * time.Millisecond, 500 * time.Millisecond, 800 * time.Millisecond} {
		simulate(t, 3, 1, func(w *world) {
			w.settled()
			leader, h := w.leader(), w.followers()[0]
			for range 2 {
				w.wipe(h)
				w.change(leader, list(h))
				time.Sleep(gap)
			}
			w.settled()
		})
	}
}

func TestFromOneToSevenToThreeOthers(t *testing.T) {
	for _, rosterOnly := range []bool{false, true} {
		for seed := range uint64(5) {
			simulate(t, 1, seed, func(w *world) {
				w.set(func() { w.rosterOnly, w.mapsSpread = rosterOnly, rosterOnly })
				w.change(w.hosts[0], list(w.join(6)...))
				w.change(w.hosts[0], list(w.join(3)...))
				// Each is switched off the moment its removal is known, the leader first.
				for left := slices.Clone(w.hosts[:7]); len(left) > 0; {
					i := max(0, slices.Index(left, w.leader()))
					w.change(left[len(left)-1], drop(left[i]))
					w.stop(left[i])
					left = slices.Delete(left, i, i+1)
				}
				w.settled()
				w.stop(w.leader())
				w.change(w.leader(), nothing)
			})
		}
	}
}

func TestAMapMayDropMostVoters(t *testing.T) {
	for _, size := range []int{2, 3, 7} {
		for keep := range size {
			simulate(t, size, 1, func(w *world) {
				w.set(func() { w.rosterOnly = true })
				kept, others := w.hosts[keep], slices.Delete(slices.Clone(w.hosts), keep, keep+1)
				w.change(kept, drop(others...))
				w.stop(w.hosts...)
				w.start(kept)
				w.change(kept, nothing)
				w.settled()
			})
		}
	}
}

func TestADroppedNodeGoesQuietAndMayReturn(t *testing.T) {
	simulate(t, 3, 1, func(w *world) {
		gone, kept := w.leader(), w.followers()[0]
		w.change(gone, drop(gone))
		w.settled()
		time.Sleep(time.Second)
		for range 2 {
			if saves, sent := w.activity(time.Minute, gone); saves+sent > 0 {
				w.t.Errorf("a dropped node saved %d times and sent %d messages", saves, sent)
			}
			if leader, voter := w.memberOf(gone).Status(); leader != "" || voter {
				w.t.Errorf("its status is %q, %t", leader, voter)
			}
			w.stop(gone)
			w.start(gone)
		}
		w.change(kept, list(gone))
		w.settled()
	})
}

func TestAbsentNewcomersCostNoMajority(t *testing.T) {
	simulate(t, 1, 1, func(w *world) {
		first, absent := w.hosts[0], []*host{w.newHost(), w.newHost(), w.newHost()}
		w.change(first, list(absent...))
		time.Sleep(10 * time.Second)
		w.change(first, nothing)
		w.wantError("leaving it to the absent", w.propose(first, w.successor(w.newest(), drop(first)), 10*time.Second), errkind.Uncertain)
		w.change(first, nothing)
		for _, h := range absent {
			w.start(h)
		}
		w.settled()
	})
}

func TestAMapThatWouldLoseTheMajorityIsHeldBack(t *testing.T) {
	simulate(t, 3, 1, func(w *world) {
		w.settled()
		leader, others := w.leader(), w.followers()
		w.stop(others[0])
		w.wantError("dropping a living node", w.propose(leader, w.successor(w.newest(), drop(others[1])), 10*time.Second), errkind.Uncertain)
		w.change(leader, drop(others[0]))
		w.settled()
	})
}

// Demoting the wrong voter first would leave the applied map without a majority
// for as long as the next one took, or for ever if its proposer died.
func TestDemotionKeepsAMajorityOfTheAppliedMap(t *testing.T) {
	m := &cluster.Map{Epoch: 1, Nodes: []cluster.Node{
		(&host{name: "a", store: 1}).entry(), (&host{name: "b", store: 2}).entry(), (&host{name: "c", store: 3}).entry(),
	}}
	g, err := openGroup(initialState(m, 1), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	var log bytes.Buffer
	g.log = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	g.applied.voters = voters{1, 2} // 3 was dropped, and is still one of raft's voters
	g.lastHeard[2], g.lastHeard[3] = 9, 9
	g.membership(9).demote(&request{voters: voters{1}})
	if !strings.Contains(log.String(), "store=3") {
		t.Errorf("want store 3 demoted first, got %q", &log)
	}
}

func TestAStalledPeerDelaysNobody(t *testing.T) {
	simulate(t, 3, 1, func(w *world) {
		leader, stalled := w.leader(), w.followers()[0]
		w.set(func() { stalled.stalled = true })
		began := time.Now()
		for range 3 * queueLength {
			w.change(leader, nothing)
		}
		if each := time.Since(began) / (3 * queueLength); each > DefaultTick {
			w.t.Errorf("a change took %v of fake time", each)
		}
		w.set(func() { stalled.stalled = false })
		w.settled()
	})
}

func TestAFailedSaveIsNeverAcknowledged(t *testing.T) {
	simulate(t, 2, 1, func(w *world) {
		w.settled()
		leader, h := w.leader(), w.followers()[0]
		w.set(func() { h.diskFails = true })
		w.wantError("with the follower's disk failing", w.propose(leader, w.successor(w.newest(), nothing), 20*time.Second), errkind.Uncertain)
		if w.newest().Epoch != 1 {
			w.t.Fatal("a map was applied that one of two voters had stored")
		}
		w.set(func() { h.diskFails = false })
		w.await("it is applied after all", func() bool { return w.mapOf(h).Epoch == 2 })
	})
}

func TestABadSavedState(t *testing.T) {
	simulate(t, 3, 1, func(w *world) {
		w.settled()
		leader, h := w.leader(), w.followers()[0]
		old := locked(w, func() []byte { return h.saved })
		for range 3 {
			w.change(h, nothing)
		}
		w.stop(h)
		for i := range old {
			flipped := bytes.Clone(old)
			flipped[i] ^= 1
			for _, encoded := range [][]byte{flipped, old[:max(i, 1)]} {
				w.set(func() { h.saved = encoded })
				_, err := Start(w.config(h))
				w.wantError("a damaged state", err, errkind.Damaged)
			}
		}
		w.set(func() { h.saved = old })
		w.start(h)
		w.await("the older copy is noticed", func() bool { return errors.Is(w.memberOf(h).Err(), errkind.Damaged) })
		if _, sent := w.activity(5*time.Second, h); sent > 0 {
			w.t.Error("a member that forgot its promises still takes part")
		}
		w.wipe(h)
		w.change(leader, list(h))
		w.settled()
	})
}

func (w *world) force(e edit, onto ...*host) {
	forced := w.successor(w.newest(), e)
	forced.Generation++
	forced.Forced = true
	w.set(func() {
		for _, h := range onto {
			w.adopt(h, forced)
		}
	})
}

func TestAForcedMapFoundsANewGroup(t *testing.T) {
	for _, restart := range []bool{false, true} {
		simulate(t, 5, 1, func(w *world) {
			w.change(w.hosts[0], nothing)
			w.settled()
			lost, left := w.hosts[:3], w.hosts[3:]
			w.stop(lost...)
			w.wipe(lost[2])
			if restart {
				w.stop(left...)
			}
			w.force(func(m *cluster.Map) {
				drop(lost[:2]...)(m)
				list(lost[2])(m)
				m.Epoch += 100
			}, w.hosts[2:]...)
			w.start(left[0])
			w.start(left[1])
			w.change(left[0], nothing)
			w.settled()

			// The old generation comes back, campaigns, and moves nothing.
			w.start(lost[0])
			w.start(lost[1])
			w.wantError("the old group", w.propose(lost[0], w.successor(w.mapOf(lost[0]), nothing), time.Minute), errNoLeader)
			w.change(lost[2], list(lost[0]))
			w.set(func() { lost[0].stored = w.latest }) // it takes this for the forced map
			w.settled()
			w.change(lost[0], nothing)
		})
	}
}

func TestNewcomersFoundNoGroupOfTheirOwn(t *testing.T) {
	simulate(t, 1, 1, func(w *world) {
		first, newcomers := w.hosts[0], w.join(2)
		w.force(nothing, first)
		w.set(func() { first.side = 1 })
		w.change(first, list(newcomers...))
		w.set(func() { newcomers[0].stored, newcomers[1].stored = w.latest, w.latest })
		for range 2 {
			w.wantError("the newcomers alone", w.propose(newcomers[0], w.successor(w.newest(), nothing), time.Minute), errNoLeader)
			w.stop(newcomers...)
			w.start(newcomers[0])
			w.start(newcomers[1])
		}
		w.set(func() { first.side = 0 })
		w.settled()
	})
}

// With only the two that stay, the loss of either would end the group.
// A member that restarts knows names only from its maps. If another voter is lost before
// raft has removed a leaving one, there is no majority without asking that.
func TestALeavingVoterCanStillBeAsked(t *testing.T) {
	leaving := (&host{name: "b", store: 2}).entry()
	leaving.Role = cluster.Leaving
	m := &Member{names: map[cluster.StoreID]cluster.NodeName{}}
	m.learnNames(&cluster.Map{Nodes: []cluster.Node{(&host{name: "a", store: 1}).entry(), leaving}})
	if m.names[leaving.Store] != leaving.Name {
		t.Errorf("it knows only %v", m.names)
	}
}

func TestALeavingVoterStaysUntilItsSuccessorVotes(t *testing.T) {
	var log bytes.Buffer
	g, err := openGroup(initialState(&cluster.Map{Epoch: 1, Nodes: []cluster.Node{(&host{name: "a", store: 1}).entry()}}, 1), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	g.log = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	g.applied.voters = voters{1, 3, 4}
	g.lastHeard[2], g.lastHeard[3], g.lastHeard[4] = 9, 9, 9
	ms := membership{group: g, now: 9, members: []memberState{{1, true, true}, {2, true, true}, {3, true, true}, {4, false, false}}}
	ms.reconcile(nil)
	if log.Len() > 0 {
		t.Errorf("while store 4 learns: %q", &log)
	}
	ms.members[3] = memberState{4, true, true}
	ms.reconcile(nil)
	if !strings.Contains(log.String(), "store=2") {
		t.Errorf("once it votes: %q", &log)
	}
}
