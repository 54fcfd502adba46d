package plan

import (
	"cmp"
	"slices"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/quorum"
	"github.com/strew/strew/repair"
)

// options holds the two halves of every plan that a goal allows. Any member of
// seatings goes with any member of quorums.
type options struct {
	seatings []Plan    // with Replicas and ReadQuorum still 0
	quorums  []quorums // in order of g, then r
}

type quorums struct{ g, r int }

func (pl Plan) with(q quorums) Plan {
	pl.Replicas, pl.ReadQuorum = q.g, q.r
	return pl
}

// overhead is what the search keeps low. It is exact, and under Share it counts
// seats, because the design is chosen afterwards.
func (pl Plan) overhead() dispersal.Overhead {
	if pl.Scheme == Replicate {
		return dispersal.Overhead{N: int64(pl.Replicas), M: 1}
	}
	return dispersal.Overhead{N: int64(pl.N), M: int64(max(pl.M, 1))}
}

func byOverhead(a, b Plan) int { return a.overhead().Compare(b.overhead()) }

func (g Goal) options(nodes int) (options, error) {
	if err := cmp.Or(validateNodes(nodes), g.Validate()); err != nil {
		return options{}, err
	}
	if least := max(g.minSeats(), g.minReplicas()); least > nodes {
		return options{}, invalid("the pins call for %d distinct nodes and there are %d; add nodes or drop a pin", least, nodes)
	}
	var o options
	for replicas := range allowed(g.Replicas, min(nodes, g.maxReplicas())) {
		for r := range allowed(g.ReadQuorum, quorum.MaxReadQuorum(replicas)) {
			o.quorums = append(o.quorums, quorums{replicas, r})
		}
	}
	var err error
	o.seatings, err = g.seatings(nodes)
	if g.mirrors(nodes) && slices.ContainsFunc(o.seatings, func(pl Plan) bool { return pl.N > pl.Need() }) {
		o.quorums = o.quorums[len(o.quorums)-1:] // a mirror needs its record twice too, if that is allowed
	}
	return o, err
}

// mirrors reports whether the default overhead gives way to a copy on each node.
// Two nodes have no other way to survive a failure.
func (g Goal) mirrors(nodes int) bool {
	return nodes == 2 && g.scheme() == Disperse && g.Target == 0 && g.MaxOverhead == dispersal.Overhead{}
}

// allowed yields 1 to most, or of those only the pin.
func allowed(pin, most int) func(yield func(int) bool) {
	return func(yield func(int) bool) {
		for i := max(pin, 1); i <= min(cmp.Or(pin, most), most); i++ {
			if !yield(i) {
				return
			}
		}
	}
}

func (g Goal) seatings(nodes int) ([]Plan, error) {
	if g.scheme() == Replicate {
		return []Plan{{Scheme: Replicate}}, nil
	}
	var all []Plan
	var misfit error // why the largest seating that was turned down has no design
	for n := range allowed(g.N, min(nodes, g.maxSeats())) {
		fits := map[int]error{}
		add := func(m int) {
			for _, threshold := range g.thresholds(m, nodes) {
				if _, known := fits[threshold]; !known {
					fits[threshold] = g.fit(n, threshold)
				}
				if fits[threshold] == nil {
					all = append(all, Plan{Scheme: g.scheme(), M: m, N: n, Threshold: threshold, Design: g.Design})
					return
				}
				misfit = fits[threshold]
			}
		}
		if g.scheme() == Share {
			add(0)
			continue
		}
		for m := range allowed(g.M, n) {
			add(m)
		}
	}
	if len(all) == 0 {
		return nil, misfit
	}
	if g.mirrors(nodes) {
		return all, nil
	}
	return g.withinOverhead(all)
}

// thresholds returns the values of τ to try, the most wanted first.
func (g Goal) thresholds(m, nodes int) []int {
	switch {
	case g.Threshold != 0:
		return []int{g.Threshold}
	case nodes < 3:
		return []int{1}
	case g.scheme() == Share && nodes < 5, g.scheme() == Disperse && m < 3:
		return []int{2}
	case g.Design != "":
		return []int{3, 2} // many designs support only 2
	}
	return []int{3}
}

// fit returns an error unless some allowed design has n seats and threshold τ.
func (g Goal) fit(n, threshold int) error {
	switch {
	case threshold > n:
		return invalid("the threshold is %d, which takes more seats than the %d allowed; allow more seats or pin a lower threshold", threshold, n)
	case g.Design != "":
		_, err := Plan{N: n, Threshold: threshold, Design: g.Design}.sharing()
		return err
	case !repair.Fits(n, threshold):
		return invalid("no design of at most 255 points has %d seats and a threshold of %d; choose fewer seats or a lower threshold", n, threshold)
	}
	return nil
}

func (g Goal) withinOverhead(all []Plan) ([]Plan, error) {
	bound, isSet := g.MaxOverhead, g.MaxOverhead != dispersal.Overhead{}
	if g.scheme() != Disperse || (!isSet && g.Target != 0) {
		return all, nil
	}
	if !isSet {
		bound = defaultMaxOverhead
	}
	if leanest := slices.MinFunc(all, byOverhead); leanest.overhead().Compare(bound) > 0 {
		if isSet {
			return nil, invalid("the pins call for an overhead of %v, at (m, n) = (%d, %d), but at most %v is allowed; raise that limit or drop a pin",
				leanest.overhead(), leanest.M, leanest.N, bound)
		}
		// The default gives way, far enough for a spare seat if there can be one.
		if spare := slices.DeleteFunc(slices.Clone(all), func(pl Plan) bool { return pl.N == pl.Need() }); len(spare) > 0 {
			leanest = slices.MinFunc(spare, byOverhead)
		}
		bound = leanest.overhead()
	}
	return slices.DeleteFunc(all, func(pl Plan) bool { return pl.overhead().Compare(bound) > 0 }), nil
}

// strongest keeps for each n the seating that needs the fewest seats, which is
// at least as available as the others for reads and for writes. That holds with a
// fallback too. It takes max(seatsLeft, τ + 1) nodes, and a seating that needs
// fewer seats has no greater τ, so it takes no more nodes, with or without one.
func (o options) strongest() options {
	var kept []Plan
	for _, pl := range o.seatings {
		switch last := len(kept) - 1; {
		case last < 0 || kept[last].N != pl.N:
			kept = append(kept, pl)
		case pl.Need() <= kept[last].Need():
			kept[last] = pl
		}
	}
	return options{kept, o.quorums}
}
