package heal

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

const (
	// maxRepairRounds bounds how often a Repair goes back to a name that keeps changing.
	maxRepairRounds = 4
	// replicaWaitTimeouts is how many idle timeouts a Repair waits for a replica that
	// restores a damaged record, or that is blocked in catching up. It is only a bound.
	replicaWaitTimeouts = 2
	// replicaPollsPerWait is how often in each StragglerWait it asks them meanwhile.
	replicaPollsPerWait = 10
)

// A Repair repairs all that can be repaired under a prefix. It is strew repair: a
// client does at once, and for all partitions, what the stewards do over time.
type Repair struct {
	Bucket cluster.BucketID
	Prefix string
	DryRun bool
	// Redeal has the nodes reshare even where a repair set might still come up. It also
	// allows an upload's key to be assembled here, if a gateway of the first release began
	// the upload and it has more seats than there are nodes.
	Redeal bool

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
	run := &repairRun{Repair: r, p: p, repairer: newRepairer(p), failed: map[format.Name]bool{}}
	run.repairer.redeal = r.Redeal
	run.repairer.dryRun = r.DryRun
	run.repairer.uploadQuiet = 0 // a person has asked for it now
	if !r.DryRun {
		if err := awaitReplicas(ctx, p); err != nil {
			return run.progress, err
		}
	}
	deep := true
	for {
		more, err := run.pass(ctx, deep)
		if err != nil {
			return run.progress, err
		}
		if !more {
			break
		}
		deep = false // a deep survey makes the holders note their damage, so one is enough
	}
	coveredBucket := r.Prefix == "" && !r.DryRun
	if coveredBucket && ctx.Err() == nil {
		endRefills(ctx, p, r.Bucket)
	}
	return run.progress, context.Cause(ctx)
}

// A repairRun is one call of [Repair.Run].
type repairRun struct {
	Repair
	p        *peers.Peers
	repairer repairer

	mu       sync.Mutex // guards the fields below while repairs run in parallel
	progress RepairProgress
	failed   map[format.Name]bool // later passes skip these
}

// pass surveys the prefix, and repairs as many findings as fit in a queue. It reports
// whether to go on: some did not fit, and this pass got somewhere.
func (r *repairRun) pass(ctx context.Context, deep bool) (more bool, err error) {
	// Each survey counts these afresh.
	r.progress.Checked, r.progress.Waiting, r.progress.LostUploads = 0, 0, 0
	var queue workQueue
	survey := Survey{Bucket: r.Bucket, Prefix: r.Prefix, Partitions: cluster.AllPartitions(), Deep: deep}
	for f, err := range survey.Findings(ctx, r.p) {
		if err != nil {
			return false, err
		}
		r.triage(ctx, f, &queue)
	}
	r.progress.Found += len(queue.findings)

	doneBefore := r.progress.Repaired + r.progress.Failed
	queue.process(ctx, func(f *Finding) {
		o := r.repairWithRetries(ctx, f)
		r.noteOutcome(o)
	})
	progressed := r.progress.Repaired+r.progress.Failed != doneBefore
	return ctx.Err() == nil && queue.overflowed && !r.DryRun && progressed, nil
}

// triage counts a finding, and queues it if it needs attention. A dry run needs no
// queue, and reports each at once.
func (r *repairRun) triage(ctx context.Context, f *Finding, queue *workQueue) {
	if !f.Exists() {
		return
	}
	tally := f.Tally()
	r.progress.Checked += int(tally.Objects)
	r.progress.LostUploads += int(tally.LostUploads)
	switch {
	case r.failed[f.Key.Name]:
		// An earlier pass has reported it.
	case r.repairer.needsAttention(ctx, f) && r.DryRun:
		r.progress.Found++
		o := r.repairer.repair(ctx, f)
		r.noteOutcome(o)
	case r.repairer.needsAttention(ctx, f):
		queue.add(f)
	case !f.Healthy():
		r.progress.Waiting++
	}
	r.reportProgress()
}

// repairWithRetries repairs a finding, and looks again after a failure, as the finding
// may be out of date by now. It also waits for replicas whose copy failed its checksum,
// which restore it by themselves.
func (r *repairRun) repairWithRetries(ctx context.Context, f *Finding) Outcome {
	o := r.repairer.repair(ctx, f)
	began := time.Now()
	for round := 1; o.Err != nil || len(f.Corrupt) > 0; round++ {
		latest, err := FindingOf(ctx, r.p, f.Key, false)
		if err != nil {
			return o
		}
		previous := f
		f = latest
		restored := max(len(previous.Corrupt)-len(f.Corrupt), 0)
		o.Replicas += restored
		if !f.Exists() || !r.repairer.needsAttention(ctx, f) {
			o.Err = nil
			return o
		}
		if len(f.Corrupt) > 0 && o.Err == nil {
			if !r.pauseForRestore(ctx, began) {
				o.Err = errkind.Unavailable.Errorf("the copy of its record on %s is damaged, and restoring it takes a majority of the map's voters; see strew status", peers.List(f.Corrupt))
				return o
			}
			continue
		}
		wasOutOfDate := !sameTrouble(previous, f) || errors.Is(o.Err, errkind.Condition)
		if round >= maxRepairRounds || !wasOutOfDate {
			return o
		}
		retry := r.repairer.repair(ctx, f)
		o = o.followedBy(retry)
	}
	return o
}

// pauseForRestore waits a moment for a replica to restore its copy. It returns false
// if the wait that began at the given time is over, or the context has ended.
func (r *repairRun) pauseForRestore(ctx context.Context, began time.Time) bool {
	if time.Since(began) > replicaWaitTimeouts*r.p.Timing.IdleTimeout {
		return false
	}
	err := wait.Sleep(ctx, r.p.Timing.StragglerWait/replicaPollsPerWait)
	return err == nil
}

// followedBy returns the outcome of a retry, with the work of both attempts.
func (o Outcome) followedBy(retry Outcome) Outcome {
	retry.Seats = append(o.Seats, retry.Seats...)
	retry.Replicas += o.Replicas
	retry.Redealt = retry.Redealt || o.Redealt
	retry.Resealed = retry.Resealed || o.Resealed
	return retry
}

func (r *repairRun) noteOutcome(o Outcome) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case errors.Is(o.Err, context.Canceled):
		return
	case o.Err != nil:
		r.progress.Failed++
		r.failed[o.Name] = true
	case o.Changed():
		r.progress.Repaired++
	default:
		r.progress.Found-- // somebody else was quicker
	}
	if r.Done != nil && (o.Err != nil || o.Changed()) {
		r.Done(o)
	}
	r.reportProgress()
}

func (r *repairRun) reportProgress() {
	if r.Progress != nil {
		r.Progress(r.progress)
	}
}

// awaitReplicas waits for the nodes that are catching up. It gives up, without an
// error, once all of them have been blocked for some time.
func awaitReplicas(ctx context.Context, p *peers.Peers) error {
	p.Refresh(ctx, p.Map())
	lastProgress := time.Now()
	for time.Since(lastProgress) < replicaWaitTimeouts*p.Timing.IdleTimeout {
		m := p.Map()
		catchingUp := false
		for _, a := range peers.AskAll(ctx, p, p.Timing.StragglerWait, m.Names(), wire.Status, m.Epoch, &wire.None{}) {
			if a.Err != nil || a.Reply.Waiting == "" {
				continue
			}
			catchingUp = true
			if !a.Reply.Blocked {
				lastProgress = time.Now()
			}
		}
		if !catchingUp {
			break
		}
		if err := wait.Sleep(ctx, p.Timing.StragglerWait/replicaPollsPerWait); err != nil {
			return err
		}
	}
	return nil
}
