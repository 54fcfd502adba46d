package safety

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/wait"
)

// A Phase checks one more promise, once the cluster has healed and been read back.
type Phase string

// The phases, in the order in which they run.
const (
	// Collect wants the nodes to keep nothing that no record names, such as old dealings and pieces.
	Collect Phase = "collect"
	// Scrub corrupts values that nobody reads, and wants them found and repaired.
	// It needs the fault corrupt.
	Scrub Phase = "scrub"
	// Reclaim removes everything, and wants all the space back.
	Reclaim Phase = "reclaim"
)

const (
	phaseStream = 400 + iota
	scrubStream
)

// AllPhases returns every phase.
func AllPhases() []Phase { return []Phase{Collect, Scrub, Reclaim} }

// Phases draws some of the phases, as each adds to the cost of a seed.
func Phases(seed uint64) []Phase {
	rng := stream(seed, phaseStream, 0)
	return slices.DeleteFunc(AllPhases(), func(Phase) bool { return oneIn(rng, 2) })
}

// runPhases gives each phase as long as the cluster had to heal. It stops at the first
// problem, after which a phase would only find its consequences and change the evidence.
func (r *run) runPhases(ctx context.Context) error {
	checks := map[Phase]task{Collect: r.checkCollecting, Scrub: r.checkScrubber, Reclaim: r.checkReclaiming}
	for _, phase := range AllPhases() {
		if !slices.Contains(r.Phases, phase) || r.hasProblems() {
			continue
		}
		ctx, cancel := context.WithTimeout(ctx, r.Settle)
		err := checks[phase](ctx)
		cancel()
		if err != nil {
			return err
		}
	}
	return nil
}

// eventually calls check until it returns nil. If the context ends first, it returns
// the last error that the context's end did not cause.
func eventually(ctx context.Context, check func() error) error {
	const pause = 500 * time.Millisecond // half of a sweep; see Upkeep
	last := errors.New("there was no time to look")
	for {
		err := check()
		if err == nil {
			return nil
		}
		if ctx.Err() == nil {
			last = err
		}
		if wait.Sleep(ctx, pause) != nil {
			return last
		}
	}
}
