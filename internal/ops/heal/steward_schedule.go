package heal

import (
	"cmp"
	"context"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
)

const (
	// restPerSurvey keeps surveys that lead to nothing to a small share of the time.
	restPerSurvey = 10
	// maxSweeps bounds the buckets that are tended at once, and so the memory of their agendas.
	maxSweeps = 4
	// blindSweeps in a row are more than a change of the map or a restart cuts short.
	blindSweeps = 3
)

// A bucketState is what a steward remembers of one bucket.
type bucketState struct {
	charges [cluster.Partitions]partitionState
	// The names after which the rotas of repairs and of litter go on.
	repairsAfter, litterAfter format.Name

	// blind counts the sweeps in a row that could not look at all of the steward's
	// partitions, and blindness is why the last could not.
	blind     int
	blindness error

	running  bool
	surveyed bool      // in its last sweep
	mended   bool      // something, so that there may be more
	restsTo  time.Time // or until the map is no longer that of epoch
	epoch    cluster.Epoch
}

// Sweep gives each bucket that is not resting its turn, and returns how long to
// wait before the next sweep. A bucket whose turn takes long goes on beside the
// others, and the rests are each bucket's own, so that none holds up another.
func (s *Steward) Sweep(ctx context.Context) time.Duration {
	timing := s.Peers.Timing
	for _, b := range s.follow(s.Peers.Map()).Buckets {
		m := s.Peers.Map()
		if !s.due(m, b.ID) {
			continue
		}
		select {
		case s.sweeps <- struct{}{}:
		case <-ctx.Done():
			return s.Interval
		}
		sw, ended := s.begin(s.Peers.Map(), b.ID), make(chan struct{})
		s.Peers.Go(func(context.Context) {
			defer close(ended)
			err := sw.run(ctx)
			if err != nil && ctx.Err() == nil {
				s.Log.Debug("a sweep was cut short", "bucket", b.Name, "error", err)
			}
			s.end(sw, cmp.Or(err, sw.unreadable))
			<-s.sweeps
		})
		select {
		case <-ended:
		case <-time.After(2 * timing.IdleTimeout):
		}
	}
	return s.untilNext()
}

// follow forgets the buckets that m no longer has, and returns m.
func (s *Steward) follow(m *cluster.Map) *cluster.Map {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sweeps == nil {
		s.sweeps = make(chan struct{}, maxSweeps)
	}
	buckets := map[cluster.BucketID]*bucketState{}
	for _, b := range m.Buckets {
		if buckets[b.ID] = s.buckets[b.ID]; buckets[b.ID] == nil {
			buckets[b.ID] = new(bucketState)
		}
	}
	s.buckets = buckets
	return m
}

func (s *Steward) due(m *cluster.Map, bucket cluster.BucketID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := s.buckets[bucket]
	return !state.running && (state.epoch != m.Epoch || !time.Now().Before(state.restsTo))
}

func (s *Steward) begin(m *cluster.Map, bucket cluster.BucketID) *sweep {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := s.buckets[bucket]
	state.running, state.epoch = true, m.Epoch
	return &sweep{
		Steward: s, m: m, bucket: bucket, state: state, charges: state.charges,
		repairer:  newRepairer(s.Peers),
		collector: collector{p: s.Peers, bucket: bucket, lease: s.Lease},
		repairs:   workQueue{passed: &overflowQueue{after: state.repairsAfter}},
		litter:    workQueue{passed: &overflowQueue{after: state.litterAfter}},
	}
}

// end publishes a sweep's results, and lets its bucket rest. The buckets that
// survey share the time, so that together they take no more of it than one.
func (s *Steward) end(sw *sweep, blindness error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := sw.state
	state.charges, state.repairsAfter, state.litterAfter = sw.charges, sw.repairs.passed.after, sw.litter.passed.after
	state.running, state.surveyed, state.mended = false, sw.surveying > 0, sw.mended > 0
	state.blindness = blindness
	if state.blind++; blindness == nil {
		state.blind = 0
	}
	rest := sw.surveying
	if !state.mended && !sw.m.Moving() {
		rest = 0
		for _, other := range s.buckets {
			if other.surveyed {
				rest += restPerSurvey * sw.surveying
			}
		}
	}
	state.restsTo = time.Now().Add(rest)
}

func (s *Steward) untilNext() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	wait := s.Interval
	if s.Peers.Map().Moving() {
		wait = min(wait, s.Peers.Timing.StragglerWait/2)
	}
	for _, state := range s.buckets {
		if state.mended && !state.running {
			wait = min(wait, max(time.Until(state.restsTo), 0))
		}
	}
	return wait
}
