package safety

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
)

// transientFaults lists the faults that destroy nothing, so that any number may come
// together. Those that matter most are in it twice.
var transientFaults = []rig.Fault{
	rig.Kill, rig.Kill, rig.Pause, rig.Disconnect, rig.Partition, rig.Partition, rig.OneWay,
	rig.Lose, rig.Delay, rig.Delay, rig.Repeat, rig.Clock, rig.PowerCut, rig.FullDisk, rig.SlowFill, rig.FailedSync,
	rig.Unresponsive, rig.SlowLink, rig.Zone, rig.Zone, rig.Reshare, rig.Reshare,
}

// injectTransientFaults brings up to three overlapping faults at a time, with quiet times between.
func (r *run) injectTransientFaults(ctx context.Context) error {
	faults := r.enabled(transientFaults...)
	if len(r.zones()) == 0 {
		faults = slices.DeleteFunc(faults, func(f rig.Fault) bool { return f == rig.Zone })
	}
	if r.traffic == nil || len(r.withSeats()) == 0 {
		faults = slices.DeleteFunc(faults, func(f rig.Fault) bool { return f == rig.Reshare })
	}
	for step := 0; len(faults) > 0; step++ {
		rng := stream(r.Seed, transientStream, step)
		if !r.sleepToBurst(rng, upTo(rng, min(3*time.Second, r.Duration/8))) || r.noTransient.Acquire(r.active, 1) != nil {
			break
		}
		var overlapping errgroup.Group
		for i := range 1 + rng.IntN(3) {
			f, own := oneOf(rng, faults), rand.New(rand.NewPCG(rng.Uint64(), 0))
			overlapping.Go(func() error {
				if i > 0 && !r.sleepToBurst(own, upTo(own, time.Second)) {
					return nil
				}
				return r.inject(ctx, own, FaultID(fmt.Sprintf("t%d.%d", step, i)), f)
			})
		}
		err := overlapping.Wait()
		r.noTransient.Release(1)
		if err != nil {
			return err
		}
	}
	return nil
}

// pauseTransient returns when no transient fault lasts, and keeps it so until resume is
// called. Its callers do not wait for each other, as one may be waiting for what the other is to do.
func (r *run) pauseTransient(ctx context.Context) (resume func(), ok bool) {
	if r.pausing.LockContext(ctx) != nil {
		return nil, false
	}
	defer r.pausing.Unlock()
	if r.pauses == 0 && r.noTransient.Acquire(ctx, 1) != nil {
		return nil, false
	}
	r.pauses++
	return sync.OnceFunc(func() {
		r.pausing.Lock()
		defer r.pausing.Unlock()
		r.pauses--
		if r.pauses == 0 {
			r.noTransient.Release(1)
		}
	}), true
}

// pauseTransientIfOverdue holds off transient faults once some work has gone on for long, until done
// is called. On a slow machine the quiet times are otherwise too short to finish
// it in, and its injector would bring no further fault.
func (r *run) pauseTransientIfOverdue(ctx context.Context) (done func()) {
	const overdue = 12 * time.Second
	ctx, done = context.WithCancel(ctx)
	go func() {
		if wait.Sleep(ctx, overdue) != nil {
			return
		}
		if resume, ok := r.pauseTransient(ctx); ok {
			<-ctx.Done()
			resume()
		}
	}()
	return done
}

// inject brings one fault, and lifts it again.
func (r *run) inject(ctx context.Context, rng *rand.Rand, id FaultID, f rig.Fault) error {
	// The longest outlast gossip's suspicion, so that seats move.
	length := logUniform(rng, 200*time.Millisecond, min(15*time.Second, r.Duration/2))
	hold := func() { r.sleepToBurst(rng, length-r.Pace) }
	if !r.admit(id, f) {
		hold() // so that the later faults keep their times
		return nil
	}
	switch f {
	case rig.Partition, rig.OneWay:
		r.split(rng, f, hold)
	case rig.Lose, rig.Delay, rig.Repeat:
		r.disturb(rng, f, hold)
	case rig.SlowLink:
		r.slowDown(oneOf(rng, r.parties()), drawLink(rng, minLinkRate), hold)
	case rig.Zone:
		return r.failZone(ctx, rng, hold)
	case rig.Reshare:
		return r.strikeResharings(ctx, rng, length)
	case rig.Clock:
		party, ahead := oneOf(rng, r.parties()), logUniform(rng, time.Second, 48*time.Hour).Round(time.Second)*oneOf(rng, []time.Duration{1, -1})
		defer r.begin(f, fmt.Sprintf("%s by %s", party, ahead))()
		r.cluster.(rig.Clocks).SetClock(party, ahead)
		hold()
		r.cluster.(rig.Clocks).SetClock(party, 0)
	default:
		all := r.cluster.Nodes()
		count := oneOf(rng, []int{1, 1, 1, 1, 2, 2, 1 + rng.IntN(len(all))})
		if f == rig.PowerCut && oneIn(rng, 2) {
			count, length = len(all), length/8
		}
		nodes := r.faulted.take(rng, all, count)
		defer r.faulted.release(nodes...)
		if nodes = r.existing(nodes); len(nodes) > 0 {
			return r.injectOnNodes(ctx, rng, f, nodes, hold)
		}
	}
	return nil
}

// existing drops the nodes that were retired before they could be claimed.
func (r *run) existing(nodes []cluster.NodeName) []cluster.NodeName {
	all := r.cluster.Nodes()
	return slices.DeleteFunc(slices.Clone(nodes), func(n cluster.NodeName) bool { return !slices.Contains(all, n) })
}

type nodeAction = func(context.Context, cluster.NodeName) error

func each(ctx context.Context, nodes []cluster.NodeName, act nodeAction) error {
	var acting errgroup.Group
	for _, node := range nodes {
		acting.Go(func() error { return act(ctx, node) })
	}
	return acting.Wait()
}

// start starts a node, which no fault of a run may keep from starting.
func (r *run) start(ctx context.Context, node cluster.NodeName) error {
	err := r.cluster.Start(ctx, node)
	if err != nil && ctx.Err() == nil {
		r.problem("%s did not start again: %v", node, err)
	}
	return err
}

func (r *run) injectOnNodes(ctx context.Context, rng *rand.Rand, f rig.Fault, nodes []cluster.NodeName, hold func()) error {
	var bring, lift nodeAction
	switch f {
	case rig.Kill:
		bring, lift = r.cluster.Kill, r.start
	case rig.Pause:
		bring, lift = r.cluster.Pause, r.cluster.Resume
	case rig.Disconnect:
		bring, lift = r.cluster.(rig.Disconnecter).Disconnect, r.cluster.(rig.Disconnecter).Reconnect
	case rig.Unresponsive:
		r.blockRequests(nodes, oneIn(rng, 3), hold)
		return nil
	default:
		return r.injectOnDisks(ctx, rng, f, nodes, hold)
	}
	defer r.begin(f, peers.List(nodes))()
	if err := each(ctx, nodes, bring); err != nil {
		return err
	}
	hold()
	return each(ctx, nodes, lift)
}

func (r *run) parties() []rig.Party {
	parties := []rig.Party{adminParty}
	for _, node := range r.cluster.Nodes() {
		parties = append(parties, rig.Party(node))
	}
	for i := range r.Clients + 1 {
		parties = append(parties, userParty(i))
	}
	return parties
}

// split cuts one side from the other. A few parties stay in touch with both.
func (r *run) split(rng *rand.Rand, f rig.Fault, hold func()) {
	var sides [2][]rig.Party
	parties := r.parties()
	for i, which := range rng.Perm(len(parties)) {
		if i < 2 || !oneIn(rng, 8) {
			sides[i%2] = append(sides[i%2], parties[which])
		}
	}
	slices.Sort(sides[0])
	slices.Sort(sides[1])
	defer r.begin(f, fmt.Sprintf("%v from %v", sides[0], sides[1]))()
	r.cut(sides[0], sides[1], f == rig.Partition, hold)
}

// cut loses the messages from some parties to others while hold runs.
func (r *run) cut(senders, receivers []rig.Party, bothWays bool, hold func()) {
	network := r.cluster.(rig.Network)
	for _, from := range senders {
		for _, to := range receivers {
			defer network.Cut(from, to)()
			if bothWays {
				defer network.Cut(to, from)()
			}
		}
	}
	hold()
}

func (r *run) disturb(rng *rand.Rand, f rig.Fault, hold func()) {
	percent := logUniform(rng, 3, 50)
	w := rig.MessageFaults{MaxDelay: logUniform(rng, 20*time.Millisecond, 20*time.Second).Round(time.Millisecond)}
	what := fmt.Sprintf("%d%% of messages, by up to %s", percent, w.MaxDelay)
	switch share := float64(percent) / 100; f {
	case rig.Lose:
		w.Lost, what = share, fmt.Sprintf("%d%% of messages", percent)
	case rig.Delay:
		w.Late = share
	default:
		w.Repeated = share
	}
	defer r.begin(f, what)()
	defer r.cluster.(rig.Network).Disturb(w)()
	hold()
}
