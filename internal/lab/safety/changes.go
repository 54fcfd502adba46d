package safety

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

const adminParty rig.Party = "admin"

// maxGrowth bounds the nodes that a run adds to those it was founded with.
const maxGrowth = 2

// minNodes is the roster below which no node is removed. A smaller one survives no loss.
const minNodes = 3

// injectChanges makes one change of the roster or the plan after another. Each one that
// has begun is carried through, also after the time is up.
func (r *run) injectChanges(ctx context.Context) error {
	faults := r.enabled(rig.Add, rig.Remove, rig.Replace, rig.Replan, rig.Replan)
	var removed []cluster.NodeName // they run on for a while, where an old map may find them
	for step := 0; len(faults) > 0; step++ {
		rng := stream(r.Seed, changeStream, step)
		f := oneOf(rng, faults)
		if !r.sleepToBurst(rng, upTo(rng, min(4*time.Second, r.Duration/4))) {
			break
		}
		if !r.admit(FaultID(fmt.Sprint("c", step)), f) {
			continue
		}
		r.watcher.Refresh(ctx, r.watcher.Map())
		m := r.watcher.Map()
		nodes := len(m.Active())
		var (
			left []cluster.NodeName
			err  error
		)
		switch {
		case f == rig.Replan:
			err = r.replan(ctx, rng, nodes)
		case f == rig.Add && nodes >= r.founded+maxGrowth, f == rig.Remove && nodes <= nodesNeeded(m):
			continue
		default:
			left, err = r.changeRoster(ctx, rng, f, m)
		}
		if err == nil {
			err = each(ctx, removed, r.retire)
		}
		if err != nil {
			return err
		}
		removed = left
	}
	return nil
}

// nodesNeeded returns the smallest roster on which every bucket can keep its plan, or
// gets another by itself.
func nodesNeeded(m *cluster.Map) int {
	nodes := minNodes
	for _, b := range m.Buckets {
		if !b.Auto {
			nodes = max(nodes, b.Plan.N, b.Plan.Replicas)
		}
	}
	return nodes
}

func (r *run) retire(ctx context.Context, node cluster.NodeName) error {
	if err := r.faulted.await(ctx, node); err != nil {
		return err
	}
	defer r.faulted.release(node)
	return r.cluster.(rig.Spares).Retire(ctx, node)
}

// retryAdmin runs an admin's command until it succeeds. The admin often crashes in
// the middle of it, and then begins again with a new connection.
func (r *run) retryAdmin(ctx context.Context, rng *rand.Rand, what string, command func(context.Context, *peers.Peers) error) error {
	defer r.pauseTransientIfOverdue(ctx)()
	var progress admin.ChangeProgress
	for last := errors.New("it was never tried"); ; {
		life := logUniform(rng, 20*time.Millisecond, 10*time.Second)
		if r.active.Err() != nil || oneIn(rng, 8) {
			life = 30 * time.Second
		}
		err := r.tryOnce(ctx, life, command)
		if err == nil {
			return nil
		}
		if ctx.Err() == nil {
			last = err
			if status, err := admin.Nodes(ctx, r.watcher); err == nil {
				progress, _ = status.Progress()
			}
		}
		if err := wait.Sleep(ctx, 200*time.Millisecond); err != nil {
			if errors.Is(err, context.DeadlineExceeded) {
				r.problem("the change %q has not ended: %v; it was at %+v", what, last, progress)
			}
			return err
		}
	}
}

func (r *run) tryOnce(ctx context.Context, life time.Duration, command func(context.Context, *peers.Peers) error) error {
	if err := r.writing.Acquire(ctx, 1); err != nil { // a change counts as a write
		return err
	}
	defer r.writing.Release(1)
	ctx, cancel := context.WithTimeout(ctx, life)
	defer cancel()
	p, err := r.cluster.Peers(ctx, adminParty)
	if err != nil {
		return err
	}
	defer p.Close()
	// The node that answered first may not have heard of the last change.
	if err := p.Adopt(r.watcher.Map()); err != nil {
		return err
	}
	return errors.Join(command(ctx, p), r.watcher.Adopt(p.Map()))
}

// changeRoster returns the node that has left the roster and still runs, if there is one.
func (r *run) changeRoster(ctx context.Context, rng *rand.Rand, f rig.Fault, m *cluster.Map) ([]cluster.NodeName, error) {
	var (
		change admin.RosterChange
		words  []string
	)
	if f != rig.Add {
		if change.Remove = r.reserved.take(rng, activeNames(m), 1); change.Remove == nil {
			return nil, nil
		}
		words = append(words, string(change.Remove[0]))
		if losses, _ := r.tolerableLosses(); losses > 0 && len(m.Active()) > 3 && oneIn(rng, 3) {
			if r.noDamage.Acquire(r.active, 1) != nil {
				return nil, nil
			}
			defer r.noDamage.Release(1)
			done, ok := r.awaitSafeToLose(1, false)
			var err error
			if ok {
				err = r.retire(ctx, change.Remove[0])
			}
			done()
			if !ok || err != nil {
				return nil, err
			}
			defer r.awaitHealing(false)
			change.Destroyed, words = true, append(words, "(destroyed)")
		}
	}
	if f != rig.Remove {
		entry, err := r.provision(ctx)
		if err != nil {
			return nil, err
		}
		change.Add = []cluster.Node{entry}
		if f == rig.Replace {
			words = append(words, "by")
		}
		words = append(words, string(entry.Name))
	}

	what := strings.Join(words, " ")
	defer r.begin(f, what)()
	begun := func(m *cluster.Map) bool {
		return (change.Add == nil || m.Node(change.Add[0].Name) != nil) && (change.Remove == nil || !m.IsActive(change.Remove[0]))
	}
	err := r.retryAdmin(ctx, rng, fmt.Sprint(f, " ", what), func(ctx context.Context, p *peers.Peers) error {
		if !begun(p.Map()) {
			losses, err := change.Begin(ctx, p)
			if err != nil {
				return err
			}
			for _, loss := range losses {
				r.problem("the removal of one destroyed node is said to lose records: %+v", loss)
			}
		}
		return admin.AwaitChange(ctx, p, admin.Watcher{})
	})
	if change.Destroyed {
		return nil, err
	}
	return change.Remove, err
}

// provision keeps transient faults off the new node until it has started.
func (r *run) provision(ctx context.Context) (cluster.Node, error) {
	name := rig.NodeName(r.founded + r.provided)
	if err := r.faulted.await(ctx, name); err != nil {
		return cluster.Node{}, err
	}
	defer r.faulted.release(name)
	r.provided++
	return r.cluster.(rig.Spares).Provision(ctx)
}

func (r *run) replan(ctx context.Context, rng *rand.Rand, nodes int) error {
	b := oneOf(rng, slices.DeleteFunc(slices.Clone(r.buckets), func(b *bucket) bool { return b.auto }))
	goal, pl := drawGoal(rng, b.plan.Scheme, nodes)
	// Damage that was allowed under the plans so far may be too much for this one.
	if losses, survivesAtAck := r.tolerableLosses(); pl.ReadsSurvive() < losses || survivesAtAck && !survivesLossAtAck(pl) {
		if r.noDamage.Acquire(r.active, 1) != nil {
			return nil
		}
		r.notePlan(pl)
		r.noDamage.Release(1)
	} else {
		r.notePlan(pl)
	}
	what := b.qualify(Describe(pl))
	defer r.begin(rig.Replan, what)()
	interrupted := oneIn(rng, 2)
	err := r.retryAdmin(ctx, rng, what, func(ctx context.Context, p *peers.Peers) error {
		// The disks' return loses the stores that stood in for them, all at once. The nodes
		// admitted those under the present plan, and this one may not survive that.
		if int(r.missing.Load()) > pl.ReadsSurvive() {
			return errors.New("more disks are missing than the new plan survives")
		}
		if _, err := admin.SetBucket(ctx, p, b.name, goal); err != nil {
			return err
		}
		if interrupted {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, logUniform(rng, time.Millisecond, time.Second))
			defer cancel()
		}
		if _, err := admin.Migrate(ctx, p, b.name, admin.Watcher{}, heal.Migration{}); !interrupted {
			return err
		}
		return nil // it is not run again
	})
	if err != nil || !interrupted {
		return err
	}
	return r.watchReplan(ctx, b, oneIn(rng, 2))
}

// watchReplan only reads the map, until the nodes have carried a change of plan so far that
// another change can begin. With toEnd it also waits for them to migrate the objects.
func (r *run) watchReplan(ctx context.Context, b *bucket, toEnd bool) error {
	defer r.pauseTransientIfOverdue(ctx)()
	err := eventually(ctx, func() error {
		r.watcher.Refresh(ctx, r.watcher.Map())
		switch m := r.watcher.Map(); {
		case m.Moving():
			return errors.New("records or seats are still moving")
		case toEnd && m.BucketNamed(b.name).Migrating:
			return errors.New("it is still migrating")
		}
		return nil
	})
	if err != nil && errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
		r.problem("the nodes have not finished changing the plan of bucket %s by themselves: %v", b.name, err)
	}
	return err
}

func (r *run) notePlan(pl plan.Plan) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.plans = append(r.plans, pl)
}

// Describe returns a plan in one line.
func Describe(pl plan.Plan) string {
	quorums := fmt.Sprintf("(g, r, w) = (%d, %d, %d)", pl.Replicas, pl.ReadQuorum, pl.WriteQuorum())
	switch pl.Scheme {
	case plan.Disperse:
		return fmt.Sprintf("disperse, (m, n) = (%d, %d), τ = %d, %s", pl.M, pl.N, pl.Threshold, quorums)
	case plan.Share:
		return fmt.Sprintf("share, n = %d, τ = %d, %s", pl.N, pl.Threshold, quorums)
	}
	return "replicate, " + quorums
}
