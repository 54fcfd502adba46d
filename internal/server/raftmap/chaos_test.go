package raftmap

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

var seeds = flag.Uint64("seeds", 60, "how many seeds TestChaos runs")

type outcome struct {
	next *cluster.Map
	err  error
}

// TestChaos checks that no epoch gets two maps, that Propose tells the truth, and
// that the group works again once the faults end.
func TestChaos(t *testing.T) {
	var applied, proposed, wipes int
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			simulate(t, 1+int(seed%7), seed, func(w *world) {
				w.set(func() {
					w.conditions = conditions{
						loss: float64(seed%4) * 0.08, repeats: 0.1, diskErrors: float64(seed%3) * 0.02,
						delay: time.Duration(1+seed%5*60) * time.Millisecond, mapsSpread: true, rosterOnly: seed%2 == 0,
					}
				})
				outcomes := w.injectFaults(rand.New(rand.NewPCG(seed, 1)))
				w.endFaults()
				for _, o := range outcomes {
					w.checkOutcome(o)
					if o.err == nil {
						applied++
					}
				}
				proposed += len(outcomes)
				wipes += int(w.lastStore) - len(w.hosts)
			})
		})
	}
	t.Logf("%d of %d proposals were applied, among %d wipes", applied, proposed, wipes)
	if 10*applied < proposed || 4*wipes < int(*seeds) {
		t.Error("too little happened for the run to show anything")
	}
}

func (w *world) injectFaults(random *rand.Rand) (outcomes []outcome) {
	var proposing sync.WaitGroup
	var proposed []*cluster.Map
	w.join(3)
	pick := func() *host { return w.hosts[random.IntN(len(w.hosts))] }
	propose := func(e edit) {
		roster := w.newest().Voters()
		h := w.host(roster[random.IntN(len(roster))].Name)
		next, limit := w.successor(w.mapOf(h), e), time.Duration(1+random.IntN(6))*time.Second
		proposed = append(proposed, next)
		proposing.Go(func() {
			err := w.propose(h, next, limit)
			w.set(func() { outcomes = append(outcomes, outcome{next, err}) })
		})
	}
	for range 80 {
		time.Sleep(time.Duration(random.IntN(900)) * time.Millisecond)
		switch h := pick(); random.IntN(16) {
		case 0:
			w.stop(h)
		case 1, 2, 3:
			w.stop(h)
			w.start(h)
		case 4:
			w.set(func() { h.side, pick().side = 1, 1 })
		case 5, 6:
			w.set(func() {
				for _, h := range w.hosts {
					h.side = 0
				}
			})
		case 7, 15:
			if w.mayWipe(h, proposed) {
				w.wipe(h)
				time.Sleep(w.delay) // its last messages could vouch for it in the next change
			}
		case 8, 9, 10:
			propose(list(h, pick()))
		case 11, 12:
			other := pick()
			propose(func(m *cluster.Map) {
				if len(m.Nodes) > 2 {
					drop(other)(m)
				}
				if len(m.Nodes) > 1 {
					drop(h)(m)
				}
			})
		default:
			propose(nothing)
			propose(nothing)
		}
	}
	proposing.Wait()
	return outcomes
}

// mayWipe reports whether the group is sure to keep a majority: no living voter
// may be on its way out, and every membership that a node knows must survive,
// even if its wiped learners are promoted on their last messages.
func (w *world) mayWipe(victim *host, proposed []*cluster.Map) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	whole := map[cluster.StoreID]bool{}
	for _, h := range w.hosts {
		whole[h.store] = h != victim
	}
	listed := votersOf(w.latest)
	for _, next := range proposed {
		if next.Epoch > w.latest.Epoch && slices.ContainsFunc(listed, func(s cluster.StoreID) bool { return whole[s] && !votersOf(next).has(s) }) {
			return false
		}
	}
	for _, h := range w.hosts {
		s, err := decodeState(h.saved)
		if len(s.entries) > 0 || err != nil && listed.has(h.store) {
			return false
		}
		members := s.snapshot.GetMetadata().GetConfState()
		margin := 0
		for _, id := range slices.Concat(members.GetVoters(), members.GetLearners()) {
			if store := cluster.StoreID(id); !whole[store] || !listed.has(store) {
				margin--
			} else if slices.Contains(members.GetVoters(), id) {
				margin++
			}
		}
		if len(members.GetVoters()) > 0 && margin <= 0 {
			return false
		}
	}
	return true
}

// endFaults ends the faults, and requires every node to be taken back.
func (w *world) endFaults() {
	w.set(func() {
		w.loss, w.diskErrors, w.delay = 0, 0, 10*time.Millisecond
		for _, h := range w.hosts {
			h.side = 0
		}
	})
	for _, h := range w.hosts {
		w.start(h)
	}
	w.await("the map lists every node", func() bool {
		h := w.leader()
		return w.propose(h, w.successor(w.mapOf(h), list(w.hosts...)), 5*time.Second) == nil
	})
	w.settled()
	for _, h := range w.hosts {
		if err := w.memberOf(h).Err(); err != nil {
			w.t.Errorf("%s: %v", h.name, err)
		}
	}
}

func (w *world) checkOutcome(o outcome) {
	winner := locked(w, func() []byte { return w.chosen[slot(o.next)] })
	won := bytes.Equal(winner, o.next.Encode())
	switch {
	case errors.Is(o.err, errkind.Uncertain):
	case winner != nil && won != (o.err == nil):
		w.t.Errorf("the proposal of map %d returned %v, and applied is %t", o.next.Epoch, o.err, won)
	case winner == nil && o.err == nil:
		w.t.Errorf("map %d was acknowledged and nobody adopted it", o.next.Epoch)
	}
}
