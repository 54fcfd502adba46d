package heal

import (
	"context"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// Step 2 of a sweep: survey the troubled partitions, and queue the work.

// survey fills the queues. Only if it reaches its end does it update the
// partitions' states.
func (s *sweep) survey(ctx context.Context, poll poll, partitions cluster.PartitionSet) error {
	var (
		tallies   [cluster.Partitions]wire.Tally
		ceilings  [cluster.Partitions]register.Ballot // of the vacant states
		unsettled cluster.PartitionSet
		offPlan   offPlanSurvey
		nearLoss  bool
	)
	survey := Survey{Bucket: poll.bucket.ID, Partitions: partitions}
	s.surveyPages = 1
	survey.betweenPages = func(pageTime time.Duration) {
		s.surveyPages++
		if !nearLoss {
			s.pauseSurvey(ctx, pageTime, len(poll.m.Nodes))
		}
	}
	for f, err := range survey.Findings(ctx, s.Peers) {
		if err != nil {
			return err
		}
		if isUrgent(f) {
			nearLoss = true
		}
		p := f.Key.Name.Partition()
		tally := f.Tally()
		moves, settled := s.triage(ctx, f)
		s.noteAges(ctx, f)
		tally.Moves = moves
		tallies[p].Add(tally)
		if !settled {
			unsettled.Add(p)
		}
		s.noteOffPlan(ctx, f, &offPlan)
		if !f.Exists() {
			for _, reply := range f.replicaStates {
				ceilings[p] = register.Max(ceilings[p], reply.State.Ceiling())
			}
		}
		_, straysDue := s.collector.due(f)
		if straysDue || register.Droppable(f.replicaStates) {
			s.garbage.add(f)
		}
	}

	now := time.Now()
	for p := range partitions.All() {
		ps := &s.partitions[p]
		ps.examined = true
		ps.tally = tallies[p]
		s.scheduleNextSurvey(ps, s.fingerprint(poll, p), now)
		ps.keepOffPlan(poll.m, poll.bucket, p, offPlan)
		ps.noteFloor(ceilings[p], now)
		if s.repairer.balance && !unsettled.Has(p) {
			ps.markSettledUnder(poll.m)
		}
	}
	return nil
}

// scheduleNextSurvey doubles a partition's backoff for as long as its fingerprint stays
// the same. The backoff starts at the interval. It stops at half a lease, because an
// abandoned upload becomes garbage after a lease without any digest changing.
func (s *sweep) scheduleNextSurvey(ps *partitionState, seen fingerprint, now time.Time) {
	if !ps.isUnchanged(seen) {
		ps.backoff = 0
	}
	maxBackoff := max(s.Lease/2, s.Interval)
	ps.backoff = min(max(2*ps.backoff, s.Interval), maxBackoff)
	ps.fingerprint = seen
	ps.nextSurvey = now.Add(ps.backoff)
}

// triage queues a finding for repair if the nodes can do anything about it. It returns
// the number of seats that should move, and whether a change of the cluster may end
// with the name as it is.
func (s *sweep) triage(ctx context.Context, f *Finding) (moves int64, settled bool) {
	// A change does not wait for what is lost, so during one a loss must be confirmed.
	changing := s.repairer.balance
	switch {
	case f.Err == nil:
		settled = true
	case f.Lost:
		settled = !changing || confirmLost(ctx, s.Peers, f, nil)
	}

	ps := &s.partitions[f.Key.Name.Partition()]
	hasWork := len(f.Behind) > 0
	for _, v := range f.Record.Versions() {
		if f.IsLost(v) {
			if settled && changing {
				settled = confirmLost(ctx, s.Peers, f, v)
			}
			continue
		}
		mp := s.repairer.planMoves(ctx, f, v)
		if mp.hasWork() && !s.recodesSoon(f, v) {
			hasWork = true
		}
		if ps.failing || ps.unrepaired.dealingFailed {
			mp.balanceByDealing = nil // it is tried once more, but a change can end without it
		}
		if mp.holdsChange() {
			moves += int64(mp.seatsToMove())
			settled = false
		}
	}

	switch {
	case hasWork:
		s.repairs.add(f)
	case f.Record.Current != nil && s.recodesSoon(f, f.Record.Current):
	case !settled || f.Err != nil || len(f.Seats) > 0:
		// With no work to do, this only notes the obstacles, and needs no place in the queue.
		s.repair(ctx, f)
	}
	return moves, settled
}

// confirmLost looks at a name again, and reports whether v is still lost or, if v is
// nil, its record. The nodes' pages are of different moments, so one survey can show a
// new record without its seats.
func confirmLost(ctx context.Context, p *peers.Peers, f *Finding, v *format.Version) bool {
	again, err := FindingOf(ctx, p, f.Key, false)
	if err != nil || !sameTrouble(f, again) {
		return false
	}
	if v == nil {
		return again.Lost
	}
	return again.IsLost(v)
}
