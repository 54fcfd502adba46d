package heal

import (
	"context"
	"errors"
	"iter"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// Check has every seat and replica under a prefix reread, and yields a finding
// for each name with an object or an upload, in byte order.
func Check(ctx context.Context, p *peers.Peers, bucket cluster.BucketID, prefix string) iter.Seq2[*Finding, error] {
	return func(yield func(*Finding, error) bool) {
		survey := Survey{Bucket: bucket, Prefix: prefix, Partitions: cluster.AllPartitions(), Deep: true}
		for f, err := range survey.Findings(ctx, p) {
			// The nodes' pages are of different moments, so a write that was under
			// way looks like damage. Real damage stays.
			for looks := 0; err == nil && looks < 2 && f.Exists() && f.Repairable(); looks++ {
				was := f
				if f, err = FindingOf(ctx, p, f.Key, true); err == nil && sameTrouble(was, f) {
					break
				}
			}
			if (err != nil || f.Exists()) && !yield(f, err) || err != nil {
				return
			}
		}
	}
}

func sameTrouble(f, g *Finding) bool {
	return string(f.Value.Record) == string(g.Value.Record) && f.Tally() == g.Tally()
}

// A Repair mends all that can be mended under a prefix.
type Repair struct {
	Bucket cluster.BucketID
	Prefix string
	DryRun bool
	// Redeal allows a secret to be reconstructed here and dealt afresh, where no
	// repair set or no eligible node is left.
	Redeal bool
	// OnlyStuck leaves everything to the stewards that they can do themselves.
	OnlyStuck bool

	// Progress and Done are optional, and are called by one goroutine at a time.
	Progress func(RepairProgress)
	Done     func(Outcome) // for each name that was changed or failed
}

// RepairProgress counts objects.
type RepairProgress struct {
	Checked  int
	Found    int // that call for work
	Repaired int
	Failed   int
	// Waiting is those that stay degraded only because a node is down. It keeps
	// its seats until it has been away for too long.
	Waiting int
	// LostUploads counts the unfinished uploads that are beyond repair. They are no failures.
	LostUploads int
}

// Run returns when nothing more can be done. Its error is of the run as a whole;
// an object that cannot be repaired is told to Done and does not stop the rest.
func (r Repair) Run(ctx context.Context, p *peers.Peers) (RepairProgress, error) {
	run := &repairRun{Repair: r, repairer: newRepairer(p), failed: map[format.Name]bool{}}
	run.redeal, run.dryRun = r.Redeal, r.DryRun
	if !r.DryRun {
		if err := awaitReplicas(ctx, p); err != nil {
			return run.RepairProgress, err
		}
	}
	// A deep survey makes the holders note their damage, so one is enough.
	for deep := !r.OnlyStuck; ; deep = false {
		var todo workQueue
		run.Checked, run.Waiting, run.LostUploads = 0, 0, 0
		survey := Survey{Bucket: r.Bucket, Prefix: r.Prefix, Partitions: cluster.AllPartitions(), Deep: deep}
		for f, err := range survey.Findings(ctx, p) {
			if err != nil {
				return run.RepairProgress, err
			}
			run.consider(ctx, f, &todo)
		}
		run.Found += len(todo.findings)
		before := run.Repaired + run.Failed
		todo.work(ctx, func(f *Finding) { run.note(run.mendSurely(ctx, f)) })
		if ctx.Err() != nil || !todo.overflow || r.DryRun || run.Repaired+run.Failed == before {
			break
		}
	}
	if ctx.Err() == nil && r.Prefix == "" && !r.DryRun && !r.OnlyStuck {
		endRefills(ctx, p, r.Bucket)
	}
	return run.RepairProgress, context.Cause(ctx)
}

type repairRun struct {
	Repair
	repairer

	mu sync.Mutex
	RepairProgress
	failed map[format.Name]bool
}

func (r *repairRun) consider(ctx context.Context, f *Finding, todo *workQueue) {
	if !f.Exists() {
		return
	}
	tally := f.Tally()
	r.Checked += int(tally.Objects)
	r.LostUploads += int(tally.LostUploads)
	switch {
	case r.failed[f.Key.Name], r.OnlyStuck && !r.looksStuck(ctx, f):
	case r.wants(ctx, f) && r.DryRun:
		r.Found++
		r.note(r.mend(ctx, f))
	case r.wants(ctx, f):
		todo.add(f)
	case !f.Healthy():
		r.Waiting++
	}
	r.tell()
}

func (r *repairRun) looksStuck(ctx context.Context, f *Finding) bool {
	return repairer{p: r.p, space: r.space, dryRun: true}.mend(ctx, f).Stuck
}

// mendSurely looks again after a failure, as the finding may be out of date by
// now, and waits for replicas that restore their own damaged copies.
func (r *repairRun) mendSurely(ctx context.Context, f *Finding) Outcome {
	const maxLooks = 4
	o := r.mend(ctx, f)
	for looks, began := 1, time.Now(); o.Err != nil || len(f.Forgetful) > 0; looks++ {
		was, err := f, error(nil)
		if f, err = FindingOf(ctx, r.p, f.Key, false); err != nil {
			return o
		}
		o.Replicas += max(len(was.Forgetful)-len(f.Forgetful), 0)
		if !f.Exists() || !r.wants(ctx, f) {
			o.Err = nil
			return o
		}
		if len(f.Forgetful) > 0 && o.Err == nil {
			if time.Since(began) > 2*r.p.Timing.IdleTimeout || wait.Sleep(ctx, r.p.Timing.StragglerWait/10) != nil {
				o.Err = errkind.Unavailable.Errorf("the copy of its record on %s is damaged, and restoring it takes a majority of the map's voters; see strew status", peers.List(f.Forgetful))
				return o
			}
			continue
		}
		if looks >= maxLooks || sameTrouble(was, f) && !errors.Is(o.Err, errkind.Condition) {
			return o
		}
		again := r.mend(ctx, f)
		again.Seats, again.Replicas, again.Redealt = append(o.Seats, again.Seats...), o.Replicas+again.Replicas, o.Redealt || again.Redealt
		again.Narrowed = again.Narrowed || o.Narrowed
		o = again
	}
	return o
}

func (r *repairRun) note(o Outcome) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case errors.Is(o.Err, context.Canceled):
		return
	case o.Err != nil:
		r.Failed++
		r.failed[o.Name] = true
	case o.Changed():
		r.Repaired++
	default:
		r.Found-- // somebody else was quicker
	}
	if r.Done != nil && (o.Err != nil || o.Changed()) {
		r.Done(o)
	}
	r.tell()
}

func (r *repairRun) tell() {
	if r.Progress != nil {
		r.Progress(r.RepairProgress)
	}
}

// awaitReplicas waits for the nodes that are catching up, as long as they get on.
func awaitReplicas(ctx context.Context, p *peers.Peers) error {
	p.Refresh(ctx, p.Map())
	for gotOn := time.Now(); time.Since(gotOn) < 2*p.Timing.IdleTimeout; {
		m, waiting := p.Map(), false
		for _, a := range peers.AskAll(ctx, p, p.Timing.StragglerWait, m.Names(), wire.Status, m.Epoch, &wire.None{}) {
			if a.Err == nil && a.Reply.Waiting != "" {
				if waiting = true; !a.Reply.Blocked {
					gotOn = time.Now()
				}
			}
		}
		if !waiting {
			break
		}
		if err := wait.Sleep(ctx, p.Timing.StragglerWait/10); err != nil {
			return err
		}
	}
	return nil
}
