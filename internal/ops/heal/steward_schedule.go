package heal

import (
	"cmp"
	"context"
	"time"

	"github.com/strew/strew/internal/model/cluster"
)

const (
	// maxSweeps bounds the buckets that are swept at once, and so the memory of their queues.
	maxSweeps = 4
	// slowSweepTimeouts is how many idle timeouts a bucket's sweep runs before the next
	// bucket's starts beside it. It is only a bound, above the wait for one silent node.
	slowSweepTimeouts = 2
	// fruitlessSurveyPause is the pause after a survey that led to nothing, as a multiple
	// of the survey's time. It keeps such surveys to a small share of the time.
	fruitlessSurveyPause = 10
	// movingSweepsPerWait is how many sweeps run in each StragglerWait while the cluster
	// changes, because the change ends only once the stewards have seen it through.
	movingSweepsPerWait = 2
)

// Sweep sweeps each bucket that is due, and returns how long to wait before the
// next call. A slow sweep goes on in the background, and each bucket has its own
// pause, so that no bucket holds up another.
func (s *Steward) Sweep(ctx context.Context) time.Duration {
	m := s.Peers.Map()
	s.trackBuckets(m)
	for _, b := range m.Buckets {
		if !s.isDue(s.Peers.Map(), b.ID) {
			continue
		}
		select {
		case s.slots <- struct{}{}:
		case <-ctx.Done():
			return s.Interval
		}
		sw := s.beginSweep(s.Peers.Map(), b.ID)
		ended := make(chan struct{})
		s.Peers.Go(func(context.Context) {
			defer close(ended)
			err := sw.run(ctx)
			if err != nil && ctx.Err() == nil {
				s.Log.Debug("a sweep was cut short", "bucket", b.Name, "error", err)
			}
			s.endSweep(sw, cmp.Or(err, sw.unreadableErr))
			<-s.slots
		})
		select {
		case <-ended:
		case <-time.After(slowSweepTimeouts * s.Peers.Timing.IdleTimeout):
		}
	}
	return s.untilNextSweep()
}

// trackBuckets gives each of m's buckets a state, and forgets those that m no longer has.
func (s *Steward) trackBuckets(m *cluster.Map) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.slots == nil {
		s.slots = make(chan struct{}, maxSweeps)
		s.converting = make(chan struct{}, 1)
	}
	buckets := map[cluster.BucketID]*bucketState{}
	for _, b := range m.Buckets {
		state := s.buckets[b.ID]
		if state == nil {
			state = new(bucketState)
		}
		buckets[b.ID] = state
	}
	s.buckets = buckets
}

func (s *Steward) isDue(m *cluster.Map, bucket cluster.BucketID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := s.buckets[bucket]
	if state.running {
		return false
	}
	return state.epoch != m.Epoch || !time.Now().Before(state.pausedUntil)
}

// beginSweep marks a bucket as running, and returns a sweep with a copy of its state.
func (s *Steward) beginSweep(m *cluster.Map, bucket cluster.BucketID) *sweep {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := s.buckets[bucket]
	state.running = true
	state.epoch = m.Epoch
	return &sweep{
		Steward:    s,
		m:          m,
		bucket:     bucket,
		published:  state,
		partitions: state.partitions,
		repairer:   newRepairer(s.Peers),
		collector:  collector{p: s.Peers, bucket: bucket, lease: s.Lease},
		repairs:    workQueue{overflow: &overflowQueue{cursor: state.repairsCursor}},
		garbage:    workQueue{overflow: &overflowQueue{cursor: state.garbageCursor}},
	}
}

// endSweep publishes a sweep's results, and starts its bucket's pause. The error says
// why the sweep could not look at all of its partitions, or is nil if it could.
func (s *Steward) endSweep(sw *sweep, incomplete error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := sw.published
	state.partitions = sw.partitions
	state.repairsCursor = sw.repairs.overflow.cursor
	state.garbageCursor = sw.garbage.overflow.cursor
	state.running = false
	state.surveyed = sw.surveyTime > 0
	state.progressed = sw.progressed
	state.incompleteErr = incomplete
	if incomplete == nil {
		state.incompleteSweeps = 0
	} else {
		state.incompleteSweeps++
	}
	state.pausedUntil = time.Now().Add(s.pauseAfter(sw))
}

// pauseAfter returns how long a bucket waits after a sweep. The caller holds s.mu.
func (s *Steward) pauseAfter(sw *sweep) time.Duration {
	if sw.progressed || sw.m.Moving() || sw.startedRun {
		return sw.surveyTime
	}
	// A page that took longer than this was waiting for a silent node, which costs nothing.
	// To count that would leave the bucket unwatched for minutes after a short outage.
	work := min(sw.surveyTime, time.Duration(sw.surveyPages)*s.Peers.Timing.StragglerWait)
	// The buckets that survey share the time, so that together they take no more of it than one.
	var pause time.Duration
	for _, state := range s.buckets {
		if state.surveyed {
			pause += fruitlessSurveyPause * work
		}
	}
	return pause
}

// untilNextSweep returns the interval, or less while the cluster changes, or some
// bucket migrates or may have more to repair.
func (s *Steward) untilNextSweep() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	delay := s.Interval
	if s.Peers.Map().Moving() {
		delay = min(delay, s.Peers.Timing.StragglerWait/movingSweepsPerWait)
	}
	if s.Peers.Map().Migrating() {
		delay = min(delay, s.Peers.Timing.IdleTimeout)
	}
	for _, state := range s.buckets {
		if state.progressed && !state.running {
			delay = min(delay, max(time.Until(state.pausedUntil), 0))
		}
	}
	return delay
}
