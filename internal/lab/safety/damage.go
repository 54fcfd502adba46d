package safety

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/damage"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// destructiveFaults lists the faults that destroy something.
var destructiveFaults = []rig.Fault{rig.Wipe, rig.Wipe, rig.Corrupt, rig.Damage, rig.Damage, rig.Rollback, rig.MissingDisk, rig.MissingDisk}

// helloTime is ample for a node that has started to hear from the others, and they from it.
const helloTime = time.Second

// Survivable reports whether a cluster of so many nodes under this plan is meant
// to come through a fault.
func Survivable(f rig.Fault, pl plan.Plan, nodes int) bool {
	return !slices.Contains(destructiveFaults, f) || survives(pl, nodes) > 0
}

// survives returns how many nodes of a healthy cluster may lose all that they
// have at once. They need raft's majority to return.
func survives(pl plan.Plan, nodes int) int {
	return min(pl.ReadsSurvive(), (min(nodes, cluster.MaxVoters)-1)/2)
}

// survivesLossAtAck reports whether an object survives a loss from the moment that it is
// acknowledged, and not only once it is healthy.
func survivesLossAtAck(pl plan.Plan) bool { return pl.Scheme == plan.Replicate || pl.Ack() > pl.Need() }

// tolerableLosses returns what all the plans that the bucket has had survive. An object
// may follow any of them, and the roster may be a node short by the time of the loss.
func (r *run) tolerableLosses() (losses int, survivesAtAck bool) {
	m := r.watcher.Map()
	nodes, voters := min(len(m.Active()), r.founded), len(m.Voters())
	if slices.Contains(r.Faults, rig.Remove) && nodes > 3 {
		nodes--
		voters = fewestVoters(m)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	losses, survivesAtAck = (voters-1)/2, true // unequal zones have fewer voters than nodes
	for _, pl := range r.plans {
		losses, survivesAtAck = min(losses, survives(pl, nodes)), survivesAtAck && survivesLossAtAck(pl)
	}
	return losses, survivesAtAck
}

// injectDamage does one damage after another, each when the last has healed.
func (r *run) injectDamage(ctx context.Context) error {
	faults := r.enabled(destructiveFaults...)
	for step := 0; len(faults) > 0; step++ {
		rng := stream(r.Seed, damageStream, step)
		f, several := oneOf(rng, faults), oneIn(rng, 4)
		if !r.sleepToBurst(rng, upTo(rng, min(4*time.Second, r.Duration/4))) || r.noDamage.Acquire(r.active, 1) != nil {
			break
		}
		id := FaultID(fmt.Sprint("d", step))
		var err error
		switch {
		case !r.admit(id, f):
		case f == rig.Rollback:
			err = r.rollBack(ctx, rng)
		case f == rig.MissingDisk:
			err = r.unmountDisks(ctx, rng, id)
		default:
			err = r.damageNodes(ctx, rng, id, f, several)
		}
		r.noDamage.Release(1)
		if err != nil {
			return err
		}
	}
	return nil
}

// awaitSafeToLose returns when so many nodes can be lost, and keeps it so until done is
// called. One loss needs nothing if the plans survive it from the acknowledgement
// on, and so races the writes.
// Otherwise every object must be healthy, for which transient faults and writes are held up.
func (r *run) awaitSafeToLose(losses int, needsQuiet bool) (done func(), ok bool) {
	return r.awaitSafeToLoseUntil(r.active, losses, needsQuiet)
}

func (r *run) awaitSafeToLoseUntil(ctx context.Context, losses int, needsQuiet bool) (done func(), ok bool) {
	var undo []func()
	done = sync.OnceFunc(func() {
		for _, f := range undo {
			f()
		}
	})
	_, survivesAtAck := r.tolerableLosses()
	needsHealth := losses > 1 || !survivesAtAck
	if needsQuiet || needsHealth {
		resume, ok := r.pauseTransient(ctx)
		if !ok {
			return done, false
		}
		undo = append(undo, resume)
	}
	if needsHealth {
		if r.awaitHealth(ctx, false) != nil || r.writing.Acquire(ctx, allWriters) != nil {
			return done, false
		}
		undo = append(undo, func() { r.writing.Release(allWriters) })
		return done, r.awaitHealth(ctx, true) == nil
	}
	return done, ctx.Err() == nil
}

// awaitHealing returns when a damage that has just been done no longer counts.
// If the time is up first, it leaves the question to the end of the run.
func (r *run) awaitHealing(hidden bool) {
	defer r.pauseTransientIfOverdue(r.active)()
	underWay := r.recorder.UnderWay() // their seats may have been hit, and are not named yet
	if hidden && (r.awaitHealth(r.active, false) != nil || wait.Sleep(r.active, scrubTime) != nil) {
		return
	}
	for underWay() {
		if wait.Sleep(r.active, r.Pace) != nil {
			return
		}
	}
	_ = r.awaitHealth(r.active, false)
}

func (r *run) damageNodes(ctx context.Context, rng *rand.Rand, id FaultID, f rig.Fault, several bool) error {
	count := 1
	if several {
		count, _ = r.tolerableLosses()
	}
	done, ok := r.awaitSafeToLose(count, false)
	defer done()
	if !ok {
		return nil
	}
	candidates := r.watcher.Map().Names()
	if oneIn(rng, 4) {
		candidates = r.cluster.Nodes() // with those that are yet to be added, or have been removed
	}
	claimed := r.faulted.take(rng, candidates, count)
	var errs []error
	for _, node := range r.existing(claimed) {
		errs = append(errs, r.damageNode(ctx, rng, f, node))
	}
	r.faulted.release(claimed...)
	done()
	if err := errors.Join(errs...); err != nil {
		return err
	}
	if err := r.disturbRecovery(ctx, rng, id, claimed, true); err != nil {
		return err
	}
	r.awaitHealing(f != rig.Wipe)
	return nil
}

func (r *run) damageNode(ctx context.Context, rng *rand.Rand, f rig.Fault, node cluster.NodeName) error {
	if f == rig.Wipe {
		defer r.begin(f, string(node))()
		r.damaged.remove(node)
		return r.cluster.Wipe(ctx, node)
	}
	if f == rig.Corrupt && slices.Contains(r.Faults, rig.Reshare) && oneIn(rng, 3) {
		return r.corruptSubshares(ctx, rng, node)
	}
	stopped, times, do := oneIn(rng, 2), oneOf(rng, []int{1, 1, 2, 4}), damage.Any
	switch {
	case f == rig.Corrupt && oneIn(rng, 3): // so many that some are met by a change of the roster
		times, do = 1+rng.IntN(12), damage.Record.Do
	case f == rig.Corrupt:
		times, do = 1+rng.IntN(4), damage.Value.Do
	case oneIn(rng, 6): // a bulk file's loss of its end has a repair of its own
		times, do = 3, damage.Truncated.Do
	}
	if stopped {
		if err := r.cluster.Kill(ctx, node); err != nil {
			return err
		}
	}
	for range times {
		report, err := do(r.cluster.(rig.Files).DataDir(node), rng.Uint64())
		if !errors.Is(err, damage.ErrNoTarget) {
			r.damaged.add(node)
		}
		switch {
		case err == nil && stopped:
			r.begin(f, fmt.Sprintf("%s, stopped: %s", node, report))()
		case err == nil:
			r.begin(f, fmt.Sprintf("%s, running: %s", node, report))()
		case stopped && !errors.Is(err, damage.ErrNoTarget): // a running node may move its files from under us
			return err
		}
	}
	if stopped {
		return r.startAfterLoss(ctx, rng, node)
	}
	return nil
}

// rollBack copies a node's directory, lets it work on, and puts the copy back.
// That is promised to be noticed only by a peer that saw the node further on and
// can be reached, so both starts happen while no transient fault lasts.
func (r *run) rollBack(ctx context.Context, rng *rand.Rand) error {
	singled := r.reserved.take(rng, activeNames(r.watcher.Map()), 1)
	defer r.reserved.release(singled...)
	if len(r.existing(singled)) == 0 {
		return nil
	}
	node := singled[0]
	dir := r.cluster.(rig.Files).DataDir(node)
	older := dir + ".older"
	defer os.RemoveAll(older) //nolint:errcheck // it goes with the cluster too
	restart := func(meanwhile func() error) error {
		if err := r.faulted.await(ctx, node); err != nil {
			return err
		}
		defer r.faulted.release(node)
		if err := errors.Join(r.cluster.Kill(ctx, node), meanwhile(), r.startAfterLoss(ctx, rng, node)); err != nil {
			return err
		}
		_ = wait.Sleep(ctx, helloTime)
		return nil
	}

	resume, ok := r.pauseTransient(r.active)
	if !ok {
		return nil
	}
	err := restart(func() error { return os.CopyFS(older, os.DirFS(dir)) })
	resume()
	if err != nil || !r.sleepToBurst(rng, upTo(rng, 3*time.Second)) {
		return err
	}
	done, ok := r.awaitSafeToLose(1, true)
	defer done()
	if !ok {
		return nil
	}
	end := r.begin(rig.Rollback, string(node))
	err = restart(func() error {
		r.damaged.add(node)
		return errors.Join(os.RemoveAll(dir), os.Rename(older, dir))
	})
	end()
	done()
	if err == nil {
		r.awaitHealing(true)
	}
	return err
}

func activeNames(m *cluster.Map) (names []cluster.NodeName) {
	for _, n := range m.Active() {
		names = append(names, n.Name)
	}
	return names
}
