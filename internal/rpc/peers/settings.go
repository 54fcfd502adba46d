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

// Timing bounds the waits of an operation. The package's other waits are multiples
// of these, so they all scale together.
type Timing struct {
	// HedgeDelay is the least time that a request runs before another node is asked
	// too. The delay that is used grows with the time that replies have been taking.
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
		Network: wire.TLS,
		Now:     time.Now,
		Timing:  Timing{HedgeDelay: 10 * time.Millisecond, StragglerWait: time.Second, IdleTimeout: 5 * time.Second},
	}
}

// maxHedgeDelay leaves the second node time to answer before the call to the first fails.
func (t Timing) maxHedgeDelay() time.Duration { return t.IdleTimeout / 2 }

// firstHedgeDelay is the least hedge delay while no reply has been timed. It is a
// generous guess, as the first requests also have to connect.
func (t Timing) firstHedgeDelay() time.Duration { return t.StragglerWait / 4 }

// probePause is the least time between two probes of a node. It keeps a node that
// fails at once from being probed by every operation.
func (t Timing) probePause() time.Duration { return t.StragglerWait / 4 }

// stalledNodeTimeout is how long [AskAll] waits for a node that is known to stall.
// It only has to give a node that has recovered a chance to answer.
func (t Timing) stalledNodeTimeout() time.Duration { return t.StragglerWait / 2 }

// failedSeatMemory is how long a node that failed to store a seat is expected to fail
// again. It has to outlast the pause before an S3 client sends its request again.
func (t Timing) failedSeatMemory() time.Duration { return 6 * t.IdleTimeout }

// proposeTimeout is how long a voter may be silent over a proposal. The voter itself waits
// up to IdleTimeout for raft, and its answer after that must still be heard.
func (t Timing) proposeTimeout() time.Duration { return 2 * t.IdleTimeout }

// mapPollInterval is the time between an idle client's requests for the map. It only
// has to be short compared with the time that replacing every node takes.
func (t Timing) mapPollInterval() time.Duration { return 2 * t.IdleTimeout }

// congestionMemory is how long a slow frame or a slow answer counts as evidence of congestion.
func (t Timing) congestionMemory() time.Duration { return 2 * t.StragglerWait }

// maxCongestionWait bounds the silence that congestion can account for. By default
// it lets TCP lose one packet five times in a row.
func (t Timing) maxCongestionWait() time.Duration { return 6 * t.IdleTimeout }

// transferTarget is how long a transfer should take when its window is full.
func (t Timing) transferTarget() time.Duration { return 2 * t.StragglerWait }
