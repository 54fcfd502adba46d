package convert

import (
	"context"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/stack"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/reshare"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

const (
	// largeObjectBytes is the size from which an object takes several steps.
	largeObjectBytes = 8 << 20
	// maxLargeConversions is how many such objects of one request get their pieces at a
	// time. With more, none would end sooner, and all would take twice their room meanwhile.
	maxLargeConversions = 3
)

var errDuplicate = errkind.Invalid.Errorf("the request names this version more than once; ask for each version once")

// A Converter runs the conversions of one node. It is safe for concurrent use.
type Converter struct {
	peers    *peers.Peers
	resharer *reshare.Coordinator
	memory   *semaphore.Weighted // of memoryBudgetBytes
	records  recordBudget
}

// New returns a converter that asks other nodes through p.
func New(p *peers.Peers, resharer *reshare.Coordinator) *Converter {
	return &Converter{peers: p, resharer: resharer, memory: semaphore.NewWeighted(memoryBudgetBytes), records: newRecordBudget()}
}

// Do runs a request's conversions side by side, so that they share their resharing's
// messages, and returns a result for each. The caller chose their targets under epoch.
func (c *Converter) Do(ctx context.Context, epoch cluster.Epoch, req *wire.ConvertRequest) []wire.Converted {
	results := make([]wire.Converted, len(req.Conversions))
	turns := semaphore.NewWeighted(maxLargeConversions)
	var working sync.WaitGroup
	for i, asked := range req.Conversions {
		sameVersion := func(other wire.Conversion) bool { return other.Version == asked.Version && other.Name == asked.Name }
		if slices.ContainsFunc(req.Conversions[:i], sameVersion) {
			results[i].Problem = wire.ItemProblem(errDuplicate)
			continue
		}
		working.Go(func() {
			stack.Grow()
			one := &conversion{Converter: c, key: format.Key{Bucket: req.Bucket, Name: asked.Name}, asked: asked, epoch: epoch, turns: turns}
			converted, err := one.run(ctx)
			if errors.Is(err, errkind.Denied) {
				// Another node has refused this one, by an older or a later roster. The caller's
				// rights are not in question, and another coordinator may do.
				err = errkind.Unavailable.Errorf("the coordinator was refused: %s", err.Error())
			}
			converted.Problem = wire.ItemProblem(err)
			results[i] = converted
		})
	}
	working.Wait()
	return results
}

// A conversion is the work on one version.
type conversion struct {
	*Converter
	key   format.Key
	asked wire.Conversion
	epoch cluster.Epoch       // the caller's
	turns *semaphore.Weighted // its request's, of maxLargeConversions

	began     *cluster.Map // under which old was read
	old, next *format.Version
	oldPieces *pieceReader
	upload    *seats.Upload // of the new pieces; nil if there are none
}

// run takes the steps that the package comment lists.
func (c *conversion) run(ctx context.Context) (wire.Converted, error) {
	now, release, err := c.records.admit(ctx, func() (records.Snapshot, error) { return records.Read(ctx, c.peers, c.key) })
	if err != nil {
		return wire.Converted{}, err
	}
	defer release()
	c.began, c.old = now.Map, now.Record.Find(c.asked.Version)
	if c.old == nil || c.old.Revision != c.asked.Revision {
		return wire.Converted{}, objects.ErrRevised
	}
	if err := c.checkTarget(now); err != nil {
		return wire.Converted{}, err
	}
	to := c.asked.Target
	c.next = c.old.Clone()
	c.next.M, c.next.Threshold, c.next.Design = to.Plan.M, to.Plan.Threshold, to.Plan.Design
	c.next.Holders = slices.Clone(to.Holders)
	if c.recodes() {
		if err := c.renameParts(now); err != nil {
			return wire.Converted{}, err
		}
	}

	// The new pieces' lease is renewed until the switch is over.
	defer c.closeUpload()
	if err := c.writePieces(ctx); err != nil {
		return wire.Converted{}, c.explain(ctx, err)
	}

	confirm := func(now records.Snapshot, next *format.Version, dealt []bool, wantedSeats int) error {
		return c.confirm(ctx, now, next, dealt, wantedSeats)
	}
	switched, err := c.resharer.Do(ctx, reshare.Job{Key: c.key, Old: c.old, Next: c.next, Confirm: confirm})
	if err != nil {
		return wire.Converted{}, err
	}
	return wire.Converted{Dealing: switched.Dealing, Bytes: c.writtenBytes()}, nil
}

func isPending(r format.Record, v *format.Version) bool {
	return r.Current == nil || r.Current.ID != v.ID
}

func (c *conversion) recodes() bool { return !objects.KeepsParts(c.old, c.asked.Target.Plan) }

func (c *conversion) changesPlan() bool { return c.next.Plan(plan.Plan{}) != c.old.Plan(plan.Plan{}) }

// writePieces gives the target's holders the pieces that they lack.
func (c *conversion) writePieces(ctx context.Context) error {
	if len(c.old.Parts) == 0 || !c.recodes() && len(c.newSeats()) == 0 {
		return nil
	}
	if c.old.Size > largeObjectBytes {
		if err := c.turns.Acquire(ctx, 1); err != nil {
			return err
		}
		defer c.turns.Release(1)
	}
	c.oldPieces = c.newReader(c.old, allSeats(c.old))
	c.oldPieces.passOverStalled()
	if c.recodes() {
		return c.recode(ctx)
	}
	return c.fillNewSeats(ctx)
}

// explain returns the reason that the pieces could not be written. The old ones may have
// been collected because the version is gone, and only the record can tell.
func (c *conversion) explain(ctx context.Context, failure error) error {
	if !errors.Is(failure, errkind.Damaged) && !errors.Is(failure, errkind.Unavailable) {
		return failure
	}
	now, err := records.Read(ctx, c.peers, c.key)
	if err != nil {
		return err
	}
	if v := now.Record.Find(c.old.ID); v == nil || v.Revision != c.old.Revision {
		return objects.ErrRevised
	}
	return failure
}

func (c *conversion) closeUpload() {
	if c.upload != nil {
		c.upload.Close()
	}
}
