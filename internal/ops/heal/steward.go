package heal

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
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
	buckets map[cluster.BucketID]*bucketState
	sweeps  chan struct{} // has an element for each bucket that is being tended
}

// A partitionState is what a steward remembers of one partition. None of it needs to
// survive a restart.
type partitionState struct {
	tended  bool
	tally   wire.Tally
	settled uint64 // 1 + the layout that its seats were seen to follow

	hindered unrepaired
	failing  bool // some repair failed in the last sweep

	// While the poll shows the same, the next survey waits until revisit.
	fingerprint uint64
	revisit     time.Time
	pause       time.Duration

	// floor is above the vacant states seen at floorSeen, and is raised a lease later.
	floor     register.Ballot
	floorSeen time.Time
}

// Hindrances are what a sweep could not mend in one partition.
type unrepaired struct {
	obstacles           wire.Obstacles
	stuck, stuckUploads int64
}

// Status returns what the last sweep of a bucket found.
func (s *Steward) Status(m *cluster.Map, bucket cluster.BucketID) (status wire.BucketStatus) {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := s.buckets[bucket]
	if state == nil {
		return status
	}
	if state.blind >= blindSweeps {
		text := fmt.Sprintf("%s cannot look over its partitions: %v", s.Self, state.blindness)
		status.Obstacles.Add(wire.Obstacle{Cause: wire.Unsurveyed, Count: 1, Text: text, HoldsChange: m.Moving()})
	}
	for i := range state.charges {
		c := &state.charges[i]
		if !c.tended {
			continue
		}
		status.Tended.Add(cluster.Partition(i))
		status.Tally.Add(c.tally)
		status.Tally.Add(wire.Tally{Stuck: c.hindered.stuck, StuckUploads: c.hindered.stuckUploads})
		status.Obstacles.Add(c.hindered.obstacles...)
		if c.settled == 1+m.Layout {
			status.Settled.Add(cluster.Partition(i))
		}
	}
	return status
}

// leisureIntervals bounds the rests of one survey together. Other trouble in its
// bucket goes unseen until it ends, and names may come faster than it reads them.
const leisureIntervals = 12

// A sweep is one pass over one bucket.
type sweep struct {
	*Steward
	repairer
	m         *cluster.Map
	bucket    cluster.BucketID
	state     *bucketState // under the steward's lock
	collector collector
	charges   [cluster.Partitions]partitionState
	// What is to be collected is kept apart, so that repairs cannot crowd it out.
	repairs, litter workQueue

	surveying  time.Duration // without the rests
	rested     time.Duration
	unreadable error // says that some partitions were

	counting sync.Mutex
	hindered [cluster.Partitions]unrepaired
	mended   int
	failed   int
	failure  error
}

func (s *sweep) publish() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.state.charges = s.charges
}

func (s *sweep) run(ctx context.Context) error {
	m, b := s.m, s.m.Bucket(s.bucket)
	if b == nil {
		return nil
	}
	mine := cluster.PartitionsWhere(func(p cluster.Partition) bool {
		nodes := m.Group(b, p).Nodes
		first := slices.IndexFunc(nodes, s.Alive)
		return first >= 0 && nodes[first] == s.Self
	})
	for p := range cluster.AllPartitions().Without(mine).All() {
		s.charges[p] = partitionState{}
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
	err = s.survey(ctx, poll, troubled)
	s.surveying = time.Since(began) - s.rested
	s.publish()
	// Where nodes come and go, no survey may reach its end. What it found is mended all the same.
	s.repairs.workInTurn(ctx, s.Busy, s.tend)
	if err != nil {
		return err
	}
	s.litter.workInTurn(ctx, s.Busy, s.clear)
	if s.collector.release(ctx) && s.litter.overflow {
		s.mended++
	}
	s.conclude(troubled)
	if s.failed > 0 && ctx.Err() == nil {
		s.Log.Warn("some objects could not be mended", "bucket", b.Name, "objects", s.failed, "first", s.failure)
	}
	return nil
}

// conclude keeps what could not be mended, for status to tell.
func (s *sweep) conclude(surveyed cluster.PartitionSet) {
	isFailing := func(o wire.Obstacle) bool { return o.Cause == wire.Failing }
	for p := range surveyed.All() {
		c, hindered := &s.charges[p], s.hindered[p]
		failing := slices.ContainsFunc(hindered.obstacles, isFailing)
		if !c.failing { // one failure is what any node's crash leaves behind
			hindered.obstacles = slices.DeleteFunc(hindered.obstacles, isFailing)
		}
		c.hindered, c.failing = hindered, failing
		if s.repairs.passed.after != "" || s.litter.passed.after != "" {
			c.revisit = time.Time{} // some findings have yet to have their turn
		}
	}
}

// troubled returns the partitions that need a survey now, and tallies the others.
func (s *sweep) troubled(ctx context.Context, m *cluster.Map, b *cluster.Bucket, mine cluster.PartitionSet) (last poll, troubled cluster.PartitionSet, err error) {
	// A write that is under way shows as a disagreement or a vacant name, but seldom
	// in three polls in a row. Many writes do, and even one partition's survey reads all rows.
	polls, gap := 3, min(s.Interval, s.p.Timing.StragglerWait)/10
	if s.Busy() {
		polls, gap = 10, min(s.Interval/2, 4*s.p.Timing.StragglerWait)/10
	}
	for suspects, round := mine, 1; !suspects.Empty(); round++ {
		if last, err = takePoll(ctx, s.p, b.ID, mine); err != nil {
			return last, troubled, err
		}
		if last.m != m {
			return last, troubled, errors.New("the map changed")
		}
		unreadable, now := last.unreadable(mine), time.Now()
		if s.unreadable = nil; !unreadable.Empty() {
			s.unreadable = errors.New(records.Shortfall(unreadable))
		}
		var still cluster.PartitionSet
		for p := range suspects.All() {
			c := &s.charges[p]
			vacant := last.most(p, func(d format.Digest) int64 { return d.Vacant }) > 0
			floorDue := vacant && m.Previous == nil && now.Sub(c.floorSeen) >= s.Lease
			switch {
			case unreadable.Has(p):
				*c = partitionState{tended: true, tally: last.tally(p, false)}
			case s.balance && c.settled != 1+m.Layout:
				troubled.Add(p)
			case !floorDue && last.agreed(p):
				c.tended, c.tally, c.pause = true, last.tally(p, true), 0
				c.hindered, c.failing = unrepaired{}, false
			case !floorDue && c.fingerprint == s.fingerprint(last, p) && now.Before(c.revisit):
			case round == polls:
				troubled.Add(p)
			default:
				still.Add(p)
			}
		}
		if suspects = still; !still.Empty() {
			err = wait.Sleep(ctx, gap)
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

// survey fills the agendas.
func (s *sweep) survey(ctx context.Context, poll poll, partitions cluster.PartitionSet) error {
	var (
		tallies   [cluster.Partitions]wire.Tally
		floors    [cluster.Partitions]register.Ballot
		unsettled cluster.PartitionSet
		nearLoss  bool
	)
	// Every node may have a steward at work, and each survey reads from all of them.
	// These rests keep the load of them all below that of one.
	giveWay := func(page time.Duration) {
		if left := leisureIntervals*s.Interval - s.rested; left > 0 && !nearLoss && s.Busy() {
			s.rested += rest(ctx, min(page*time.Duration(2*len(poll.m.Nodes)), left))
		}
	}
	for f, err := range (Survey{Bucket: poll.bucket.ID, Partitions: partitions, between: giveWay}).Findings(ctx, s.p) {
		if err != nil {
			return err
		}
		nearLoss = nearLoss || urgent(f)
		p, tally := f.Key.Name.Partition(), f.Tally()
		moves, settled := s.triage(ctx, f)
		if tally.Moves = moves; !settled {
			unsettled.Add(p)
		}
		tallies[p].Add(tally)
		if !f.Exists() {
			for _, vote := range f.votes {
				floors[p] = register.Max(floors[p], vote.State.Ceiling())
			}
		}
		if _, strays := s.collector.due(f); strays || register.Droppable(f.votes) {
			s.litter.add(f)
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
	return nil
}

// triage puts a finding on the agenda if the nodes can do anything about it, and
// otherwise only notes why not. It returns the seats that should move, and whether
// a change may end with the name as it is.
func (s *sweep) triage(ctx context.Context, f *Finding) (moves int64, settled bool) {
	settled = f.Err == nil || f.Lost && (!s.balance || stillLost(ctx, s.p, f, nil))
	workable := len(f.Behind) > 0
	for _, v := range f.Record.Versions() {
		if f.IsLost(v) {
			settled = settled && (!s.balance || stillLost(ctx, s.p, f, v))
			continue
		}
		c := s.course(ctx, f, v)
		workable = workable || c.workable()
		if c.unsettled() {
			moves += int64(len(c.moves) + len(c.stuck) + len(c.noRoom) + len(c.noNode))
			settled = false
		}
	}
	if workable {
		s.repairs.add(f)
	} else if !settled || f.Err != nil || len(f.Seats) > 0 {
		s.tend(ctx, f)
	}
	return moves, settled
}

// stillLost looks again, as pages of different moments can show a new record
// without its seats. Nothing waits for a lost version, so it must be sure. With
// no version, it is the record that is lost.
func stillLost(ctx context.Context, p *peers.Peers, f *Finding, v *format.Version) bool {
	again, err := FindingOf(ctx, p, f.Key, false)
	if err != nil || !sameTrouble(f, again) {
		return false
	}
	if v == nil {
		return again.Lost
	}
	return again.IsLost(v)
}

// clear and tend report whether they got anywhere.
func (s *sweep) clear(ctx context.Context, f *Finding) bool {
	if len(f.strays) > 0 {
		return s.collector.collect(ctx, f) == nil // a later sweep sees what is left
	}
	if s.anySilent(f.Map.Group(f.Bucket, f.Key.Name.Partition()).Nodes) {
		return false
	}
	dropVacant(ctx, s.p, f)
	return true
}

func (s *sweep) tend(ctx context.Context, f *Finding) bool {
	if s.anySilent(f.toMend()) {
		return false
	}
	o := s.mend(ctx, f)
	for _, seat := range o.Seats {
		s.Log.Debug("mended a seat", "name", seat.Name, "seat", seat.Seat, "on", seat.Node, "repair_set", seat.RepairSet)
	}

	s.counting.Lock()
	defer s.counting.Unlock()
	if o.Changed() {
		s.mended++
	}
	hindered := &s.hindered[f.Key.Name.Partition()]
	hindered.obstacles.Add(o.obstacles...)
	if o.Stuck {
		hindered.stuck++
		objectStuck := func(o wire.Obstacle) bool { return o.Cause == wire.NeedsDealing && o.Upload == format.ID{} }
		if !slices.ContainsFunc(o.obstacles, objectStuck) {
			hindered.stuckUploads++
		}
	}
	if errors.Is(o.Err, errkind.Damaged) {
		if s.failed++; s.failure == nil {
			s.failure = fmt.Errorf("%q: %w", f.Key.Name, o.Err)
		}
	}
	return o.Changed()
}
