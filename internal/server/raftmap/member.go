package raftmap

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// A Member is one node's part in raft. Its methods are safe for concurrent use.
type Member struct {
	config       Config
	inbox        chan message
	newProposals chan *proposal
	status       atomic.Pointer[status]
	closed       <-chan struct{}
	stop         context.CancelFunc
	running      sync.WaitGroup

	// The rest belongs to the loop. Times are in ticks since Start.
	now int64

	nodeMap *cluster.Map // the node's stored map, when the loop last looked
	isVoter bool         // in nodeMap

	saved    state  // what a restart would find
	group    *group // nil after a failure or a change of group, until it is opened from saved
	reopenAt int64  // the earliest time for that
	damage   error  // if set, the group stays closed
	adoptAt  int64  // the earliest time to hand the node a map, after that has failed

	names     map[cluster.StoreID]cluster.NodeName // where to send raft's messages
	outbox    *outbox
	proposals []*proposal // this node's, until they are answered or withdrawn

	voterSince  int64 // the last time at which the node was not a voter of its map
	voteSettled bool  // raft has made it one since then; see Vote
}

// A status is what the loop publishes for other goroutines.
type status struct {
	leader      cluster.NodeName
	damage      error
	voteSettled bool
	voteOverdue bool
}

var errClosed = errkind.Unavailable.Errorf("the node is stopping; ask another")

// Start resumes from the saved state. Without one, it founds the group or waits to be
// taken into it. A state that fails its checksum gives an error of kind errkind.Damaged.
func Start(config Config) (*Member, error) {
	config.Tick = cmp.Or(config.Tick, DefaultTick)
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	if config.Store == 0 || config.Tick < 0 {
		return nil, errkind.Invalid.Errorf("a raft member needs a store ID and a positive tick")
	}
	encoded, err := config.Load()
	if err != nil {
		return nil, fmt.Errorf("load raft's state: %w", err)
	}
	m := &Member{
		config:       config,
		inbox:        make(chan message, queueLength),
		newProposals: make(chan *proposal),
		names:        map[cluster.StoreID]cluster.NodeName{},
	}
	if err := m.resume(encoded); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	m.closed = ctx.Done()
	m.stop = stop
	m.outbox = newOutbox(ctx, config, &m.running)
	m.status.Store(&status{})
	m.running.Go(m.loop)
	return m, nil
}

// Close stops the Member. No function of its Config is called afterwards,
// except Map by Status, Vote and Propose.
func (m *Member) Close() {
	m.stop()
	m.running.Wait()
}

// Status returns the leader, if this node knows one, and whether this node is
// one of the map's voters.
func (m *Member) Status() (leader cluster.NodeName, voter bool) {
	return m.status.Load().leader, votersOf(m.config.Map()).has(m.config.Store)
}

// Err returns an error of kind errkind.Damaged once the Member has stopped taking part
// because its state contradicts the leader's, as when it was restored from an older
// copy. The node then needs a new store ID.
func (m *Member) Err() error { return m.status.Load().damage }

// Receive takes a message from another node's Send. One that is meant for
// another store or generation is dropped without an error.
func (m *Member) Receive(ctx context.Context, from cluster.NodeName, data []byte) error {
	msg, err := decodeMessage(data)
	if err != nil {
		return err
	}
	if cluster.StoreID(msg.GetTo()) != m.config.Store {
		return nil
	}
	msg.sender = from
	select {
	case m.inbox <- msg:
		return nil
	case <-m.closed:
		return errClosed
	case <-ctx.Done():
		return errkind.Unavailable.Wrap(ctx.Err())
	}
}
