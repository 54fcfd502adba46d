package raftmap

import (
	"context"
	"log/slog"
	"time"

	"github.com/strew/strew/internal/model/cluster"
)

// DefaultTick is the unit of all timings.
const DefaultTick = 100 * time.Millisecond

// Timings, in ticks.
const (
	heartbeatTicks = 3
	electionTicks  = 10 // raft draws each timeout from one to two times this

	// retryTicks is the pause after the disk has failed to store something.
	retryTicks = electionTicks
	// timeoutTicks is a generous bound on what a working majority takes, with room for a
	// few elections. It limits one Send, a proposal's wait for a leader or for news of its
	// outcome, and the wait for a vote before that is overdue.
	timeoutTicks = 5 * electionTicks

	// resendTicks is the time between two submissions of one proposal.
	resendTicks = 5
	// requestExpiryTicks is how long the leader keeps a proposal that is not repeated. It
	// outlasts two lost repeats.
	requestExpiryTicks = 3 * resendTicks
	// heldBackWarningTicks is how long the leader holds a map back before it warns of that.
	// The voters that are alive have been heard well before.
	heldBackWarningTicks = 2 * electionTicks
)

// Config ties a Member to its node. Adopt, Load and Save are called by one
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

	// Load returns the member's saved state, or nothing if there is none. Save replaces
	// it atomically and syncs. A node that loses that state needs a new store ID.
	Load func() ([]byte, error)
	Save func([]byte) error

	// Send passes a message to that node's Receive. It may fail, or block until
	// ctx ends.
	Send func(ctx context.Context, to cluster.NodeName, message []byte) error

	// Down returns the roster's nodes that are known to be down. Raft hears only its own
	// members, and this tells it of those that a proposed map would add. It may be nil.
	Down func() []cluster.NodeName

	Tick time.Duration
	Log  *slog.Logger
}
