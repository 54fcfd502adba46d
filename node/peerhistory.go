package node

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/codec"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/disk"
)

const (
	peerHistoryNote disk.NoteKey = "witness"
	// neighbours is how many of the nodes after it in the roster a node greets.
	neighbours = 8
	// formerStores is how many of a node's other stores are remembered, as the disk
	// of one may have gone missing only for a while.
	formerStores = 4
	// savePause is the least time between two saves of news that is not urgent.
	savePause = 5 * time.Second
)

// A peerHistory is what a node remembers of the nodes that it exchanges greetings
// with: how far their stores had got, and how much of the time they were up.
//
// It writes only when there is news, so that an idle disk can sleep. Time in which
// the peers stay up is no news, and neither is a peer's saving of its own witness,
// or the nodes would keep each other writing.
type peerHistory struct {
	store *disk.Store
	own   wire.Greeting

	saving wait.Mutex // so that an earlier testimony never overwrites a later one

	mu    sync.Mutex
	seen  observations
	saved observations // as it is on disk
	// savedAt is the store's progress after the last save.
	savedAt uint64
}

type observations struct {
	Run       uint64                             `cbor:"1,keyasint"`
	Greetings map[cluster.NodeName]wire.Greeting `cbor:"2,keyasint"`
	Uptime    map[cluster.NodeName]wire.Uptime   `cbor:"3,keyasint"`
	// Former has the last greetings of each node's other stores, the latest first.
	// It changes only with Greetings, and its slices are replaced, never changed.
	Former map[cluster.NodeName][]wire.Greeting `cbor:"4,keyasint,omitempty"`
}

// last returns the last greeting from one of a node's stores, or the zero one.
func (t *observations) last(node cluster.NodeName, id cluster.StoreID) wire.Greeting {
	for _, g := range append([]wire.Greeting{t.Greetings[node]}, t.Former[node]...) {
		if g.Store == id {
			return g
		}
	}
	return wire.Greeting{}
}

func (t *observations) record(node cluster.NodeName, g wire.Greeting) {
	if before, ok := t.Greetings[node]; ok && before.Store != g.Store {
		former := append([]wire.Greeting{before}, t.Former[node]...)
		former = slices.DeleteFunc(former, func(f wire.Greeting) bool { return f.Store == g.Store })
		t.Former[node] = former[:min(len(former), formerStores)]
	}
	t.Greetings[node] = g
}

func openPeerHistory(st *disk.Store) (*peerHistory, error) {
	w := &peerHistory{store: st, saving: wait.NewMutex(), own: wire.Greeting{Store: st.ID(), Run: rand.Uint64(), Opened: st.Progress()}}
	w.seen = observations{
		Greetings: map[cluster.NodeName]wire.Greeting{},
		Uptime:    map[cluster.NodeName]wire.Uptime{},
		Former:    map[cluster.NodeName][]wire.Greeting{},
	}
	note, err := st.Note(peerHistoryNote)
	if err == nil && note != nil {
		err = codec.Decode(note, &w.seen)
	}
	if err != nil {
		return nil, err
	}
	// This commit takes the store past any copy that was made while it was closed.
	w.seen.Run = w.own.Run
	return w, w.write(st.SetNote)
}

func (w *peerHistory) write(setNote func(disk.NoteKey, []byte) error) error {
	w.saving.Lock()
	defer w.saving.Unlock()
	w.mu.Lock()
	seen := observations{Run: w.seen.Run, Greetings: maps.Clone(w.seen.Greetings), Uptime: maps.Clone(w.seen.Uptime), Former: maps.Clone(w.seen.Former)}
	unchanged := seen.Run == w.saved.Run && maps.Equal(seen.Greetings, w.saved.Greetings) && maps.Equal(seen.Uptime, w.saved.Uptime)
	w.mu.Unlock()
	if unchanged {
		return nil
	}
	if err := setNote(peerHistoryNote, codec.Encode(&seen)); err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.saved, w.savedAt = seen, w.store.Progress()
	return nil
}

// save stores the testimony, unless it is on disk already.
func (w *peerHistory) save() error { return w.write(w.store.SetMemo) }

// due reports whether there is news to save, or the disk has been written anyway.
func (w *peerHistory) due(up map[cluster.NodeName]bool) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	for node, u := range w.seen.Uptime {
		saved := w.saved.Uptime[node]
		wentDown, cameBack := u.Outages != saved.Outages, up[node] && u.Down != saved.Down
		// A crash loses at most half of the downtime, and a node that stays down
		// wakes the disk ever more rarely.
		stayedDown := u.Down > 2*saved.Down
		if wentDown || cameBack || stayedDown {
			return true
		}
	}
	return !maps.Equal(w.seen.Greetings, w.saved.Greetings) || w.store.Progress() != w.savedAt
}

// hear notes a peer's greeting, and reports whether its store has gone backwards.
func (w *peerHistory) hear(from cluster.NodeName, g wire.Greeting) (rolledBack bool, err error) {
	w.mu.Lock()
	newRun := w.seen.Greetings[from].Run != g.Run
	last := w.seen.last(from, g.Store)
	rolledBack = last.Run != g.Run && last.Progress > g.Opened
	if !rolledBack && (last.Run != g.Run || g.Progress > last.Progress) {
		w.seen.record(from, g)
	}
	w.mu.Unlock()
	if newRun && !rolledBack {
		err = w.save()
	}
	return rolledBack, err
}

func (w *peerHistory) uptime() map[cluster.NodeName]wire.Uptime {
	w.mu.Lock()
	defer w.mu.Unlock()
	return maps.Clone(w.seen.Uptime)
}

// observe credits each node with a stretch of time up or down.
func (w *peerHistory) observe(roster []cluster.Node, up, wasUp map[cluster.NodeName]bool, stretch time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for node, isUp := range up {
		u, known := w.seen.Uptime[node]
		switch was, seen := wasUp[node]; {
		case isUp:
			u.Up += stretch
		case !known:
			continue // its history begins when it is first seen
		case was || !seen:
			u.Outages++
			fallthrough
		default:
			u.Down += stretch
		}
		u.Samples++
		w.seen.Uptime[node] = u
	}
	maps.DeleteFunc(w.seen.Uptime, func(node cluster.NodeName, _ wire.Uptime) bool {
		return !slices.ContainsFunc(roster, func(n cluster.Node) bool { return n.Name == node })
	})
}

// helloLoop greets the node's neighbours at intervals. Their answers are samples of
// their availability, which unlike gossip's verdicts come with no delay.
func (s *server) helloLoop(ctx context.Context) {
	interval := min(s.Sweep, 2*s.host.Timing.StragglerWait)
	var wasUp map[cluster.NodeName]bool
	defer s.history.save() //nolint:errcheck // only time in which nothing happened is lost
	for last, saved, first := time.Now(), time.Now(), true; ; first = false {
		up, rolledBack := s.sendHellos(ctx)
		if rolledBack {
			s.Log.Error("a peer has seen this data directory further on, so it is an older copy")
			if err := s.store.RetireRolledBack(); err != nil {
				s.Log.Error("the store could not give up its records", "error", err)
			}
			return
		}
		if first {
			if m := s.store.Map(); m != nil {
				s.peers.Refresh(ctx, m) // another store may have taken this one's place
			}
			close(s.storeChecked)
		}

		// A node that was paused, or that reaches few of the others, cannot tell
		// their downtime from its own.
		reached := 0
		for _, isUp := range up {
			if isUp {
				reached++
			}
		}
		stretch := time.Since(last)
		if last = time.Now(); !first && ctx.Err() == nil && stretch < 2*(interval+s.host.Timing.StragglerWait) && 2*(reached+1) > len(up) && reached > 0 {
			s.history.observe(s.roster(), up, wasUp, stretch)
			wasUp = up
		}
		if time.Since(saved) >= savePause && s.history.due(up) {
			saved = time.Now()
			_ = s.history.save() // a store that fails says so itself
		}
		if wait.Sleep(ctx, interval/2+rand.N(interval)) != nil {
			return
		}
	}
}

func (s *server) sendHellos(ctx context.Context) (up map[cluster.NodeName]bool, rolledBack bool) {
	roster := s.roster()
	self := slices.IndexFunc(roster, func(n cluster.Node) bool { return n.Name == s.name })
	var names []cluster.NodeName
	for i := 1; self >= 0 && i < len(roster) && len(names) < neighbours; i++ {
		if n := roster[(self+i)%len(roster)]; n.Role != cluster.Destroyed {
			names = append(names, n.Name)
		}
	}
	greeting := s.history.own
	greeting.Progress, up = s.store.Promised(), map[cluster.NodeName]bool{}
	for i, a := range peers.AskAll(ctx, s.peers, s.host.Timing.StragglerWait, names, wire.Hello, s.epoch(), &greeting) {
		up[names[i]] = wire.Answered(a.Err)
		rolledBack = rolledBack || a.Err == nil && a.Reply.RolledBack
	}
	return up, rolledBack
}
