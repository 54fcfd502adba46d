package heal

import (
	"context"
	"errors"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/wire"
)

// Step 1 of a sweep: poll the digests, to find the partitions that need a survey.

// A write that is under way shows in a poll as a disagreement, or as a register
// with a promise and no record. A survey of even one partition reads all rows. So a
// partition is surveyed only if several polls in a row show trouble, except while seats
// move in a change of the cluster.
const (
	// idlePolls is enough on an idle node, as one write seldom shows in three polls.
	idlePolls = 3
	// A node that serves clients sees many writes, so it takes busyPolls, and spreads
	// them over busyPollWaits straggler waits: four seconds by default.
	busyPolls     = 10
	busyPollWaits = 4
	// idleGapsPerWait sets the gap between an idle node's polls: 100 ms by default.
	idleGapsPerWait = 10
)

// pollSchedule returns how many polls in a row must show trouble, and the gap between
// them. A short interval shortens the gaps, so that the polls take at most half of it.
func (s *sweep) pollSchedule() (polls int, gap time.Duration) {
	stragglerWait := s.Peers.Timing.StragglerWait
	if s.Busy() {
		return busyPolls, min(s.Interval/2, busyPollWaits*stragglerWait) / busyPolls
	}
	return idlePolls, min(s.Interval, stragglerWait) / idleGapsPerWait
}

// findTroubled returns the partitions that need a survey now, with the last poll that
// it took. It tallies the other partitions from the polls.
func (s *sweep) findTroubled(ctx context.Context, mine cluster.PartitionSet) (last poll, troubled cluster.PartitionSet, err error) {
	polls, gap := s.pollSchedule()
	suspects := mine
	for round := 1; ; round++ {
		last, err = takePoll(ctx, s.Peers, s.bucket, mine)
		if err != nil {
			return last, troubled, err
		}
		if last.m != s.m {
			return last, troubled, errors.New("the map changed")
		}
		unreadable := last.unreadable(mine)
		s.unreadableErr = nil
		if !unreadable.Empty() {
			s.unreadableErr = errors.New(records.Shortfall(unreadable))
		}

		s.takeConversionTurn(last)
		now := time.Now()
		var stillSuspect cluster.PartitionSet
		for p := range suspects.All() {
			ps := &s.partitions[p]
			floorDue := s.isFloorDue(last, p, now)
			switch {
			case unreadable.Has(p):
				*ps = partitionState{examined: true, unconverted: ps.unconverted, tally: last.tally(p, false)}
			case s.repairer.balance && !ps.settledUnder(s.m):
				troubled.Add(p) // digests do not show whether seats are on the right nodes
			case ps.refresh.isDue(last.bucket, now):
				troubled.Add(p) // nor do they show how old the dealings are
			case s.wantsConversions(last.bucket, ps):
				troubled.Add(p) // or which plans the versions follow
			case !floorDue && last.agreed(p):
				ps.markHealthy(last.tally(p, true))
			case !floorDue && ps.isUnchanged(s.fingerprint(last, p)) && now.Before(ps.nextSurvey):
				// Nothing has changed since the last survey, and its backoff has not ended.
			case round == polls:
				troubled.Add(p)
			default:
				stillSuspect.Add(p)
			}
		}
		if stillSuspect.Empty() {
			return last, troubled.Without(unreadable), nil
		}
		suspects = stillSuspect
		_ = wait.Sleep(ctx, gap) // the next poll sees that the context has ended
	}
}

func (ps *partitionState) markHealthy(tally wire.Tally) {
	ps.examined = true
	if ps.unconverted {
		tally.OffPlan = ps.tally.OffPlan // which only a survey can count
	}
	ps.tally = tally
	ps.backoff = 0
	ps.unrepaired = unrepaired{}
	ps.failing = false
}

// fingerprint changes when the partition's digests do. It also changes with the number
// of nodes that are away, as their seats may then move.
func (s *sweep) fingerprint(poll poll, p cluster.Partition) fingerprint {
	sum := poll.fingerprint(p)
	sum.lasting += uint64(len(s.Peers.Away()))
	return sum
}

// isUnchanged reports whether a partition is as its last survey found it, apart from what
// the steward's own failed resharings have left.
func (ps *partitionState) isUnchanged(now fingerprint) bool {
	if ps.unrepaired.dealingFailed {
		return now.lasting == ps.fingerprint.lasting
	}
	return now == ps.fingerprint
}
