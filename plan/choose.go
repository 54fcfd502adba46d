package plan

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/repair"
)

// Choose returns the best plan for a goal on that many nodes.
//
// Without a target, (m, n) is the pair most likely to have enough holders up,
// and g is the least that makes the record as available as that, or else the
// most available. With a target, it is of all the plans that reach it the one
// with the least overhead, then the least n + g, then the highest availability.
//
// The error matches ErrInvalid, or is an *UnreachableError.
func Choose(nodes int, goal Goal) (Plan, error) {
	plans, err := Rank(nodes, goal, 1)
	if err != nil {
		return Plan{}, err
	}
	return plans[0], nil
}

// Rank returns the plan that Choose returns and then its runners-up in order,
// at most count in all. Each is the best with its (m, n), or under Replicate
// with its g, and each reaches the target if there is one.
func Rank(nodes int, goal Goal, count int) ([]Plan, error) {
	plans, err := rank(newEqualNodes(nodes, goal.NodeAvailability()), goal, count)
	if unreachable := (*UnreachableError)(nil); errors.As(err, &unreachable) {
		unreachable.findRemedies(nodes, goal)
	}
	return plans, err
}

func rank(nodes model, goal Goal, count int) ([]Plan, error) {
	if count < 1 {
		return nil, invalid("at least 1 plan must be asked for, not %d", count)
	}
	options, err := goal.options(nodes.size())
	if err != nil {
		return nil, err
	}
	s := search{options, nodes, goal.ReadShare()}
	var plans []Plan
	if goal.Target == 0 {
		plans = s.mostAvailable(count)
	} else if plans = s.leanest(prob.Complement(goal.Target), count); len(plans) == 0 {
		return nil, &UnreachableError{Target: goal.Target, Unavailability: s.leastUnavailability()}
	}
	for i, pl := range plans {
		if pl.Scheme != Replicate && pl.Design == "" {
			sharing, err := repair.Choose(pl.N, pl.Threshold, nodes.leastP())
			if err != nil {
				return nil, invalidError{err}
			}
			plans[i].Design = sharing.Spec()
		}
	}
	return plans, nil
}

type search struct {
	options
	nodes model
	reads float64
}

// mostAvailable is the search without a target.
func (s search) mostAvailable(count int) []Plan {
	choices := s.bestQuorums()
	if s.seatings[0].Scheme == Replicate {
		var plans []Plan
		for _, q := range slices.Backward(choices) {
			plans = append(plans, s.seatings[0].with(q))
		}
		return plans[:min(count, len(plans))]
	}

	left := make([]rated, len(s.seatings))
	for i, pl := range s.seatings {
		left[i] = rated{pl, -s.nodes.logOdds(pl.Need(), pl.N)}
	}
	plans := takeBest(left, count, func(a, b rated) int {
		if a.Scheme == Share {
			return b.N - a.N
		}
		if math.Abs(a.badness-b.badness) > prob.Tolerance {
			return cmp.Compare(a.badness, b.badness)
		}
		return cmp.Or(byOverhead(a.Plan, b.Plan), a.N-b.N)
	})
	for i, pl := range plans {
		plans[i] = pl.with(s.record(choices, pl))
	}
	return plans
}

// bestQuorums returns for each allowed g its best allowed r.
func (s search) bestQuorums() []quorums {
	var best []quorums
	for i, q := range s.quorums {
		switch {
		case i == 0 || s.quorums[i-1].g != q.g:
			best = append(best, q)
		case q.r == s.nodes.bestReadQuorum(q.g, s.reads):
			best[len(best)-1] = q
		}
	}
	return best
}

// record returns the quorums that go with a seating when there is no target.
//
// If some quorums let reads and writes survive a zone, it is one of those. Where
// zones or nodes are poor, others can be as available as the seats, and would stop
// writes whenever a host restarts.
//
// Seats that do not survive a zone set so low a bar that a single replica can
// pass it. If the record would then be the weaker part while every zone is up,
// it is chosen as if zones never failed.
func (s search) record(choices []quorums, seating Plan) quorums {
	if surviving := s.survivingQuorums(seating); len(surviving) > 0 {
		choices = surviving
	}
	q := s.matching(choices, s.nodes.short(seating.Need(), seating.N))
	zonesUp, fatal := s.nodes.withoutFatalZones(seating)
	if !fatal {
		return q
	}
	s.nodes = zonesUp
	seats := zonesUp.short(seating.Need(), seating.N)
	if prob.Less(seats, recordUnavailability(zonesUp, q, s.reads)) {
		return s.matching(s.bestQuorums(), seats)
	}
	return q
}

// survivingQuorums is bestQuorums among those with which the seating survives a zone.
func (s search) survivingQuorums(seating Plan) []quorums {
	var best []quorums
	for _, q := range s.quorums {
		last := len(best) - 1
		switch {
		case !s.nodes.survivesZone(seating.with(q)):
		case last < 0 || best[last].g != q.g:
			best = append(best, q)
		case prob.Less(recordUnavailability(s.nodes, q, s.reads), recordUnavailability(s.nodes, best[last], s.reads)):
			best[last] = q
		}
	}
	return best
}

// matching returns the first quorums that are no less available than the
// seats, or else the most available.
func (s search) matching(choices []quorums, seats float64) quorums {
	best, least := choices[0], math.Inf(1)
	for _, q := range choices {
		u := recordUnavailability(s.nodes, q, s.reads)
		if !prob.Less(seats, u) {
			return q
		}
		if prob.Less(u, least) {
			best, least = q, u
		}
	}
	return best
}

// leanest is the search with a target, which allows that much unavailability.
func (s search) leanest(allowed float64, count int) []Plan {
	s.quorums = s.quorumsWithin(allowed)
	var found []rated
	if s.seatings[0].Scheme == Replicate {
		for rest := s.quorums; len(rest) > 0; {
			best, ok := s.fewestReplicas(s.seatings[0], rest, allowed)
			if !ok {
				break
			}
			found = append(found, best)
			rest = slices.DeleteFunc(rest, func(q quorums) bool { return q.g <= best.Replicas })
		}
	} else {
		for _, pl := range slices.SortedStableFunc(slices.Values(s.seatings), byOverhead) {
			if len(found) >= count && byOverhead(pl, found[len(found)-1].Plan) > 0 {
				break
			}
			if best, ok := s.fewestReplicas(pl, s.quorums, allowed); ok {
				found = append(found, best)
			}
		}
	}
	return takeBest(found, count, func(a, b rated) int {
		return cmp.Or(byOverhead(a.Plan, b.Plan), a.N+a.Replicas-b.N-b.Replicas, compareUnavailability(a.badness, b.badness))
	})
}

// quorumsWithin leaves out the quorums that miss the target by themselves.
func (s search) quorumsWithin(allowed float64) []quorums {
	return slices.DeleteFunc(slices.Clone(s.quorums), func(q quorums) bool {
		return prob.Less(allowed, recordUnavailability(s.nodes, q, s.reads))
	})
}

// fewestReplicas completes a seating with the least g that reaches the target,
// and with the most available r for that g.
func (s search) fewestReplicas(seating Plan, choices []quorums, allowed float64) (best rated, ok bool) {
	if prob.Less(allowed, s.seatsFloor(seating)) {
		return rated{}, false
	}
	for _, q := range choices {
		if ok && q.g > best.Replicas {
			break
		}
		pl := seating.with(q)
		if prob.Less(allowed, s.floor(pl)) {
			continue
		}
		if u := s.unavailability(pl); !prob.Less(allowed, u) && (!ok || prob.Less(u, best.badness)) {
			best, ok = rated{pl, u}, true
		}
	}
	return best, ok
}

// reaches reports whether any plan stays within that much unavailability.
func (s search) reaches(allowed float64) bool {
	choices := s.quorumsWithin(allowed)
	return slices.ContainsFunc(s.strongest().seatings, func(pl Plan) bool {
		_, ok := s.fewestReplicas(pl, choices, allowed)
		return ok
	})
}

// leastUnavailability returns the best that any plan does.
func (s search) leastUnavailability() float64 {
	var all []rated
	for _, seating := range s.strongest().seatings {
		for _, q := range s.quorums {
			all = append(all, rated{seating.with(q), s.floor(seating.with(q))})
		}
	}
	slices.SortFunc(all, func(a, b rated) int { return cmp.Compare(a.badness, b.badness) })
	least := 1.0
	for _, candidate := range all {
		if !prob.Less(candidate.badness, least) {
			break
		}
		least = min(least, s.unavailability(candidate.Plan))
	}
	return least
}

func (s search) unavailability(pl Plan) float64 {
	return weigh(s.nodes.read(pl), s.nodes.write(pl), s.reads)
}

// floor is a cheap lower bound on unavailability, and at least half of it: an
// operation fails at least as often as the weaker of its two parts.
func (s search) floor(pl Plan) float64 {
	return weigh(
		max(s.nodes.short(pl.Need(), pl.N), s.nodes.short(pl.ReadQuorum, pl.Replicas)),
		max(s.nodes.short(s.nodes.ack(pl), s.nodes.size()), s.nodes.short(pl.WriteQuorum(), pl.Replicas)),
		s.reads)
}

// seatsFloor is a lower bound that holds for every g and r.
func (s search) seatsFloor(pl Plan) float64 {
	return weigh(s.nodes.short(pl.Need(), pl.N), s.nodes.short(s.nodes.ack(pl), s.nodes.size()), s.reads)
}

// rated is a plan with a figure that is lower for better plans.
type rated struct {
	Plan
	badness float64
}

func compareUnavailability(a, b float64) int {
	if prob.Less(a, b) || prob.Less(b, a) {
		return cmp.Compare(a, b)
	}
	return 0
}

// takeBest returns the first count plans in the given order. It selects and
// does not sort, because an order with a tolerance for ties is not transitive.
func takeBest(left []rated, count int, order func(a, b rated) int) []Plan {
	var plans []Plan
	for len(plans) < count && len(left) > 0 {
		best := slices.MinFunc(left, order).Plan
		plans = append(plans, best)
		left = slices.DeleteFunc(left, func(r rated) bool { return r.Plan == best })
	}
	return plans
}
