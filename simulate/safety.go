package simulate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/plan"
)

// A Fault is one way of disturbing a cluster, such as "kill" or "partition".
// [Kind.Faults] lists them.
type Fault string

// Faults returns what [RunSafety] can do to this kind of cluster.
func (k Kind) Faults() (faults []Fault) {
	for _, f := range rig.Kind(k).Faults() {
		faults = append(faults, Fault(f))
	}
	return faults
}

// SafetyOptions describe a safety run. Every field has a default.
type SafetyOptions struct {
	Cluster
	// Vary has the seed draw the nodes, the zones and the goal, in place of the Cluster's.
	Vary bool

	Duration time.Duration // of the faults; a minute by default
	// Faults is by default all that the kind of cluster can do and the plan survives.
	Faults []Fault
	// A run of over 100 minutes has by default 4 clients and a pace of 200 ms, to keep its history short.
	Clients int           // that work all the time; 16 by default. One more wakes now and then with an old map.
	Pace    time.Duration // between the clients' bursts of operations; 50 ms by default
	// CheckTime is how long the checker may take before the run is Undecided; 2 minutes by default.
	CheckTime time.Duration

	// Progress, if not nil, is told in a few words when each stage begins.
	Progress func(stage string)
}

// The bounds of a safety run, whose history is kept in memory.
const (
	minSafetyDuration = time.Second
	maxSafetyDuration = 24 * time.Hour
	maxSafetyClients  = 64
	maxSafetyBursts   = 2_000_000
)

// The default load is enough for operations to race. A run whose history would then
// be too long has the light load, with which the longest run fits.
const (
	defaultClients, defaultPace = 16, 50 * time.Millisecond
	lightClients, lightPace     = 4, 200 * time.Millisecond
)

// settleTime is how long a cluster has to heal once the faults are lifted.
const settleTime = 3 * time.Minute

func isTooLong(duration time.Duration, clients int, pace time.Duration) bool {
	return int64(duration/pace)*int64(clients) > maxSafetyBursts
}

func (o *SafetyOptions) fillDefaults() {
	o.Duration = cmp.Or(o.Duration, time.Minute)
	o.CheckTime = cmp.Or(o.CheckTime, 2*time.Minute)
	clients, pace := cmp.Or(o.Clients, defaultClients), cmp.Or(o.Pace, defaultPace)
	if isTooLong(o.Duration, clients, pace) {
		clients, pace = cmp.Or(o.Clients, lightClients), cmp.Or(o.Pace, lightPace)
	}
	o.Clients, o.Pace = clients, pace
}

func (o *SafetyOptions) check() (plan.Plan, []rig.Fault, error) {
	if o.Vary {
		spec := safety.Spec(o.Seed)
		o.Nodes, o.Zones, o.Goal = spec.Nodes, len(spec.Zones), spec.Goal
	}
	pl, err := o.Cluster.check()
	if err != nil {
		return pl, nil, err
	}
	o.fillDefaults()
	switch {
	case o.On == Model:
		err = errkind.Invalid.Errorf("the model runs no real node, so it has no history to check; use memory, processes or docker")
	case o.Duration < minSafetyDuration || o.Duration > maxSafetyDuration:
		err = errkind.Invalid.Errorf("a run cannot last %s; give a duration from %s to %s", o.Duration, minSafetyDuration, maxSafetyDuration)
	case o.Clients < 1 || o.Clients > maxSafetyClients:
		err = errkind.Invalid.Errorf("a run cannot have %d clients; give 1 to %d", o.Clients, maxSafetyClients)
	case o.Pace < time.Millisecond || o.Pace > o.Duration/2:
		err = errkind.Invalid.Errorf("a pace of %s does not suit a run of %s; give one from 1ms to half of that", o.Pace, o.Duration)
	case isTooLong(o.Duration, o.Clients, o.Pace):
		err = errkind.Invalid.Errorf("the history of %d clients at a pace of %s for %s is too long to check; make several shorter runs", o.Clients, o.Pace, o.Duration)
	case o.CheckTime < 0:
		err = errkind.Invalid.Errorf("the checker cannot have %s; give it some time", o.CheckTime)
	}
	if err != nil {
		return pl, nil, err
	}

	fatal := func(f rig.Fault) bool { return !safety.Survivable(f, pl, o.Nodes) }
	if len(o.Faults) == 0 {
		return pl, slices.DeleteFunc(rig.Kind(o.On).Faults(), fatal), nil
	}
	var faults []rig.Fault
	for _, f := range o.Faults {
		faults = append(faults, rig.Fault(f))
	}
	if err := rig.Kind(o.On).Check(faults...); err != nil {
		return pl, nil, err
	}
	if i := slices.IndexFunc(faults, fatal); i >= 0 {
		return pl, nil, errkind.Invalid.Errorf("this plan on %d nodes survives no lost disk, so the fault %s would prove nothing; leave it out, or give more nodes or redundancy", o.Nodes, faults[i])
	}
	return pl, faults, nil
}

// RunSafety has concurrent clients store, get, remove, write conditionally and
// list while a seeded schedule brings faults, within what the plan survives.
// Then it lifts them, waits for the cluster to heal, reads everything back, and
// checks the history. Last, it checks that a node finds corruption by itself, and
// that removing everything frees the space. On [Memory] it also checks that no
// τ − 1 nodes were sent enough subshares to rebuild a secret.
//
// A cluster that breaks a promise is no error, but a result whose Verdict is not
// Passed. The schedule, the history and the logs are then kept.
func RunSafety(ctx context.Context, o SafetyOptions) (_ *SafetyResult, err error) {
	pl, faults, err := o.check()
	if err != nil {
		return nil, err
	}
	stage := func(format string, args ...any) {
		if o.Progress != nil {
			o.Progress(fmt.Sprintf(format, args...))
		}
	}
	stage("Starting %d nodes on %s: %s", o.Nodes, o.On, safety.Describe(pl))
	c, err := o.start(ctx, safety.Upkeep(o.Seed))
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, c.Close()) }()

	stage("Bringing faults for %s, with seed %d", o.Duration, o.Seed)
	found, err := safety.Run(ctx, c, safety.Options{
		Seed: o.Seed, Duration: o.Duration, Faults: faults, Clients: o.Clients, Pace: o.Pace, Settle: settleTime, CheckTime: o.CheckTime,
		Phases: safety.AllPhases(),
	})
	if err != nil {
		return nil, err
	}
	result := newSafetyResult(o.Cluster, pl, found)
	if result.Verdict != Passed {
		if result.Evidence, err = os.MkdirTemp("", fmt.Sprintf("strew-safety-%d-", o.Seed)); err == nil {
			err = found.Keep(ctx, c, result.Evidence)
		}
		if err != nil {
			result.Problems = append(result.Problems, fmt.Sprint("not all of the evidence could be kept: ", err))
		}
	}
	return result, nil
}
