package reshare

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
)

const (
	// maxAttempts bounds the attempts of one job. Each failure rules out a node or some
	// subshares, and whatever is left after these is for the next sweep.
	maxAttempts = 4
	// maxBatchJobs and maxBatchBytes bound a batch, and so its frames. The bytes are those of
	// [attempt.bytes]. A job with more has a batch of its own.
	maxBatchJobs  = 128
	maxBatchBytes = 2 << 20
	// maxBatches lets some batches use the processor while others wait for a disk or for a
	// silent node. Jobs gather for the next batch meanwhile.
	maxBatches = 4
	// minExtraBatchJobs is how many attempts must wait before a batch starts beside another.
	// A batch takes dozens of requests, however few its attempts.
	minExtraBatchJobs = maxBatchJobs / 2
)

// A Job is one version that is to get a new dealing.
type Job struct {
	Key format.Key
	Old *format.Version // as it was read
	// Next is what Old is to become. Its Threshold, Design and Holders are those of the new
	// dealing. The switch fills in Dealing, Reshared and Revision, raises Lease, and clears
	// Incoming, Former and Exposed. Every other field is written as it is.
	Next *format.Version
	// Confirm, if not nil, is called within the switch, and may refuse it or edit next.
	// dealt says for each seat whether its new subshares are on disk and checked, and
	// wantedSeats how many seats it takes for the version to be as safe as it was.
	Confirm func(now records.Snapshot, next *format.Version, dealt []bool, wantedSeats int) error
}

// A Coordinator runs one node's resharings, and batches those that come together.
type Coordinator struct {
	peers *peers.Peers

	mu      sync.Mutex
	waiting []*attempt // announced, and in no batch yet
	batches int        // how many are running
}

// NewCoordinator returns a coordinator that asks the nodes through p.
func NewCoordinator(p *peers.Peers) *Coordinator { return &Coordinator{peers: p} }

// Do gives a version a new dealing, and returns the version as it then is. An error of
// kind Condition says that the version has changed since it was read, and one of kind
// Damaged that too few of its subshares are left or that they contradict each other.
func (c *Coordinator) Do(ctx context.Context, job Job) (*format.Version, error) {
	if err := c.peers.Map().CheckReshares(); err != nil {
		return nil, err
	}
	if len(job.Old.Holders) == 0 {
		return nil, errkind.Invalid.Errorf("its value is in its record, so it has no dealing")
	}
	next, err := c.try(ctx, job)
	if errors.Is(err, errkind.Damaged) {
		return nil, c.confirmDamage(ctx, job, err)
	}
	return next, err
}

// confirmDamage returns damage unless the version has changed. Its subshares may then have
// been collected, and only the record can tell that from their loss.
func (c *Coordinator) confirmDamage(ctx context.Context, job Job, damage error) error {
	now, err := records.Read(ctx, c.peers, job.Key)
	if err != nil {
		return err
	}
	if v := now.Record.Find(job.Old.ID); v == nil || v.Revision != job.Old.Revision {
		return objects.ErrRevised
	}
	return damage
}

// try makes attempts until one takes effect, or no other could.
func (c *Coordinator) try(ctx context.Context, job Job) (*format.Version, error) {
	known := newFaults()
	for attempts := 1; ; attempts++ {
		a, err := newAttempt(c.peers, job, known)
		if err != nil {
			return nil, err
		}
		if err := a.announce(ctx); err != nil {
			return nil, err
		}
		if err := c.runInBatch(ctx, a); err != nil {
			return nil, err
		}
		again, err := a.judge()
		if err == nil {
			var next *format.Version
			if next, err = a.switchRecord(ctx); err == nil {
				return next, nil
			}
			again = errors.Is(err, errFenced)
		}
		if !again || attempts == maxAttempts {
			return nil, err
		}
		known.findDamage(ctx, c.peers, job.Key, job.Old)
	}
}

// runInBatch waits until a batch has taken the attempt through steps 2 and 3.
func (c *Coordinator) runInBatch(ctx context.Context, a *attempt) error {
	c.mu.Lock()
	c.waiting = append(c.waiting, a)
	if c.batches < maxBatches && (c.batches == 0 || len(c.waiting) >= minExtraBatchJobs) {
		c.batches++
		c.peers.Go(c.runBatches)
	}
	c.mu.Unlock()
	select {
	case <-a.gathered:
		return nil
	case <-ctx.Done():
		c.withdraw(a)
		return context.Cause(ctx)
	}
}

// withdraw takes an attempt out of the queue, if no batch has it yet.
func (c *Coordinator) withdraw(a *attempt) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting = slices.DeleteFunc(c.waiting, func(other *attempt) bool { return other == a })
}

// runBatches runs one batch after another, until no attempt waits.
func (c *Coordinator) runBatches(ctx context.Context) {
	for {
		attempts := c.takeBatch()
		if len(attempts) == 0 {
			return
		}
		batch{peers: c.peers, attempts: attempts}.run(ctx)
	}
}

// takeBatch takes the attempts that have waited longest. If there are none, the caller no
// longer counts as running.
func (c *Coordinator) takeBatch() []*attempt {
	c.mu.Lock()
	defer c.mu.Unlock()
	count, bytes := 0, int64(0)
	for count < min(len(c.waiting), maxBatchJobs) {
		bytes += c.waiting[count].bytes()
		if count > 0 && bytes > maxBatchBytes {
			break
		}
		count++
	}
	taken := c.waiting[:count:count]
	c.waiting = c.waiting[count:]
	if count == 0 {
		c.waiting = nil
		c.batches--
	}
	return taken
}
