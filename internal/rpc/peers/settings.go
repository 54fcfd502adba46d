// Package peers is one process's view of a cluster: the latest map that it has
// seen, a way to each node, and a guess at which of them will answer. The guess
// decides whom to ask first and how long to wait, never an outcome.
package peers

import (
	"time"

	"github.com/strew/strew/internal/rpc/wire"
)

// Settings are what the simulator replaces.
type Settings struct {
	Network wire.Network
	Now     func() time.Time // the wall clock, which may be wrong and may jump
	Timing  Timing
}

// Timing bounds the waits of an operation.
type Timing struct {
	// HedgeDelay is the least time after which a node is overtaken by asking another.
	// The time used follows the replies that have been seen.
	HedgeDelay time.Duration
	// StragglerWait is how long an operation that could finish waits for the rest of
	// the nodes, so as to leave the object healthy.
	StragglerWait time.Duration
	// IdleTimeout is how long a request may go without any progress.
	IdleTimeout time.Duration
}

// Defaults returns the real network and clock.
func Defaults() Settings {
	return Settings{
		Network: wire.TLS, Now: time.Now,
		Timing: Timing{HedgeDelay: 10 * time.Millisecond, StragglerWait: time.Second, IdleTimeout: 5 * time.Second},
	}
}
