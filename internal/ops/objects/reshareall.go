package objects

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

const (
	// maxBatchesAtOnce keeps the nodes busy while a batch waits for a sync. More would only
	// lengthen the queues in which other clients' requests wait.
	maxBatchesAtOnce = 2
	// maxBatchVersions is what a coordinator takes through a resharing together.
	maxBatchVersions = 128
	// maxBatchBytes bounds the subshares of a batch, all of which its coordinator sees, masked.
	maxBatchBytes = 16 << 20
	// maxRereads bounds the records of a batch that are read again at once.
	maxRereads = 16
	// maxRaces is how often a version may lose to another change of its record.
	maxRaces = 8
	// maxSetbacks is how often it may fail for other reasons. The second try is by another
	// coordinator, in case only the first could not reach the holders.
	maxSetbacks = 2
)

// ReshareAll has the nodes give a new dealing to each object and unfinished upload under a
// prefix, on the holders that it has. The caller sees only records.
type ReshareAll struct {
	Bucket cluster.BucketID
	Prefix string
	// Done, if not nil, is called for each version, one call at a time.
	Done func(ReshareOutcome)
}

// A ReshareOutcome is what became of one version.
type ReshareOutcome struct {
	Name   format.Name
	Upload format.ID // zero for an object
	// Gone says that it was overwritten or removed meanwhile, and so needs no dealing.
	Gone bool
	Err  error
}

// Run returns when each version has an outcome. One that fails does not stop the rest. An
// error says that the run ended early, and that some versions may have been left out.
func (r ReshareAll) Run(ctx context.Context, p *peers.Peers) error {
	if err := p.Map().CheckReshares(); err != nil {
		return err
	}
	run := &reshareRun{ReshareAll: r, peers: p}
	batches, sending := errgroup.WithContext(ctx)
	batches.SetLimit(maxBatchesAtOnce)
	listErr := run.list(sending, func(batch []*reshareTask) {
		batches.Go(func() error { return run.finish(sending, batch) })
	})
	if err := batches.Wait(); err != nil {
		return err
	}
	return listErr
}

type reshareRun struct {
	ReshareAll
	peers     *peers.Peers
	turn      atomic.Uint32 // spreads the batches over the nodes
	reporting sync.Mutex
}

// A reshareTask is a version that has no outcome yet.
type reshareTask struct {
	name            format.Name
	version         *format.Version // as last read
	pending         bool
	races, setbacks int
}

// list calls send with batches that are full, and then with the rest.
func (r *reshareRun) list(ctx context.Context, send func([]*reshareTask)) error {
	var batch []*reshareTask
	var batchBytes int64
	for listed, err := range records.List(ctx, r.peers, r.Bucket, r.Prefix, "", 0) {
		if err != nil {
			return err
		}
		for _, v := range listed.Record.Versions() {
			if v.Scheme == plan.Replicate {
				continue
			}
			bytes := dealingBytes(v)
			if len(batch) == maxBatchVersions || len(batch) > 0 && batchBytes+bytes > maxBatchBytes {
				send(batch)
				batch, batchBytes = nil, 0
			}
			batch = append(batch, &reshareTask{name: listed.Name, version: v, pending: v != listed.Record.Current})
			batchBytes += bytes
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
	}
	if len(batch) > 0 {
		send(batch)
	}
	return nil
}

// dealingBytes returns the size of a version's subshares, in all its seats.
func dealingBytes(v *format.Version) (bytes int64) {
	for seat := range v.Holders {
		bytes += v.HoldingBytes(seat, 0)
	}
	return bytes
}

// finish sends a batch to one coordinator after another, until each task has an outcome.
func (r *reshareRun) finish(ctx context.Context, batch []*reshareTask) error {
	var failed peers.Failures
	var previous cluster.NodeName
	for {
		coordinator, err := r.chooseCoordinator(ctx, &failed, previous)
		if err != nil {
			return err
		}
		previous = coordinator
		conversions := make([]wire.Conversion, len(batch))
		for i, task := range batch {
			conversions[i] = ConversionOf(task.name, task.version, InPlace(task.version))
		}
		results, err := ConvertAll(ctx, r.peers, coordinator, r.Bucket, conversions)
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case errors.Is(err, errkind.Denied), errors.Is(err, errkind.NotFound):
			return err
		case err != nil:
			// The tasks are sent again as they are. One that took effect is then refused
			// for its revision, and its record shows the new dealing.
			failed.Add(coordinator, err)
			continue
		}
		batch = r.settle(ctx, batch, results)
		if len(batch) == 0 {
			return context.Cause(ctx)
		}
		// Give whoever changed these records the time to finish.
		if err := wait.Sleep(ctx, r.peers.Timing.StragglerWait); err != nil {
			return err
		}
	}
}

// chooseCoordinator returns the next node in turn that answers now and has not failed, and
// previous only if there is no other. It asks first, because a conversion would wait long
// for a silent node.
func (r *reshareRun) chooseCoordinator(ctx context.Context, failed *peers.Failures, previous cluster.NodeName) (cluster.NodeName, error) {
	nodes := r.peers.Map().Names()
	first := int(r.turn.Add(1) % uint32(len(nodes)))
	nodes = slices.Concat(nodes[first:], nodes[:first])
	var candidates []cluster.NodeName
	for _, i := range r.peers.Order(nodes) {
		if nodes[i] != previous {
			candidates = append(candidates, nodes[i])
		}
	}
	if previous != "" {
		candidates = append(candidates, previous)
	}
	for _, node := range candidates {
		if (*failed)[node] != nil {
			continue
		}
		_, err := r.peers.AskMap(ctx, node)
		if err == nil {
			return node, nil
		}
		if ctx.Err() != nil {
			return "", context.Cause(ctx)
		}
		failed.Add(node, err)
	}
	return "", failed.Err("no node could coordinate the resharing")
}

// settle reports the tasks that have an outcome, and returns the others.
func (r *reshareRun) settle(ctx context.Context, batch []*reshareTask, results []wire.Converted) []*reshareTask {
	again := make([]*reshareTask, len(batch))
	var rereads errgroup.Group
	rereads.SetLimit(maxRereads)
	for i, task := range batch {
		problem := results[i].Problem.Err()
		if problem == nil {
			r.report(task, ReshareOutcome{})
			continue
		}
		rereads.Go(func() error {
			outcome, final := r.reconsider(ctx, task, problem)
			if !final {
				again[i] = task
			} else if ctx.Err() == nil {
				r.report(task, outcome)
			}
			return nil
		})
	}
	_ = rereads.Wait() // nothing returns an error
	return slices.DeleteFunc(again, func(task *reshareTask) bool { return task == nil })
}

// reconsider reads the record of a task that met a problem. It returns the task's outcome,
// or else prepares it for another try.
func (r *reshareRun) reconsider(ctx context.Context, task *reshareTask, problem error) (_ ReshareOutcome, final bool) {
	now, err := records.Read(ctx, r.peers, format.Key{Bucket: r.Bucket, Name: task.name})
	if err != nil {
		return ReshareOutcome{Err: err}, true
	}
	// What matters is whether the old dealing is still in use, by whichever version.
	versions := now.Record.Versions()
	i := slices.IndexFunc(versions, func(v *format.Version) bool { return v.Dealing == task.version.Dealing })
	if i < 0 {
		return ReshareOutcome{Gone: now.Record.Find(task.version.ID) == nil}, true
	}
	raced := errors.Is(problem, errkind.Condition) || versions[i].Revision != task.version.Revision
	task.version = versions[i]
	task.pending = versions[i] != now.Record.Current
	if raced {
		task.races++
		return ReshareOutcome{Err: errKeepsChanging}, task.races == maxRaces
	}
	task.setbacks++
	return ReshareOutcome{Err: problem}, task.setbacks == maxSetbacks || errors.Is(problem, errkind.Damaged)
}

var errKeepsChanging = errkind.Unavailable.Errorf("an upload or a repair kept changing its record; try again when that has ended")

func (r *reshareRun) report(task *reshareTask, outcome ReshareOutcome) {
	if r.Done == nil {
		return
	}
	outcome.Name = task.name
	if task.pending {
		outcome.Upload = task.version.ID
	}
	r.reporting.Lock()
	defer r.reporting.Unlock()
	r.Done(outcome)
}
