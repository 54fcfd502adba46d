package safety

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
)

// The streams of random numbers of the faults that have no injector's stream to draw from.
const (
	costlyStream = iota + 300
	soloStream
	readdressStream
)

// injection is the state that the injectors of faults share.
type injection struct {
	// faulted has the nodes that a fault is stopping or starting, and reserved
	// those that are being removed or rolled back.
	faulted, reserved claims
	// damaged has the nodes whose files have been changed, or put back from an older copy,
	// since their last wipe. A node may notice that at any later time, so its store is not
	// relied on. A wipe and a missing disk leave only stores that are whole.
	damaged nodeSet
	// missing counts the disks that are missing, or have returned and not yet caught up.
	missing atomic.Int32

	pausing wait.Mutex
	pauses  int // the callers of pauseTransient that share noTransient; under pausing
}

// injectors returns the tasks that inject faults. The last of them to end goes on to
// the faults that must come alone.
func (r *run) injectors() (tasks []task) {
	r.pausing = wait.NewMutex()
	overlapping := []task{r.injectTransientFaults, r.injectDamage, r.injectChanges, r.injectMoves}
	var ended atomic.Int32
	for _, inject := range overlapping {
		tasks = append(tasks, func(ctx context.Context) error {
			if err := inject(ctx); err != nil {
				return err
			}
			if int(ended.Add(1)) < len(overlapping) {
				return nil
			}
			return r.injectSoloFaults(ctx)
		})
	}
	return tasks
}

// drawsCostly reports whether the run has a costly form of a fault, as one seed in n does.
// A run with only a few kinds of fault is about those, and always has it.
func (r *run) drawsCostly(f rig.Fault, n int) bool {
	const fewKinds = 3
	rng := stream(r.Seed, costlyStream, slices.Index(rig.Memory.Faults(), f))
	return slices.Contains(r.Faults, f) && (len(r.Faults) <= fewKinds || oneIn(rng, n))
}
