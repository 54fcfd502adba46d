package heal

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
)

// A sweep is one pass of a steward over its partitions of one bucket.
type sweep struct {
	*Steward
	m      *cluster.Map // the map under which it began
	bucket cluster.BucketID

	// The sweep works on its own copy of the partitions' states, without a lock, and
	// copies them back to published under the steward's lock.
	partitions [cluster.Partitions]partitionState
	published  *bucketState

	repairer  repairer
	collector collector
	// Garbage has a queue of its own, so that repairs cannot crowd it out.
	repairs, garbage workQueue
	refreshes        *refreshRound

	turn        conversionTurn
	conversions overflowQueue // served by name, so that those which fail cannot crowd out the rest
	startedRun  bool

	surveyTime    time.Duration // without the pauses
	surveyPauses  time.Duration
	surveyPages   int
	unreadableErr error // set if too few replicas answered the last poll for some partition

	resultsMu  sync.Mutex // guards the fields below while repairs run in parallel
	unrepaired [cluster.Partitions]unrepaired
	progressed bool  // something was repaired, or some of a backlog of garbage was released
	damaged    int   // the names whose repair failed on damage
	damagedErr error // that of the first of them
}

// run does the steps that the package comment numbers.
func (s *sweep) run(ctx context.Context) error {
	b := s.m.Bucket(s.bucket)
	if b == nil {
		return nil
	}
	mine := s.ownPartitions(b)
	for p := range cluster.AllPartitions().Without(mine).All() {
		s.partitions[p] = partitionState{}
	}
	if mine.Empty() {
		return nil
	}
	// In a change of the cluster, the seats move once the records have.
	s.repairer.balance = s.m.Moving() && s.m.Previous == nil

	// 1. Poll.
	poll, troubled, err := s.findTroubled(ctx, mine)
	if err != nil || troubled.Empty() {
		return err
	}
	s.raiseFloors(ctx, poll, troubled)

	// 2. Survey.
	began := time.Now()
	s.refreshes = newRefreshRound(b, began)
	surveyErr := s.survey(ctx, poll, troubled)
	s.surveyTime = time.Since(began) - s.surveyPauses
	s.publish()

	// 3. Repair. Where nodes come and go, no survey may ever reach its end, so what
	// an unfinished one found is repaired too.
	s.repairing.Add(1)
	s.repairs.processFairly(ctx, s.Busy, s.repair)
	s.repairing.Add(-1)
	if surveyErr != nil {
		s.startConversions(ctx)
		return surveyErr
	}

	// 4. Collect.
	s.garbage.processFairly(ctx, s.Busy, s.collect)
	released := s.collector.release(ctx)
	if released && s.garbage.overflowed {
		s.progressed = true // so that the next sweep soon collects what did not fit
	}

	// 5. Refresh.
	s.refreshDue(ctx, troubled)

	// 6. Convert.
	s.startConversions(ctx)

	s.keepUnrepaired(troubled)
	if s.damaged > 0 && ctx.Err() == nil {
		s.Log.Warn("some objects could not be mended", "bucket", b.Name, "objects", s.damaged, "first", s.damagedErr)
	}
	return nil
}

// ownPartitions returns those of which this node is the steward.
func (s *sweep) ownPartitions(b *cluster.Bucket) cluster.PartitionSet {
	return cluster.PartitionsWhere(func(p cluster.Partition) bool { return s.stewards(s.m, b, p) })
}

// stewards reports whether this node is a partition's first live replica.
func (s *Steward) stewards(m *cluster.Map, b *cluster.Bucket, p cluster.Partition) bool {
	nodes := m.Group(b, p).Nodes
	first := slices.IndexFunc(nodes, s.Alive)
	return first >= 0 && nodes[first] == s.Self
}

// publish lets [Steward.Status] see the partitions' states before the sweep ends.
func (s *sweep) publish() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.published.partitions = s.partitions
}

// keepUnrepaired puts what could not be repaired in the partitions' states, for
// [Steward.Status] to report.
func (s *sweep) keepUnrepaired(surveyed cluster.PartitionSet) {
	isFailing := func(o wire.Obstacle) bool { return o.Cause == wire.Failing }
	someUntried := s.repairs.overflow.inRound() || s.garbage.overflow.inRound()
	for p := range surveyed.All() {
		ps := &s.partitions[p]
		left := s.unrepaired[p]
		failedBefore := ps.failing
		ps.failing = slices.ContainsFunc(left.obstacles, isFailing)
		if !failedBefore {
			// Any node's crash makes one repair fail, so only a second failure is reported.
			left.obstacles = slices.DeleteFunc(left.obstacles, isFailing)
		}
		ps.unrepaired = left
		if someUntried {
			ps.nextSurvey = time.Time{}
		}
	}
}
