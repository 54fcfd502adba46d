package simulate

import (
	"slices"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/lab/availability"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/quorum"
	"github.com/strew/strew/repair"
)

// runnersUp is how many plans Compare adds.
const runnersUp = 3

// trials are the series of one run, and which of them answers which question.
// The ints are indexes into series.
type trials struct {
	Cluster
	series []availability.Series

	compare   bool
	plans     []pair // the chosen one first
	repair    int    // −1 if there is none
	dispersal []int
	repairSet int // −1 if there is none
	design    *repair.Design
	quorums   []pair // by r − 1
}

// A pair is the reads and the writes of one plan.
type pair struct{ read, write int }

func (t *trials) add(s availability.Series) int {
	t.series = append(t.series, s)
	return len(t.series) - 1
}

func (t *trials) addPair(pl plan.Plan, reads, writes int) pair {
	return pair{
		read:  t.add(availability.Series{Op: availability.Read, Plan: pl, Probes: reads}),
		write: t.add(availability.Series{Op: availability.Write, Plan: pl, Probes: writes, Fallback: t.roster().Fallback(pl)}),
	}
}

// cover makes the reads and writes of each plan stand for all its placements, with
// up to most probes each.
func (t *trials) cover(shapes *availability.Shapes, most int) {
	for _, p := range t.plans {
		t.series[p.read] = shapes.Cover(t.series[p.read], most)
		t.series[p.write] = shapes.Cover(t.series[p.write], most)
	}
}

func chooseTrials(o AvailabilityOptions, pl plan.Plan) (*trials, error) {
	t := &trials{Cluster: o.Cluster, compare: o.Compare, repair: -1, repairSet: -1}
	// Real writes and repairs cost syncs, and vary little with the placement.
	changes := min(o.Objects, 2)
	if o.On == Model {
		changes = o.Objects
	}
	plans := []plan.Plan{pl}
	if o.Compare {
		var err error
		if plans, err = o.roster().Rank(o.Goal, 1+runnersUp); err != nil {
			return nil, err
		}
	}
	for _, pl := range plans {
		t.plans = append(t.plans, t.addPair(pl, o.Objects, changes))
	}

	worstSeat := 0
	if pl.Scheme != plan.Replicate && o.Nodes > 1 {
		sharing, err := repair.NewSharing(pl.Design, pl.N, pl.Threshold)
		if err != nil {
			return nil, err
		}
		t.design = sharing.Design()
		worstSeat, _ = t.design.WorstSeat(o.Goal.NodeAvailability())
		t.repair = t.add(availability.Series{Op: availability.Repair, Plan: pl, Probes: changes, Seat: worstSeat})
	}
	if !o.Brief {
		t.addPapers(pl, worstSeat)
	}
	return t, nil
}

// addPapers adds plans in which only one paper's part can fail. With a replica on
// every node and r = 1, the record is there whenever a holder is. With τ = 1 any
// holder has the key, and under share there are no pieces. No placement of such a
// plan differs from another, so one probe measures it exactly. The papers know no
// zones, so these series are weighed as if none ever failed.
func (t *trials) addPapers(pl plan.Plan, seat int) {
	if pl.Scheme == plan.Disperse {
		for _, s := range withRival(dispersal.Scheme{M: pl.M, N: pl.N}) {
			pieces := plan.Plan{Scheme: plan.Disperse, M: s.M, N: s.N, Threshold: 1, Design: repair.Subsets, Replicas: t.Nodes, ReadQuorum: 1}
			t.dispersal = append(t.dispersal, t.add(availability.Series{Op: availability.Read, Plan: pieces, Probes: 1}))
		}
	}
	if t.design != nil && pl.N > 1 {
		subshares := plan.Plan{Scheme: plan.Share, N: pl.N, Threshold: pl.Threshold, Design: pl.Design, Replicas: t.Nodes, ReadQuorum: 1}
		t.repairSet = t.add(availability.Series{Op: availability.Repair, Plan: subshares, Probes: 1, Seat: seat, GivenHolder: true})
	}
	for r := 1; r <= quorum.MaxReadQuorum(pl.Replicas); r++ {
		t.quorums = append(t.quorums, t.addPair(plan.Plan{Scheme: plan.Replicate, Replicas: pl.Replicas, ReadQuorum: r}, 1, 1))
	}
}

// withRival returns a scheme and, if there is one, the largest of no more overhead
// whose reliability crosses its own.
func withRival(s dispersal.Scheme) []dispersal.Scheme {
	if feasible, err := dispersal.NewFeasible(s.Overhead(), s.N); err == nil {
		for _, rival := range slices.Backward(feasible.Candidates()) {
			if _, crosses := dispersal.CriticalProbability(s, rival); crosses {
				return []dispersal.Scheme{s, rival}
			}
		}
	}
	return []dispersal.Scheme{s}
}
