package heal

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

const (
	// A batch shares its resharing's messages. It is kept small, as repairs and clients are
	// given way only between batches. A larger object is a batch by itself.
	maxBatchVersions = 64
	maxBatchBytes    = 64 << 20
	// maxClaimTries bounds how often in a row a batch is chosen anew because another steward
	// has claimed the same room.
	maxClaimTries = 3
	// maxRepairWait bounds a batch's wait for the steward's repairs, so that some which never
	// end cannot stop a migration.
	maxRepairWait = time.Minute
)

// A conversionRun converts the versions that one survey found off their bucket's plan. It
// ends early if the map changes.
type conversionRun struct {
	*Steward
	m         *cluster.Map
	bucket    *cluster.Bucket
	published *bucketState
	repairer  repairer

	todo       []conversion
	progressed bool
	obstacles  wire.Obstacles
}

// A conversion is one version, and once it is in a batch its destination.
type conversion struct {
	f  *Finding
	v  *format.Version
	to destination
}

// A batch is the conversions of one request.
type batch struct {
	conversions []conversion
	claims      wire.Claims
	growing     bool // some version takes more space afterwards
}

func (r *conversionRun) convert(ctx context.Context, findings []*Finding) {
	for _, f := range findings {
		for _, v := range f.Record.Versions() {
			r.consider(ctx, f, v)
		}
	}
	for len(r.todo) > 0 && ctx.Err() == nil && r.Peers.Map().Epoch == r.m.Epoch {
		r.awaitRepairs(ctx)
		select {
		case r.converting <- struct{}{}:
		case <-ctx.Done():
			return
		}
		began := time.Now()
		r.send(ctx, r.claimBatch(ctx))
		r.pacer.setClaims(nil)
		if r.Busy() {
			pause(ctx, time.Since(began))
		}
		<-r.converting
	}
}

// consider puts a version on the list if it can be converted now, or else corrects its flag.
func (r *conversionRun) consider(ctx context.Context, f *Finding, v *format.Version) {
	switch {
	case f.hasStaleFlag(v):
		next := v.Clone()
		next.OffPlan = false
		_ = objects.Revise(ctx, r.Peers, f.Key, v, next, samePlan(f.Bucket.Plan)) // a later survey sees what is left
	case !f.isConvertible(v):
	case f.IsUpload(v) && f.idle < r.Lease: // a part on its way would have to be sent again
	case f.MarginOf(v) < 0:
		r.noteFailure(conversion{f: f, v: v}, obstaclef(wire.NoNode, "too few of its holders answer; start the nodes that are down"))
	default:
		r.todo = append(r.todo, conversion{f: f, v: v})
	}
}

func (r *conversionRun) awaitRepairs(ctx context.Context) {
	for waited := time.Duration(0); r.repairing.Load() > 0 && waited < maxRepairWait && ctx.Err() == nil; {
		waited += pause(ctx, r.Peers.Timing.StragglerWait)
	}
}

// claimBatch takes the next conversions off the list, by the steps of the [pacer].
func (r *conversionRun) claimBatch(ctx context.Context) batch {
	for try := 1; ; try++ {
		before := r.pacer.look(ctx, r.Peers, r.m, r.Self)
		b := r.chooseBatch(before)
		if len(b.conversions) == 0 {
			return b
		}
		r.pacer.setClaims(b.claims)
		after := r.pacer.look(ctx, r.Peers, r.m, r.Self)
		for node, bytes := range before.claimed {
			// A claim may have ended after its node had told its free space.
			after.claimed[node] = max(after.claimed[node], bytes)
		}
		full := lackingRoom(after.usable(b.growing, nil), b.claims, 1)
		if full == nil {
			return b
		}

		r.pacer.setClaims(nil)
		if try == maxClaimTries {
			for _, c := range b.conversions {
				r.noteFailure(c, after.explain(full))
			}
			return batch{}
		}
		r.todo = append(b.conversions, r.todo...)
		// Both may have withdrawn, so each steward waits for a time of its own.
		pause(ctx, r.Peers.Timing.StragglerWait*time.Duration(slices.Index(r.m.Names(), r.Self)+1)/time.Duration(len(r.m.Nodes)))
	}
}

// chooseBatch gives destinations to the first versions of the list. Beyond its first version,
// a batch takes only one steward's share of the room, so that claims seldom collide.
func (r *conversionRun) chooseBatch(view spaceView) batch {
	b := batch{claims: wire.Claims{}}
	var size int64
	for ; len(r.todo) > 0 && len(b.conversions) < maxBatchVersions; r.todo = r.todo[1:] {
		c := r.todo[0]
		if !r.stewards(r.m, r.bucket, c.f.Key.Name.Partition()) {
			continue // its steward has come back
		}
		growing := grows(c.v, r.bucket.Plan)
		var err error
		c.to, err = r.repairer.placerFor(c.f, r.m, view.usable(growing, b.claims)).place(c.v)
		if err != nil {
			r.noteFailure(c, view.explain(err))
			continue
		}
		claims := c.to.claims()
		claims.Add(b.claims)
		growing = growing || b.growing
		size += c.v.Size
		if len(b.conversions) > 0 && (size > maxBatchBytes || lackingRoom(view.usable(growing, nil), claims, len(view.rooms)) != nil) {
			break
		}
		b = batch{append(b.conversions, c), claims, growing}
	}
	return b
}

// explain turns a lack of room into an obstacle, and leaves any other error as it is.
func (view spaceView) explain(err error) error {
	if !lacksRoom(err) {
		return err
	}
	return obstaclef(wire.NoRoom, "%v beyond what is left to clients; replaced seats go within %v, and if that is not enough, %s", err, view.freesAfter, moreRoomAdvice)
}

// send has the steward's own node convert a batch.
func (r *conversionRun) send(ctx context.Context, b batch) {
	if len(b.conversions) == 0 {
		return
	}
	var asked []wire.Conversion
	for _, c := range b.conversions {
		asked = append(asked, objects.ConversionOf(c.f.Key.Name, c.v, c.to.Target))
	}
	results, requestErr := objects.ConvertAll(ctx, r.Peers, r.Self, r.bucket.ID, asked)
	for i, c := range b.conversions {
		err := requestErr
		if err == nil {
			err = results[i].Problem.Err()
		}
		if err != nil {
			r.noteFailure(c, err)
		} else {
			r.noteSuccess(c)
		}
	}
}

func (r *conversionRun) noteSuccess(c conversion) {
	r.progressed = true
	if c.f.IsUpload(c.v) {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.published.conversion.objects++
	r.published.conversion.bytes += migrationBytes(c.v, r.bucket.Plan)
}

// noteFailure keeps an obstacle for status. An upload is none, as nothing waits for it. Nor,
// outside a migration, is a version that waits for nodes to return.
func (r *conversionRun) noteFailure(c conversion, err error) {
	cause := wire.OffPlanFailing
	switch {
	case causeOf(err) == wire.NoRoom:
		cause = wire.OffPlanNoRoom
	case causeOf(err) == wire.NoNode:
		cause = wire.OffPlanNoNode
	case errors.Is(err, errkind.Condition):
		return // the next survey sees it anew
	case errors.Is(err, errkind.Damaged):
		cause = wire.OffPlanDamaged
		err = fmt.Errorf("%w; run strew repair --bucket %s, and if that does not mend it, store it again or remove it", err, r.bucket.Name)
	}
	if cause == wire.OffPlanFailing || cause == wire.OffPlanDamaged {
		r.Log.Debug("a version could not be brought to its bucket's plan", "name", c.f.Key.Name, "error", err)
	}
	if c.f.IsUpload(c.v) || (cause == wire.OffPlanNoNode && !r.bucket.Migrating) {
		return
	}
	r.obstacles.Add(wire.Obstacle{Cause: cause, Count: 1, Name: c.f.Key.Name, Text: err.Error()})
}

// end publishes the run's obstacles, and says when the next may begin.
func (r *conversionRun) end() {
	r.mu.Lock()
	defer r.mu.Unlock()
	state := &r.published.conversion
	state.running = false

	// Any node's crash makes one conversion fail, so only a second failure is reported.
	isFailure := func(o wire.Obstacle) bool { return o.Cause == wire.OffPlanFailing || o.Cause == wire.OffPlanDamaged }
	failedBefore := state.failed
	state.failed = slices.ContainsFunc(r.obstacles, isFailure)
	state.obstacles = r.obstacles
	if !failedBefore {
		state.obstacles = slices.DeleteFunc(state.obstacles, isFailure)
	}

	if r.progressed {
		state.backoff = 0
		r.published.pausedUntil = time.Time{}
	} else {
		// The limit is that of a partition's surveys, and below the time that old seats stay.
		first := min(r.Interval, r.Peers.Timing.IdleTimeout)
		state.backoff = min(max(2*state.backoff, first), max(r.Lease/2, first))
	}
	state.notBefore = time.Now().Add(state.backoff)
}

// samePlan refuses a revision once the bucket has another plan.
func samePlan(pl plan.Plan) func(records.Snapshot) error {
	return func(now records.Snapshot) error {
		if now.Bucket.Plan != pl {
			return objects.ErrRevised
		}
		return nil
	}
}
