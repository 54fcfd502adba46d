package safety

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// unmountedSuffix ends the name of a data directory that its node cannot see.
const unmountedSuffix = ".unmounted"

// unmountDisks restarts nodes on empty directories, as after mounts that failed, and
// later on their own again. Any number of disks may go missing, as nothing is destroyed.
// But what a node writes meanwhile is lost, so the fault takes its turn with the damage.
// Transient faults and changes go on while the disks are missing.
func (r *run) unmountDisks(ctx context.Context, rng *rand.Rand, id FaultID) error {
	losses, _ := r.tolerableLosses()
	all := len(r.cluster.Nodes())
	count := oneOf(rng, []int{1, 1, max(1, losses), losses + 1, losses + 1, 1 + rng.IntN(all), all})
	done, ok := r.awaitSafeToLose(count, count > 1)
	defer done()
	if !ok {
		return nil
	}
	r.watcher.Refresh(ctx, r.watcher.Map())
	before := r.watcher.Map()
	votersStay := false
	if count > losses {
		kept := r.reserved.take(rng, activeNames(before), all) // none of these can be removed meanwhile
		defer r.reserved.release(kept...)
		votersStay = len(kept) == len(before.Nodes)
	}
	nodes := r.chooseMissing(rng, before, count, losses, votersStay)
	defer r.begin(rig.MissingDisk, peers.List(nodes))()
	r.missing.Store(int32(len(nodes)))
	defer r.missing.Store(0)
	if err := r.restartAfter(ctx, rng, nodes, r.unmount); err != nil {
		return err
	}
	done()

	if err := r.disturbRecovery(ctx, rng, id, nodes, false); err != nil {
		return err
	}
	// The shortest end before a refill does, and the longest outlast the tombstones.
	_ = wait.Sleep(r.active, logUniform(rng, 100*time.Millisecond, 8*time.Second))
	r.checkOneCluster(ctx, before)

	// One disk may turn out to be dead, unless the new stores can have been admitted in
	// the belief that it was only down, and be too many together with it.
	mayDie := len(nodes) > 1 && (len(nodes) <= losses || len(nodes) == all)
	if mayDie && slices.Contains(r.Faults, rig.Wipe) && oneIn(rng, 3) {
		r.begin(rig.Wipe, string(nodes[0])+", whose disk is missing")()
		if err := os.RemoveAll(r.dataDir(nodes[0]) + unmountedSuffix); err != nil {
			return err
		}
		nodes = nodes[1:]
	}
	if err := r.remountDisks(ctx, rng, before, nodes); err != nil {
		return err
	}
	// A mount may fail again, and what the node wrote under the mount point is still there.
	if len(nodes) == 1 && count == 1 && oneIn(rng, 2) && r.active.Err() == nil {
		for range 2 {
			if err := r.remountDisks(ctx, rng, before, nodes); err != nil {
				return err
			}
		}
	}
	return nil
}

// chooseMissing returns at least count nodes. If the plans do not survive their loss, they
// either leave the map no majority, or leave it one whatever voter may be removed. Otherwise
// new stores could be given votes that the map cannot do without.
func (r *run) chooseMissing(rng *rand.Rand, m *cluster.Map, count, losses int, votersStay bool) (nodes []cluster.NodeName) {
	all, voters := r.cluster.Nodes(), m.Voters()
	missingVoters := 0
	for _, i := range rng.Perm(len(all)) {
		nodes = append(nodes, all[i])
		if slices.ContainsFunc(voters, func(n cluster.Node) bool { return n.Name == all[i] }) {
			missingVoters++
		}
		keepsMajority := votersStay && 2*missingVoters < len(voters) || len(nodes) <= max(1, losses) || 2*len(nodes) < min(len(voters)-1, fewestVoters(m))
		losesMajority := 2*missingVoters >= len(voters)
		if len(nodes) >= count && count < len(all) && (keepsMajority || losesMajority) {
			break
		}
	}
	return nodes
}

// remountDisks brings the disks back as operating.md says. Those whose place no new store
// has wholly taken in any bucket return together. Each of the others counts as a new disk in
// some, so they return one at a time. No transient fault lasts meanwhile, because a disk
// learns only from the other nodes that it has been replaced.
func (r *run) remountDisks(ctx context.Context, rng *rand.Rand, before *cluster.Map, nodes []cluster.NodeName) error {
	for first := true; len(nodes) > 0; first = false {
		resume, ok := r.pauseTransient(ctx)
		if !ok {
			return context.Cause(ctx)
		}
		r.watcher.Refresh(ctx, r.watcher.Map())
		m := r.watcher.Map()
		next, how := nextToReturn(before, m, nodes)
		var err error
		if how == replacedEverywhere {
			err = r.remountReplaced(ctx, rng, next[0], first)
		} else {
			if how == replacedSomewhere && !first {
				// Those before it get the time to catch up. That may never end without this disk.
				const catchUpTime = 15 * time.Second
				_ = wait.Sleep(ctx, catchUpTime)
			}
			err = r.restartAfter(ctx, rng, next, r.remount)
		}
		_ = wait.Sleep(ctx, helloTime)
		resume()
		if err != nil {
			return err
		}
		nodes = slices.DeleteFunc(slices.Clone(nodes), func(node cluster.NodeName) bool { return slices.Contains(next, node) })
	}
	r.awaitHealing(false)
	return nil
}

// remountReplaced loses a store that is like any other, so earlier losses must have healed.
// If they cannot heal without the disk, a store took its place that should have waited. The
// disk then returns all the same, so that the run can go on and show what is lost.
func (r *run) remountReplaced(ctx context.Context, rng *rand.Rand, node cluster.NodeName, first bool) error {
	const several = 2 // which makes it wait until every object is healthy
	losses := several
	if first && len(r.watcher.Map().Refills) == 0 && rig.Ready(ctx, r.watcher) == nil {
		losses = 1
	}
	limited, cancel := r.untilHalfSettled(ctx)
	defer cancel()
	done, ok := r.awaitSafeToLoseUntil(limited, losses, true)
	defer done()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if !ok {
		r.problem("a new store has taken the place of the missing disk of %s, but the cluster does not get healthy without that disk", node)
	}
	return r.restartAfter(ctx, rng, []cluster.NodeName{node}, r.remount)
}

// untilHalfSettled returns a context that ends when the time is up and half of Settle has
// passed since then, or since the call. That leaves the other half for what comes next.
func (r *run) untilHalfSettled(ctx context.Context) (context.Context, context.CancelFunc) {
	limited, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(r.active, func() {
		_ = wait.Sleep(limited, r.Settle/2)
		cancel()
	})
	return limited, func() {
		stop()
		cancel()
	}
}

// A replacement says in which buckets a new store has wholly taken a missing disk's place.
type replacement int

const (
	replacedNowhere replacement = iota
	replacedSomewhere
	replacedEverywhere
)

// nextToReturn returns the missing disks that may come back now, the least replaced first.
// The map was before when they went missing, and is m now.
func nextToReturn(before, m *cluster.Map, missing []cluster.NodeName) ([]cluster.NodeName, replacement) {
	by := map[replacement][]cluster.NodeName{}
	for _, node := range missing {
		how := replacementOf(before, m, node)
		by[how] = append(by[how], node)
	}
	switch {
	case len(by[replacedNowhere]) > 0:
		return by[replacedNowhere], replacedNowhere
	case len(by[replacedSomewhere]) > 0:
		return by[replacedSomewhere][:1], replacedSomewhere
	}
	return missing[:1], replacedEverywhere
}

func replacementOf(before, m *cluster.Map, node cluster.NodeName) replacement {
	entry, former := m.Node(node), before.Node(node)
	if entry == nil || former != nil && former.Store == entry.Store {
		return replacedNowhere
	}
	whole := 0
	for _, bucket := range m.RefillStates(node) {
		if bucket.Stage == cluster.Whole {
			whole++
		}
	}
	switch whole {
	case len(m.Buckets):
		return replacedEverywhere
	case 0:
		return replacedNowhere
	}
	return replacedSomewhere
}

// restartAfter kills all of the nodes that still exist, does something, and starts them: at
// once, or one after another.
func (r *run) restartAfter(ctx context.Context, rng *rand.Rand, nodes []cluster.NodeName, meanwhile func(stopped []cluster.NodeName) error) error {
	if err := r.faulted.awaitAll(ctx, nodes); err != nil {
		return err
	}
	defer r.faulted.release(nodes...)
	left := r.existing(nodes)
	if err := each(ctx, left, r.cluster.Kill); err != nil {
		return err
	}
	if err := meanwhile(left); err != nil {
		return err
	}
	if oneIn(rng, 2) {
		return each(ctx, left, r.start)
	}
	for i, node := range left {
		if i > 0 {
			_ = wait.Sleep(ctx, logUniform(rng, 10*time.Millisecond, time.Second))
		}
		if err := r.start(ctx, node); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) dataDir(node cluster.NodeName) string { return r.cluster.(rig.Files).DataDir(node) }

func (r *run) unmount(nodes []cluster.NodeName) (err error) {
	for _, node := range nodes {
		dir := r.dataDir(node)
		err = errors.Join(err, os.RemoveAll(dir+unmountedSuffix), os.Rename(dir, dir+unmountedSuffix))
	}
	return err
}

// remount swaps each node's directory with the one that it cannot see.
func (r *run) remount(nodes []cluster.NodeName) (err error) {
	for _, node := range nodes {
		dir := r.dataDir(node)
		other, spare := dir+unmountedSuffix, dir+".swap"
		err = errors.Join(err, os.Rename(dir, spare), os.Rename(other, dir), os.Rename(spare, other))
	}
	return err
}

// checkOneCluster notes a problem if a node has founded another cluster than that of m.
func (r *run) checkOneCluster(ctx context.Context, m *cluster.Map) {
	const timeout = 100 * time.Millisecond // a node that a fault has silenced is not worth waiting for
	names := m.Names()
	for i, a := range peers.AskAll(ctx, r.watcher, timeout, names, wire.Map, 0, &wire.None{}) {
		if a.Err != nil || a.Reply.Map == nil {
			continue
		}
		if theirs, err := cluster.Decode(a.Reply.Map); err == nil && theirs.Origin != m.Origin {
			r.problem("%s has founded a second cluster", names[i])
		}
	}
}
