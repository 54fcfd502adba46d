package safety

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/heal"
)

// disturbRecovery may bring a short fault while a node that has just lost its state
// catches up. That takes a fraction of a second, which the other faults seldom meet.
// Otherwise an operator may try a repair. The caller holds noDamage.
func (r *run) disturbRecovery(ctx context.Context, rng *rand.Rand, id FaultID, lost []cluster.NodeName, mayWipe bool) error {
	faults := r.enabled(rig.Kill, rig.Kill, rig.FailedSync, rig.FullDisk, rig.Unresponsive, rig.Pause)
	// The node may have taken writes since its first loss.
	if _, survivesAtAck := r.tolerableLosses(); mayWipe && survivesAtAck && len(lost) == 1 {
		faults = append(faults, r.enabled(rig.Wipe)...)
	}
	if len(lost) == 0 || wait.Sleep(r.active, logUniform(rng, 5*time.Millisecond, 600*time.Millisecond)) != nil {
		return nil
	}
	if len(faults) == 0 || oneIn(rng, 3) {
		if oneIn(rng, 2) {
			r.tryRepair(r.active)
		}
		return nil
	}
	f := oneOf(rng, faults)
	if !r.admit(id+".1", f) {
		return nil
	}
	candidates, count := lost, 1
	if hitsSources := f != rig.Wipe && oneIn(rng, 2); hitsSources {
		candidates = slices.DeleteFunc(r.cluster.Nodes(), func(node cluster.NodeName) bool { return slices.Contains(lost, node) })
		count += rng.IntN(len(candidates) + 1)
	}
	claimed := r.faulted.take(rng, candidates, count)
	defer r.faulted.release(claimed...)
	nodes := r.existing(claimed)
	if len(nodes) == 0 {
		return nil
	}
	if f == rig.Wipe {
		return r.damageNode(ctx, rng, f, nodes[0])
	}
	length := logUniform(rng, 10*time.Millisecond, 2*time.Second)
	return r.injectOnNodes(ctx, rng, f, nodes, func() { _ = wait.Sleep(r.active, length) })
}

// startAfterLoss starts a node, at times on a disk that stays full for a while. Having
// lost files, it may have no room to start, and then gets it at once.
func (r *run) startAfterLoss(ctx context.Context, rng *rand.Rand, node cluster.NodeName) error {
	if slices.Contains(r.Faults, rig.FullDisk) && oneIn(rng, 4) {
		end := r.begin(rig.FullDisk, string(node)+", as it starts")
		free := r.cluster.(rig.Disks).FillDisk(node)
		if r.cluster.Start(ctx, node) == nil {
			_ = wait.Sleep(r.active, upTo(rng, time.Second))
		}
		free()
		end()
	}
	return r.start(ctx, node)
}

// tryRepair runs `strew repair` for a moment, as an operator would on seeing a node wait.
// That may end a refill early.
func (r *run) tryRepair(ctx context.Context) {
	const joinTime, limit = 400 * time.Millisecond, 2 * time.Second
	if wait.Sleep(ctx, joinTime) != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for _, b := range r.watcher.Map().Buckets {
		_, _ = heal.Repair{Bucket: b.ID}.Run(ctx, r.watcher) // it may well fail while disks are missing
	}
}
