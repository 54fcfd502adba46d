// Package raftmap agrees on the map, with etcd's raft. Every node runs a
// [Keeper], and the map's voters are raft's members, known by their store IDs.
//
// A log entry is a whole map, which is applied only if its epoch is the next.
// The log is compacted as it is applied, so a member's state is one small blob.
//
// One goroutine owns all state. It steps raft (group.go), follows the node's own
// proposals (propose.go) and, while it leads, admits maps and keeps the
// membership in line with them (lead.go).
package raftmap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// DefaultTick is the unit of all timings.
const DefaultTick = 100 * time.Millisecond

// Timings, in ticks.
const (
	heartbeatTicks = 3
	electionTicks  = 10 // raft draws each timeout from one to two times this
	resendTicks    = 5  // between two submissions of one proposal
	patienceTicks  = 5 * electionTicks
)

// Config ties a Keeper to its node. Adopt, Load and Save are called by one
// goroutine at a time, and may call Status but not Propose or Close.
type Config struct {
	Self  cluster.NodeName
	Store cluster.StoreID

	// Map returns the node's stored map, which may be ahead of raft's. It is
	// called on every tick.
	Map func() *cluster.Map

	// Adopt stores a map durably, unless the stored one is later. Maps are
	// ordered by generation first, and then by epoch.
	Adopt func(*cluster.Map) error

	// Load returns the blob, or nothing if there is none. Save replaces it
	// atomically and syncs. A node that loses its blob needs a new store ID.
	Load func() ([]byte, error)
	Save func([]byte) error

	// Send passes a message to that node's Receive. It may fail, or block until
	// ctx ends.
	Send func(ctx context.Context, to cluster.NodeName, message []byte) error

	Tick time.Duration
	Log  *slog.Logger
}

// A Member is one node's part in raft. Its methods are safe for concurrent use.
type Member struct {
	config  Config
	inbox   chan message
	asks    chan *proposal
	status  atomic.Pointer[status]
	closed  <-chan struct{}
	stop    context.CancelFunc
	running sync.WaitGroup

	// The rest belongs to the loop.
	now       int64        // ticks since Start
	seen      *cluster.Map // the node's stored map
	voter     bool         // in seen
	saved     state        // what a restart would find
	group     *group       // nil after a failure
	reopenAt  int64
	adoptAt   int64
	broken    error
	names     map[cluster.StoreID]cluster.NodeName
	outbox    *outbox
	proposals []*proposal

	voterSince int64 // the last tick at which it was none
	counted    bool  // by raft, since then
}

type status struct {
	leader cluster.NodeName
	broken error

	counted, overdue bool // see Vote
}

// Start resumes from the blob, or without one founds the group or waits to be
// taken into it. A blob that fails its checksum is a errkind.Damaged.
func Start(config Config) (*Member, error) {
	config.Tick = cmp.Or(config.Tick, DefaultTick)
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	if config.Store == 0 || config.Tick < 0 {
		return nil, errkind.Invalid.Errorf("a keeper needs a store ID and a positive tick")
	}
	blob, err := config.Load()
	if err != nil {
		return nil, fmt.Errorf("load raft's state: %w", err)
	}
	k := &Member{
		config: config,
		inbox:  make(chan message, queueLength),
		asks:   make(chan *proposal),
		names:  map[cluster.StoreID]cluster.NodeName{},
	}
	if err := k.resume(blob); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	k.closed, k.stop = ctx.Done(), stop
	k.outbox = newOutbox(ctx, config, &k.running)
	k.status.Store(&status{})
	k.running.Go(k.loop)
	return k, nil
}

// Close stops the Keeper. No function of its Config is called afterwards,
// except Map by Status and Propose.
func (k *Member) Close() {
	k.stop()
	k.running.Wait()
}

// Status returns the leader, if this node knows one, and whether this node is
// one of the map's voters.
func (k *Member) Status() (leader cluster.NodeName, voter bool) {
	return k.status.Load().leader, votersOf(k.config.Map()).has(k.config.Store)
}

// Err returns a errkind.Damaged once the Keeper has stopped taking part because
// its state contradicts the leader's, as when the blob is an older copy. The
// node then needs a new store ID.
func (k *Member) Err() error { return k.status.Load().broken }

// Receive takes a message from another node's Send. One that is meant for
// another store or generation is dropped without an error.
func (k *Member) Receive(ctx context.Context, from cluster.NodeName, data []byte) error {
	m, err := decodeMessage(data)
	if err != nil {
		return err
	}
	if cluster.StoreID(m.GetTo()) != k.config.Store {
		return nil
	}
	m.sender = from
	select {
	case k.inbox <- m:
		return nil
	case <-k.closed:
		return errClosed
	case <-ctx.Done():
		return errkind.Unavailable.Wrap(ctx.Err())
	}
}

var errClosed = errkind.Unavailable.Errorf("the node is stopping; ask another")

func (k *Member) loop() {
	ticker := time.NewTicker(k.config.Tick)
	defer ticker.Stop()
	defer k.status.Store(&status{})
	k.handle(k.hurry)
	for {
		select {
		case <-k.closed:
			return
		case <-ticker.C:
			k.now++
			k.handle(k.tick)
		case m := <-k.inbox:
			k.handle(func() { k.step(m) })
		case p := <-k.asks:
			p.since = k.now
			k.proposals = append(k.proposals, p)
			k.handle(func() {})
		}
	}
}

// handle runs one event, and all that follows from it.
func (k *Member) handle(event func()) {
	k.follow(k.config.Map())
	if k.group == nil && k.broken == nil && k.now >= k.reopenAt {
		k.fail(k.open())
	}
	if k.group != nil {
		k.fail(guard(func() error {
			event()
			return k.drain()
		}))
	}
	k.adopt()
	k.settle()
	k.awaitVote()
	now := status{k.names[k.leader()], k.broken, k.counted, k.now > k.voterSince+patienceTicks}
	if before := k.status.Load(); now != *before {
		if now.leader != before.leader {
			k.config.Log.Debug("the map's leader changed", "leader", now.leader)
		}
		k.status.Store(new(now))
	}
}

func (k *Member) drain() error {
	for {
		if err := k.flush(); err != nil {
			return err
		}
		k.submit()
		k.group.lead(k.now)
		if !k.group.node.HasReady() {
			return nil
		}
	}
}

// flush saves what raft asks for, and only then lets its messages go.
func (k *Member) flush() error {
	g := k.group
	for g.dirty || g.node.HasReady() {
		ready := g.node.Ready()
		if err := g.absorb(ready); err != nil {
			return errkind.Damaged.Wrap(err)
		}
		if g.dirty {
			next, err := g.state()
			if err != nil {
				return errkind.Damaged.Wrap(err)
			}
			if err := k.config.Save(next.encode()); err != nil {
				return fmt.Errorf("save raft's state: %v", err) //nolint:errorlint // whatever its kind, it is tried again
			}
			k.saved, g.dirty = next, false
			k.learnNames(g.applied.current)
		}
		for _, m := range ready.Messages {
			k.send(m)
		}
		g.advance(ready)
	}
	return nil
}

func (k *Member) send(m *pb.Message) {
	if name, ok := k.names[cluster.StoreID(m.GetTo())]; ok && name != k.config.Self {
		k.outbox.put(name, encodeMessage(k.group.id, m))
	}
}

// guard turns raft's panics, which are its only way to report a log that
// contradicts the leader's, into errors. The node still has objects to serve.
func guard(f func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = errkind.Damaged.Errorf("%v", cause)
		}
	}()
	return f()
}

// fail drops all that was not saved, as a crash would. So a failed sync is never
// followed by the acknowledgement that it was meant to back.
func (k *Member) fail(err error) {
	if err == nil {
		return
	}
	k.group, k.reopenAt = nil, k.now+electionTicks
	if errors.Is(err, errkind.Damaged) {
		err = errkind.Damaged.Errorf("this node's raft state cannot be trusted (%w); wipe its data directory so that it joins afresh", err)
		k.broken = err
	}
	k.config.Log.Error("this node stopped keeping the map", "error", err, "retrying", k.broken == nil)
}

func (k *Member) tick() {
	node := k.group.node
	if !k.group.leads() && !k.voter {
		// It never campaigns, and does not withhold its vote for a leader's sake.
		_ = node.ForgetLeader()
		return
	}
	node.Tick()
	k.hurry()
}

// hurry spares a sole voter and a new cluster the first election timeout. The
// founders take turns; a pre-vote that fails disturbs nobody.
func (k *Member) hurry() {
	g := k.group
	if k.now >= electionTicks || k.leader() != 0 || !k.voter {
		return
	}
	members := g.applied.members.GetVoters()
	fresh := k.seen.Epoch == 1 && g.node.BasicStatus().GetTerm() == foundingTerm
	if len(members) == 1 || fresh && len(members) > 1 && members[int(k.now)%len(members)] == uint64(k.config.Store) {
		_ = g.node.Campaign()
	}
}

func (k *Member) step(m message) {
	g, from := k.group, cluster.StoreID(m.GetFrom())
	if name, known := k.names[from]; m.group != g.id || from == k.config.Store || known && name != m.sender {
		return
	}
	k.names[from] = m.sender
	g.heard[from] = k.now
	if m.GetType() != pb.MsgProp {
		_ = g.node.Step(m.Message) // it refuses only answers from former members
	} else if g.leads() {
		g.consider(m.GetEntries()[0].GetData(), k.now)
	}
}

func (k *Member) leader() cluster.StoreID {
	if k.group == nil {
		return 0
	}
	return cluster.StoreID(k.group.node.BasicStatus().Lead)
}

func (k *Member) learnNames(m *cluster.Map) {
	if m == nil {
		return
	}
	for _, n := range m.Voters() {
		if n.Store != 0 {
			k.names[n.Store] = n.Name
		}
	}
}

// adopt hands the node the applied map. It was saved in the blob first, so
// neither a crash nor a failure here loses it.
func (k *Member) adopt() {
	if k.group == nil || k.now < k.adoptAt {
		return
	}
	m := k.group.applied.current
	if m == nil || cmp.Or(cmp.Compare(m.Generation, k.seen.Generation), cmp.Compare(m.Epoch, k.seen.Epoch)) <= 0 {
		return
	}
	if err := k.config.Adopt(m); err != nil {
		k.adoptAt = k.now + electionTicks
		k.config.Log.Error("cannot store the new map", "epoch", m.Epoch, "error", err)
	}
	k.follow(k.config.Map())
}
