package safety

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/safety/history"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// Options say what a run does. Those up to CheckTime are required.
type Options struct {
	Seed     uint64
	Duration time.Duration
	Faults   []rig.Fault // that the cluster can do and its plan survives; see [Survivable]
	Clients  int
	// Pace is the time between the clients' bursts. They all begin together and
	// faults come just afterwards, so that a light load has many races.
	Pace time.Duration
	// Settle is how long the cluster has to get healthy once the faults are lifted.
	Settle time.Duration
	// CheckTime is how long the checker may take.
	CheckTime time.Duration

	// Overtime is how much longer the clients and the faults may go on, for as long as
	// too little has happened to prove anything.
	Overtime time.Duration
	// Phases lists what else to check at the end.
	Phases []Phase

	// Only, unless it is nil, lists the faults of the seed's schedule to inject.
	Only []FaultID
	// Admitted is told of the faults so far before each is injected, in case the process crashes.
	Admitted func([]ScheduledFault)
	// Begun is told of each fault as it strikes, for the same reason.
	Begun func(Event)
}

// The streams of random numbers that one seed gives.
const (
	transientStream = iota + 1
	damageStream
	changeStream
	upkeepStream
	specStream
	clientStreams
)

func stream(seed uint64, purpose, step int) *rand.Rand {
	return rand.New(rand.NewPCG(seed, uint64(purpose)<<32|uint64(step)))
}

// A run is the state that the clients and the injectors share.
type run struct {
	Options
	workload
	injection
	cluster rig.Live
	founded int // nodes
	began   time.Time
	// active ends when the time is up. Nothing begins afterwards.
	active   context.Context
	recorder *history.Recorder
	watcher  *peers.Peers

	// noTransient is held while transient faults last, and by whoever needs there to be none.
	// noDamage is held from a damage until it has healed.
	noTransient, noDamage *semaphore.Weighted
	// writing is held in part by each write, and in full to stop them all.
	writing *semaphore.Weighted

	provided int      // nodes, by the injector of changes
	traffic  *traffic // nil where the rig does not show messages

	mu        sync.Mutex
	plans     []plan.Plan // that the bucket has had
	scheduled []ScheduledFault
	events    []Event
	problems  []string
}

// A task runs beside the others until the time is up. Its error means that the
// experiment itself has broken down.
type task func(context.Context) error

const allWriters = 1 << 20

// Run runs the experiment on a ready cluster, which it leaves running. An error
// means that it could not be carried out, and says nothing of the cluster's safety.
func Run(ctx context.Context, c rig.Live, o Options) (*Result, error) {
	watcher, err := c.Peers(ctx, "watcher")
	if err != nil {
		return nil, err
	}
	defer watcher.Close()
	r := &run{
		Options: o, cluster: c, watcher: watcher,
		founded:     len(c.Nodes()),
		noTransient: semaphore.NewWeighted(1), noDamage: semaphore.NewWeighted(1), writing: semaphore.NewWeighted(allWriters),
	}
	checkSecrecy := r.watchTraffic()
	defer checkSecrecy()
	clients, err := r.prepareWorkload(ctx)
	if err != nil {
		return nil, fmt.Errorf("the workload could not be prepared: %w", err)
	}
	r.began = time.Now()
	r.recorder = history.NewRecorder(r.began)

	settling, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var end context.CancelFunc
	r.active, end = context.WithCancel(settling)
	defer end()
	go func() {
		r.awaitEnd()
		end()
		if wait.Sleep(settling, o.Settle) == nil {
			cancel(context.DeadlineExceeded)
		}
	}()
	var (
		working sync.WaitGroup
		broken  atomic.Pointer[error]
	)
	for _, task := range slices.Concat(r.injectors(), clients) {
		working.Go(func() {
			if err := task(settling); err != nil && settling.Err() == nil {
				broken.CompareAndSwap(nil, &err)
				cancel(nil)
			}
		})
	}
	working.Wait()
	if err := broken.Load(); err != nil && len(r.problems) == 0 {
		return nil, fmt.Errorf("the experiment broke down: %w", *err)
	} else if err != nil { // a node is left down, so nothing can be said of healing or losses
		checkSecrecy()
		return r.conclude(r.judge(ctx, false, nil)), context.Cause(ctx)
	}

	healed := r.settle(settling)
	unreadable := r.readBack(ctx)
	if healed {
		r.checkStoring(ctx)
	}
	result := r.judge(ctx, healed, unreadable)
	if len(result.Illegal) == 0 {
		r.checkConversionsEnd(ctx)
		if err := r.runPhases(ctx); err != nil {
			return nil, fmt.Errorf("the experiment broke down: %w", err)
		}
	}
	checkSecrecy()
	return r.conclude(result), context.Cause(ctx)
}

// awaitEnd returns when the time is up: after the Duration, and as much of the Overtime as is needed.
func (r *run) awaitEnd() {
	if wait.Sleep(r.active, r.Duration) != nil {
		return
	}
	// A step leaves time for a fault that has just begun to meet some operations.
	step := r.Duration / 4
	for r.now()+step <= r.Duration+r.Overtime && r.needsOvertime() {
		if wait.Sleep(r.active, step) != nil {
			return
		}
	}
}

func (r *run) needsOvertime() bool {
	r.mu.Lock()
	awaitsFault := len(r.events) == 0 && r.Only == nil
	r.mu.Unlock()
	return !r.hasProblems() && (awaitsFault || !countAnswers(r.recorder.Operations()).enough())
}

func (r *run) hasProblems() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.problems) > 0
}

// problem notes a broken promise.
func (r *run) problem(format string, args ...any) {
	const maxProblems = 50
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.problems) < maxProblems {
		r.problems = append(r.problems, fmt.Sprintf("at %s, ", r.now().Round(time.Millisecond))+fmt.Sprintf(format, args...))
	}
}

func (r *run) now() time.Duration { return time.Since(r.began) }

// sleepToBurst waits until about the start of the first burst after d, and reports
// whether the run is still active.
func (r *run) sleepToBurst(rng *rand.Rand, d time.Duration) bool {
	const spread = 15 * time.Millisecond // about as long as an operation
	burst := (r.now() + d).Truncate(r.Pace) + r.Pace
	return wait.Sleep(r.active, burst+upTo(rng, spread)-r.now()) == nil && r.active.Err() == nil
}

// enabled returns those of some faults that the run has.
func (r *run) enabled(faults ...rig.Fault) []rig.Fault {
	return slices.DeleteFunc(slices.Clone(faults), func(f rig.Fault) bool { return !slices.Contains(r.Faults, f) })
}
