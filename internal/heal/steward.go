package heal

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/fault"
	"github.com/strew/strew/internal/object"
	"github.com/strew/strew/internal/peers"
	"github.com/strew/strew/internal/register"
	"github.com/strew/strew/internal/wire"
)

// A Steward is a node's background repair. It tends the partitions of which its
// node is the first live replica. Two stewards of one partition only waste work.
type Steward struct {
	Peers *peers.Peers
	Self  cluster.NodeName
	Alive func(cluster.NodeName) bool
	// Busy reports whether the node is serving clients, to whom the steward gives way.
	Busy func() bool
	// Lease is how long an upload may be silent before it is aborted, and how
	// far floors trail.
	Lease time.Duration
	// Interval is the time between sweeps.
	Interval time.Duration
	Log      *slog.Logger

	mu      sync.Mutex
	buckets map[cluster.BucketID]*[cluster.Partitions]charge
}

// A charge is what a steward remembers of one partition. None of it needs to
// survive a restart.
type charge struct {
	tended  bool
	tally   wire.Tally
	settled uint64 // 1 + the layout that its seats were seen to follow

	// While the poll shows the same, the next survey waits until revisit.
	fingerprint uint64
	revisit     time.Time
	pause       time.Duration

	// floor is above the vacant states seen at floorSeen, and is raised a lease later.
	floor     register.Ballot
	floorSeen time.Time
}

// Status returns what the last sweep of a bucket found.
func (s *Steward) Status(m *cluster.Map, bucket cluster.BucketID) (status wire.BucketStatus) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if charges := s.buckets[bucket]; charges != nil {
		for i, c := range charges {
			if c.tended {
				status.Tended.Add(cluster.Partition(i))
				status.Tally.Add(c.tally)
			}
			if c.tended && c.settled == 1+m.Layout {
				status.Settled.Add(cluster.Partition(i))
			}
		}
	}
	return status
}

// Sweep tends every bucket once. It returns how long to wait before the next
// sweep, which keeps surveys that lead to nothing to a small share of the time.
func (s *Steward) Sweep(ctx context.Context) time.Duration {
	const restPerSurvey = 10
	// Other trouble goes unseen until a sweep ends, and names may come faster than
	// a resting survey reads them. So its rests together last at most so many intervals.
	const leisureIntervals = 12
	m := s.Peers.Map()
	buckets := map[cluster.BucketID]*[cluster.Partitions]charge{}
	s.mu.Lock()
	for _, b := range m.Buckets {
		if buckets[b.ID] = s.buckets[b.ID]; buckets[b.ID] == nil {
			buckets[b.ID] = new([cluster.Partitions]charge)
		}
	}
	s.buckets = buckets
	s.mu.Unlock()

	var surveying time.Duration
	leisure, again := leisureIntervals*s.Interval, false
	for i := range m.Buckets {
		b := &m.Buckets[i]
		sw := &sweep{Steward: s, charges: *buckets[b.ID], mender: mender{p: s.Peers}, leisure: leisure}
		sw.collector = collector{p: s.Peers, bucket: b.ID, lease: s.Lease}
		err := sw.run(ctx, m, b)
		sw.publish(b.ID)
		if err != nil && ctx.Err() == nil {
			s.Log.Debug("a sweep was cut short", "bucket", b.Name, "error", err)
		}
		surveying, leisure, again = surveying+sw.surveying, leisure-sw.rested, again || sw.mended > 0
	}
	if again {
		return surveying
	}
	if m.Moving() {
		return max(min(s.Interval, s.Peers.Timing.Patience/2), surveying)
	}
	return max(s.Interval, restPerSurvey*surveying)
}

// A sweep is one pass over one bucket.
type sweep struct {
	*Steward
	mender
	collector collector
	charges   [cluster.Partitions]charge
	surveying time.Duration // without the rests
	rested    time.Duration
	leisure   time.Duration // how long the survey may rest
	tallied   bool          // the survey came to its end

	counting sync.Mutex
	mended   int
	failed   int
	failure  error
}

func (s *sweep) publish(bucket cluster.BucketID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*s.buckets[bucket] = s.charges
}

func (s *sweep) run(ctx context.Context, m *cluster.Map, b *cluster.Bucket) error {
	mine := cluster.PartitionsWhere(func(p cluster.Partition) bool {
		nodes := m.Group(b, p).Nodes
		first := slices.IndexFunc(nodes, s.Alive)
		return first >= 0 && nodes[first] == s.Self
	})
	for p := range cluster.AllPartitions().Without(mine).All() {
		s.charges[p] = charge{}
	}
	if mine.Empty() {
		return nil
	}
	s.balance = m.Moving() && m.Previous == nil
	poll, troubled, err := s.troubled(ctx, m, b, mine)
	if err != nil || troubled.Empty() {
		return err
	}
	s.raiseFloors(ctx, poll, troubled)

	began := time.Now()
	repairs, litter, err := s.survey(ctx, poll, troubled)
	s.surveying, s.tallied = time.Since(began)-s.rested, err == nil
	s.publish(b.ID)
	// Where nodes come and go, no survey may reach its end. What it found is mended all the same.
	repairs.work(ctx, givingWay(ctx, s.Busy, s.tend))
	if err != nil {
		return err
	}
	litter.work(ctx, givingWay(ctx, s.Busy, s.clear))
	if s.collector.release(ctx) && litter.overflow {
		s.mended++
	}
	if s.failed > 0 && ctx.Err() == nil {
		s.Log.Warn("some objects could not be mended", "bucket", b.Name, "objects", s.failed, "first", s.failure)
	}
	return nil
}

// troubled returns the partitions that need a survey now, and tallies the others.
func (s *sweep) troubled(ctx context.Context, m *cluster.Map, b *cluster.Bucket, mine cluster.PartitionSet) (last poll, troubled cluster.PartitionSet, err error) {
	// A write that is under way shows as a disagreement or a vacant name, but seldom
	// in three polls in a row. Many writes do, and even one partition's survey reads all rows.
	polls, gap := 3, min(s.Interval, s.p.Timing.Patience)/10
	if s.Busy() {
		polls, gap = 10, min(s.Interval/2, 4*s.p.Timing.Patience)/10
	}
	for suspects, round := mine, 1; !suspects.Empty(); round++ {
		if last, err = takePoll(ctx, s.p, b.ID, mine); err != nil {
			return last, troubled, err
		}
		if last.m != m {
			return last, troubled, errors.New("the map changed")
		}
		unreadable, now := last.unreadable(mine), time.Now()
		var still cluster.PartitionSet
		for p := range suspects.All() {
			c := &s.charges[p]
			vacant := last.most(p, func(d object.Digest) int64 { return d.Vacant }) > 0
			floorDue := vacant && m.Previous == nil && now.Sub(c.floorSeen) >= s.Lease
			switch {
			case unreadable.Has(p):
				*c = charge{tended: true, tally: last.tally(p, false)}
			case s.balance && c.settled != 1+m.Layout:
				troubled.Add(p)
			case !floorDue && last.agreed(p):
				c.tended, c.tally, c.pause = true, last.tally(p, true), 0
			case !floorDue && c.fingerprint == s.fingerprint(last, p) && now.Before(c.revisit):
			case round == polls:
				troubled.Add(p)
			default:
				still.Add(p)
			}
		}
		if suspects = still; !still.Empty() {
			err = peers.Sleep(ctx, gap)
		}
	}
	return last, troubled.Without(last.unreadable(mine)), err
}

func (s *sweep) fingerprint(poll poll, p cluster.Partition) uint64 {
	return poll.fingerprint(p) + uint64(len(s.p.Away()))
}

// raiseFloors lifts the floors above the vacant states that were seen a lease ago.
func (s *sweep) raiseFloors(ctx context.Context, poll poll, among cluster.PartitionSet) {
	requests := map[cluster.NodeName]*wire.FloorsRequest{}
	for p := range among.All() {
		c := &s.charges[p]
		if time.Since(c.floorSeen) < s.Lease {
			continue
		}
		for _, node := range poll.m.Group(poll.bucket, p).Nodes {
			if c.floor.IsZero() || poll.replies[node] == nil {
				continue
			}
			if requests[node] == nil {
				requests[node] = &wire.FloorsRequest{Bucket: poll.bucket.ID, Floors: map[cluster.Partition]register.Ballot{}}
			}
			requests[node].Floors[p] = c.floor
		}
		c.floor, c.floorSeen = register.Ballot{}, time.Time{}
	}
	var replicas sync.WaitGroup
	for node, req := range requests {
		// The survey that follows shows whether it worked.
		replicas.Go(func() { _, _ = peers.Call(ctx, s.p, node, wire.Floors, poll.m.Epoch, req) })
	}
	replicas.Wait()
}

// survey returns what is to be mended, and apart from that what is to be
// collected, which repairs that keep failing must not crowd out.
func (s *sweep) survey(ctx context.Context, poll poll, partitions cluster.PartitionSet) (repairs, litter agenda, err error) {
	var (
		tallies   [cluster.Partitions]wire.Tally
		floors    [cluster.Partitions]register.Ballot
		unsettled cluster.PartitionSet
		nearLoss  bool
	)
	// Every node may have a steward at work, and each survey reads from all of them.
	// These rests keep the load of them all below that of one.
	giveWay := func(page time.Duration) {
		if left := s.leisure - s.rested; left > 0 && !nearLoss && s.Busy() {
			s.rested += rest(ctx, min(page*time.Duration(2*len(poll.m.Nodes)), left))
		}
	}
	for f, err := range (Survey{Bucket: poll.bucket.ID, Partitions: partitions, between: giveWay}).Findings(ctx, s.p) {
		if err != nil {
			return repairs, litter, err
		}
		nearLoss = nearLoss || urgent(f)
		p, tally := f.Key.Name.Partition(), f.Tally()
		for _, v := range f.Record.Versions() {
			c := s.course(f, v)
			switch {
			case f.IsLost(v):
				if s.balance && !stillLost(ctx, s.p, f, v) {
					unsettled.Add(p)
				}
			case len(c.moves) > 0 || c.leaving:
				tally.Moves += int64(len(c.moves) + len(c.stuck))
				unsettled.Add(p)
			}
		}
		if f.Err != nil && (!f.Lost || s.balance && !stillLost(ctx, s.p, f, nil)) {
			unsettled.Add(p)
		}
		tallies[p].Add(tally)
		if !f.Exists() {
			for _, vote := range f.votes {
				floors[p] = register.Max(floors[p], vote.State.Ceiling())
			}
		}
		if s.wants(f) {
			repairs.add(f)
		}
		if _, strays := s.collector.due(f); strays || register.Droppable(f.votes) {
			litter.add(f)
		}
	}

	now := time.Now()
	for p := range partitions.All() {
		c, fingerprint := &s.charges[p], s.fingerprint(poll, p)
		if fingerprint != c.fingerprint {
			c.pause = 0
		}
		c.pause = min(max(2*c.pause, s.Interval), max(s.Lease/2, s.Interval))
		c.tended, c.tally, c.fingerprint, c.revisit = true, tallies[p], fingerprint, now.Add(c.pause)
		if c.floorSeen.IsZero() {
			if c.floorSeen = now; !floors[p].IsZero() {
				c.floor = floors[p].Above()
			}
		}
		if s.balance && !unsettled.Has(p) {
			c.settled = 1 + poll.m.Layout
		}
	}
	return repairs, litter, nil
}

// stillLost looks again, as pages of different moments can show a new record
// without its seats. Nothing waits for a lost version, so it must be sure. With
// no version, it is the record that is lost.
func stillLost(ctx context.Context, p *peers.Peers, f *Finding, v *object.Version) bool {
	again, err := Look(ctx, p, f.Key, false)
	if err != nil || !sameTrouble(f, again) {
		return false
	}
	if v == nil {
		return again.Lost
	}
	return again.IsLost(v)
}

func (s *sweep) clear(ctx context.Context, f *Finding) {
	if len(f.strays) > 0 {
		_ = s.collector.collect(ctx, f) // a later sweep sees what is left
	} else {
		drop(ctx, s.p, f)
	}
}

func (s *sweep) tend(ctx context.Context, f *Finding) {
	o := s.mend(ctx, f)
	for _, seat := range o.Seats {
		s.Log.Debug("mended a seat", "name", seat.Name, "seat", seat.Seat, "on", seat.Node, "repair_set", seat.RepairSet)
	}

	s.counting.Lock()
	defer s.counting.Unlock()
	if o.Changed() {
		s.mended++
	}
	if o.Stuck && s.tallied {
		s.charges[f.Key.Name.Partition()].tally.Stuck++
	}
	if errors.Is(o.Err, fault.Damaged) {
		if s.failed++; s.failure == nil {
			s.failure = fmt.Errorf("%q: %w", f.Key.Name, o.Err)
		}
	}
}
