package plan

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/base/prob"
)

// ErrUnreachable is matched by an *UnreachableError.
var ErrUnreachable = errors.New("the target is out of reach")

// An UnreachableError says that no plan reaches the target, and what would.
// Each remedy is enough by itself, and is 0 if there is none of its kind.
type UnreachableError struct {
	Target         float64
	Unavailability float64 // of the most available plan

	// Nodes is the fewest nodes that reach the target. With zones, each new one
	// joins the zone that is then the smallest.
	Nodes int
	// Limit, if not 0, is the most pieces and the most replicas that must be
	// allowed as well as having Nodes nodes.
	Limit int
	// P, rounded up to few digits, reaches the target if no node is below it.
	P float64
	// ZonesFail means that the target is missed even with nodes that never fail.
	ZonesFail bool

	// Zones is the fewest zones that reach the target, with ZoneNodes nodes in
	// all, dealt to them in turn.
	Zones, ZoneNodes int
	// ZoneP, rounded up to few digits, reaches the target as the goal's ZoneP.
	ZoneP float64
	// MaxOverhead is the least limit on the overhead that reaches the target.
	MaxOverhead dispersal.Overhead
}

// Is matches ErrUnreachable.
func (e *UnreachableError) Is(target error) bool { return target == ErrUnreachable }

func (e *UnreachableError) Error() string {
	var remedies []string
	if e.Zones != 0 {
		remedies = append(remedies, fmt.Sprintf("%d zones with %d nodes spread evenly over them", e.Zones, e.ZoneNodes))
	}
	if e.MaxOverhead != (dispersal.Overhead{}) {
		remedies = append(remedies, fmt.Sprintf("an overhead of %v", e.MaxOverhead))
	}
	if e.ZoneP != 0 {
		remedies = append(remedies, "better hosts, with a zone-p of at least "+strconv.FormatFloat(e.ZoneP, 'f', -1, 64))
	}
	switch {
	case e.Limit != 0:
		remedies = append(remedies, fmt.Sprintf("%d nodes with up to %d pieces and %[2]d replicas allowed", e.Nodes, e.Limit))
	case e.Nodes != 0:
		remedies = append(remedies, fmt.Sprintf("%d nodes", e.Nodes))
	}
	if e.P != 0 {
		remedies = append(remedies, "nodes with p of at least "+strconv.FormatFloat(e.P, 'f', -1, 64))
	}
	next := "lower the target, drop a pin, or use more or better nodes"
	if e.ZonesFail {
		next = "the zones themselves fail too often, so it takes more zones or better ones"
	}
	if len(remedies) > 0 {
		next = "it takes " + strings.Join(remedies, ", or ")
	}
	return fmt.Sprintf("the target %s is out of reach: it allows an unavailability of %.3g and the best plan has %.3g; %s",
		strconv.FormatFloat(e.Target, 'f', -1, 64), prob.Complement(e.Target), e.Unavailability, next)
}

func (e *UnreachableError) findRemedies(nodes int, goal Goal) {
	if p, ok := goal.leastP(nodes, goal.NodeAvailability()); ok {
		e.P = roundUp(p)
	}
	// Past n + g nodes, replicas and holders need not overlap at all.
	for more := nodes + 1; more <= goal.maxSeats()+goal.maxReplicas(); more++ {
		if goal.reachable(more) {
			e.Nodes = more
			return
		}
	}
	for limit := min(goal.maxSeats(), goal.maxReplicas()) + 1; limit <= MaxReplicas; limit++ {
		wider := goal
		wider.MaxPieces, wider.MaxReplicas = limit, limit
		if wider.reachable(max(nodes, limit)) {
			e.Nodes, e.Limit = max(nodes, limit), limit
			return
		}
	}
}

func (g Goal) reachable(nodes int) bool {
	options, err := g.options(nodes)
	return err == nil && search{options, newEqualNodes(nodes, g.NodeAvailability()), g.ReadShare()}.reaches(prob.Complement(g.Target))
}

// leastP returns the least p, not below floor, at which some plan on that many
// nodes reaches the target. Availability rises with p under every plan.
func (g Goal) leastP(nodes int, floor float64) (p float64, ok bool) {
	options, err := g.options(nodes)
	if err != nil {
		return 0, false
	}
	options = options.strongest()
	reaches := func(p float64) bool {
		// Stay clear of the tolerance for ties, so that the answer reaches the
		// target however it is rounded on its way to the user and back.
		return search{options, newEqualNodes(nodes, p), g.ReadShare()}.reaches(prob.Complement(g.Target) * (1 - 0.9*prob.Tolerance))
	}
	if reaches(floor) {
		return floor, true
	}
	p = prob.Bisect(floor, 1, reaches)
	return p, p < 1
}

// roundUp raises p until 1 − p has two significant digits.
func roundUp(p float64) float64 {
	scale := math.Pow(10, 1-math.Floor(math.Log10(1-p)))
	if scale > 1e15 {
		return p
	}
	return (scale - math.Floor(prob.Complement(p)*scale)) / scale
}
