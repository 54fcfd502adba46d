package raftmap

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/model/cluster"
)

// A world is some nodes on a lossy network, under a fake clock. The seed fixes
// the faults; raft draws its own timeouts, so it does not fix the whole run.
type world struct {
	t       *testing.T
	ctx     context.Context
	running sync.WaitGroup

	mu        sync.Mutex
	random    *rand.Rand
	hosts     []*host
	lastStore cluster.StoreID
	edits     uint64
	chosen    map[[2]uint64][]byte // by generation and epoch
	latest    *cluster.Map
	conditions
}

type conditions struct {
	loss, repeats, diskErrors float64
	delay                     time.Duration
	mapsSpread                bool // nodes fetch newer maps from their peers
	rosterOnly                bool // a node cannot send to one outside its map
}

// A host outlives its members. world.mu guards its fields.
type host struct {
	name        cluster.NodeName
	store       cluster.StoreID
	stored      *cluster.Map
	saved       []byte
	member      *Member
	side        int // of a partition
	stalled     bool
	diskFails   bool
	saves, sent int
}

// simulate runs a test on a world whose first nodes are founders, all started.
func simulate(t *testing.T, founders int, seed uint64, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, founders, seed)
		for _, h := range w.hosts {
			w.start(h)
		}
		test(w)
	})
}

func newWorld(t *testing.T, founders int, seed uint64) *world {
	w := &world{
		t: t, ctx: t.Context(), random: rand.New(rand.NewPCG(seed, 0)), chosen: map[[2]uint64][]byte{},
		latest:     &cluster.Map{Cluster: "test", Origin: 7, Epoch: 1},
		conditions: conditions{delay: 5 * time.Millisecond},
	}
	for range founders {
		w.latest.Nodes = append(w.latest.Nodes, w.newHost().entry())
	}
	w.running.Go(w.spreadMaps)
	t.Cleanup(func() {
		for _, h := range w.hosts {
			w.stop(h)
		}
		w.running.Wait()
	})
	return w
}

func locked[T any](w *world, f func() T) T {
	w.mu.Lock()
	defer w.mu.Unlock()
	return f()
}

func (w *world) set(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

func (w *world) newHost() *host {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lastStore++
	h := &host{name: cluster.NodeName(fmt.Sprint("node", len(w.hosts))), store: w.lastStore, stored: w.latest}
	w.hosts = append(w.hosts, h)
	return h
}

func (h *host) entry() cluster.Node {
	return cluster.Node{Name: h.name, Addr: string(h.name) + ":1", Gossip: string(h.name) + ":2", Store: h.store}
}

func (w *world) mapOf(h *host) *cluster.Map {
	return locked(w, func() *cluster.Map { return h.stored })
}

func (w *world) newest() *cluster.Map { return locked(w, func() *cluster.Map { return w.latest }) }

func (w *world) memberOf(h *host) *Member { return locked(w, func() *Member { return h.member }) }

var errFault = errors.New("injected fault")

func (w *world) config(h *host) Config {
	var log *slog.Logger
	if os.Getenv("STREW_TEST_LOG") != "" {
		log = slog.New(slog.NewTextHandler(w.t.Output(), &slog.HandlerOptions{Level: slog.LevelDebug})).With("node", h.name)
	}
	return Config{
		Self: h.name, Store: h.store, Log: log,
		Map:  func() *cluster.Map { return w.mapOf(h) },
		Load: func() ([]byte, error) { return locked(w, func() []byte { return h.saved }), nil },
		Adopt: func(m *cluster.Map) error {
			return w.write(h, func() { w.adopt(h, m) })
		},
		Save: func(encoded []byte) error {
			w.checkMembers(encoded)
			return w.write(h, func() { h.saved, h.saves = encoded, h.saves+1 })
		},
		Send: func(ctx context.Context, to cluster.NodeName, message []byte) error {
			if locked(w, func() bool { return w.send(h, to, message) }) {
				<-ctx.Done()
			}
			return ctx.Err()
		},
	}
}

// checkMembers holds every saved state to the leader's invariant.
func (w *world) checkMembers(encoded []byte) {
	s, err := decodeState(encoded)
	if err != nil {
		w.t.Error(err)
	}
	if a, err := decodeSnapshot(s.snapshot); err == nil {
		members := a.members.GetVoters()
		listed := slices.DeleteFunc(slices.Clone(members), func(id uint64) bool { return !a.voters.has(cluster.StoreID(id)) })
		if 2*len(listed) <= len(members) {
			w.t.Errorf("map %d has the voters %v, no majority of raft's %v", a.current.Epoch, a.voters, members)
		}
	}
}

// write fails at random, with or without the effect.
func (w *world) write(h *host, effect func()) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	failed := h.diskFails || w.random.Float64() < w.diskErrors
	if !failed || !h.diskFails && w.random.IntN(2) == 0 {
		effect()
	}
	if failed {
		return errFault
	}
	return nil
}

func later(a, b *cluster.Map) bool {
	return cmp.Or(cmp.Compare(a.Generation, b.Generation), cmp.Compare(a.Epoch, b.Epoch)) > 0
}

func slot(m *cluster.Map) [2]uint64 { return [2]uint64{m.Generation, uint64(m.Epoch)} }

// adopt holds every map to the one rule: never two for an epoch.
func (w *world) adopt(h *host, m *cluster.Map) {
	if other, ok := w.chosen[slot(m)]; ok && !bytes.Equal(other, m.Encode()) {
		w.t.Errorf("%s adopts a second map for epoch %d:\n%s\n%s", h.name, m.Epoch, other, m.Encode())
	}
	w.chosen[slot(m)] = m.Encode()
	if later(m, h.stored) {
		h.stored = m
	}
	if later(m, w.latest) {
		w.latest = m
	}
}

func (w *world) host(name cluster.NodeName) *host {
	return w.hosts[slices.IndexFunc(w.hosts, func(h *host) bool { return h.name == name })]
}

func (w *world) send(from *host, name cluster.NodeName, message []byte) (stall bool) {
	from.sent++
	to := w.host(name)
	if to.stalled || to.side != from.side || w.rosterOnly && from.stored.Node(name) == nil {
		return to.stalled
	}
	for again := w.random.Float64() >= w.loss; again; again = w.random.Float64() < w.repeats {
		delay := time.Duration(w.random.Int64N(int64(w.delay)))
		w.running.Go(func() {
			if !sleep(w.ctx, delay) {
				return
			}
			if member := w.memberOf(to); member != nil {
				if err := member.Receive(context.Background(), from.name, message); err != nil && !errors.Is(err, errClosed) {
					w.t.Errorf("%s refuses a message of %s: %v", name, from.name, err)
				}
			}
		})
	}
	return false
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func (w *world) spreadMaps() {
	for sleep(w.ctx, 300*time.Millisecond) {
		w.set(func() {
			for _, h := range w.hosts {
				peer := w.hosts[w.random.IntN(len(w.hosts))]
				if w.mapsSpread && h.member != nil && peer.member != nil && h.side == peer.side && later(peer.stored, h.stored) {
					h.stored = peer.stored
				}
			}
		})
	}
}

func (w *world) start(h *host) {
	if w.memberOf(h) != nil {
		return
	}
	member, err := Start(w.config(h))
	if err != nil {
		w.t.Fatalf("start %s: %v", h.name, err)
	}
	w.set(func() { h.member = member })
}

func (w *world) stop(hosts ...*host) {
	for _, h := range hosts {
		if member := w.memberOf(h); member != nil {
			member.Close()
			w.set(func() { h.member = nil })
		}
	}
}

// wipe restarts a host with a new store, and the map that its peers would give it.
func (w *world) wipe(h *host) {
	w.stop(h)
	w.set(func() {
		w.lastStore++
		h.store, h.saved, h.stored = w.lastStore, nil, w.latest
	})
	w.start(h)
}

// An edit changes a map's successor. It runs under world.mu.
type edit func(*cluster.Map)

func nothing(*cluster.Map) {}

// list adds hosts to the roster, or renews their entries.
func list(hosts ...*host) edit {
	return func(m *cluster.Map) {
		for _, h := range hosts {
			if n := m.Node(h.name); n != nil {
				*n = h.entry()
			} else {
				m.Nodes = append(m.Nodes, h.entry())
			}
		}
	}
}

func drop(hosts ...*host) edit {
	return func(m *cluster.Map) {
		for _, h := range hosts {
			m.Nodes = slices.DeleteFunc(m.Nodes, func(n cluster.Node) bool { return n.Name == h.name })
		}
	}
}

// successor returns an edited map that differs from every other of its epoch.
func (w *world) successor(of *cluster.Map, e edit) *cluster.Map {
	w.mu.Lock()
	defer w.mu.Unlock()
	next := of.Next()
	e(next)
	w.edits++
	next.Nodes[0].Addr = fmt.Sprintf("edit%d:1", w.edits)
	return next
}

func (w *world) propose(h *host, next *cluster.Map, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(w.ctx, limit)
	defer cancel()
	member := w.memberOf(h)
	if member == nil {
		return errClosed
	}
	return member.Propose(ctx, next)
}

// change makes an edit through one host, and fails the test unless it is applied.
func (w *world) change(h *host, e edit) {
	w.t.Helper()
	w.await(fmt.Sprint(h.name, " has the newest map"), func() bool { return w.mapOf(h).Epoch == w.newest().Epoch })
	next := w.successor(w.mapOf(h), e)
	if err := w.propose(h, next, 30*time.Second); err != nil {
		w.t.Fatalf("%s proposes map %d: %v", h.name, next.Epoch, err)
	}
	if got := w.mapOf(h); !bytes.Equal(got.Encode(), next.Encode()) {
		w.t.Fatalf("%s holds map %d after its map %d was applied", h.name, got.Epoch, next.Epoch)
	}
}

func (w *world) await(what string, holds func() bool) {
	w.t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			w.t.Fatalf("waited in vain until %s; the newest map is %s\n%s", what, w.newest().Encode(), w.describe())
		}
	}
}

func (w *world) describe() (text string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, h := range w.hosts {
		s, _ := decodeState(h.saved)
		text += fmt.Sprintf("%s store=%d up=%t map=%d hard={%v} entries=%d snapshot={%v}\n",
			h.name, h.store, h.member != nil, h.stored.Epoch, s.hard, len(s.entries), s.snapshot.GetMetadata())
	}
	return text
}

func (w *world) leader() (leader *host) {
	w.t.Helper()
	w.await("there is a leader", func() bool {
		for _, h := range w.hosts {
			if member := w.memberOf(h); member != nil {
				if name, voter := member.Status(); voter && name == h.name {
					leader = h
				}
			}
		}
		return leader != nil
	})
	return leader
}

func (w *world) followers() []*host {
	leader := w.leader()
	return slices.DeleteFunc(slices.Clone(w.hosts), func(h *host) bool { return h == leader })
}

// settled waits until every voter of the newest map holds it, and has on disk
// exactly those voters as raft's members.
func (w *world) settled() {
	w.t.Helper()
	w.await("the members are the map's voters", func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		var want []uint64
		for _, store := range votersOf(w.latest) {
			want = append(want, uint64(store))
		}
		slices.Sort(want)
		return !slices.ContainsFunc(w.latest.Voters(), func(n cluster.Node) bool {
			h := w.host(n.Name)
			s, _ := decodeState(h.saved)
			members := s.snapshot.GetMetadata().GetConfState()
			return later(w.latest, h.stored) || s.group != groupOf(w.latest) ||
				len(members.GetLearners()) > 0 || !slices.Equal(slices.Sorted(slices.Values(members.GetVoters())), want)
		})
	})
}

// activity returns how often the hosts save and send in the next while.
func (w *world) activity(d time.Duration, hosts ...*host) (saves, sent int) {
	w.set(func() {
		for _, h := range hosts {
			h.saves, h.sent = 0, 0
		}
	})
	time.Sleep(d)
	w.set(func() {
		for _, h := range hosts {
			saves, sent = saves+h.saves, sent+h.sent
		}
	})
	return saves, sent
}

func (w *world) join(count int) (added []*host) {
	for range count {
		h := w.newHost()
		w.start(h)
		added = append(added, h)
	}
	return added
}
