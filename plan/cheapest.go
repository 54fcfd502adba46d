package plan

import (
	"cmp"

	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/quorum"
)

// maxCheapestSize is the most seats, and the most replicas, that Cheapest
// considers. It plans some fifty times for each number of nodes.
const maxCheapestSize = 32

// A Market is what can be bought.
type Market struct {
	Cost quorum.Cost
	// MaxNodes is at most MaxPieces. The default is the most seats or replicas
	// that the goal allows, since further nodes hold no part of a given object.
	MaxNodes int
	// MinP is the availability of the poorest node on sale; quorum.DefaultMinP
	// by default.
	MinP float64
}

// A Purchase is the cheapest way to reach a target with one number of nodes.
type Purchase struct {
	Nodes int
	P     float64 // the least that reaches the target
	Cost  float64 // of all the nodes
	Plan  Plan    // what Choose returns for those nodes
}

// Cheapest asks Chang and Yuan's question of the whole store: how many nodes,
// and how good, reach the goal's target at the least cost? It returns a purchase
// for each number of nodes that the goal can work on, and the cheapest of them.
// The goal's P is not used, and it may allow at most 32 seats and 32 replicas.
func Cheapest(goal Goal, market Market) (all []Purchase, best Purchase, err error) {
	if err := cmp.Or(goal.Validate(), market.validate(goal)); err != nil {
		return nil, Purchase{}, err
	}
	goal.MaxPieces = min(goal.maxSeats(), maxCheapestSize)
	most := goal.maxReplicas()
	if goal.scheme() != Replicate {
		most = max(most, goal.maxSeats())
	}
	most = cmp.Or(market.MaxNodes, most)
	for nodes := 1; nodes <= most; nodes++ {
		p, ok := goal.leastP(nodes, cmp.Or(market.MinP, quorum.DefaultMinP))
		if !ok {
			continue
		}
		goal.P = p
		purchase := Purchase{Nodes: nodes, P: p}
		if purchase.Plan, err = Choose(nodes, goal); err != nil {
			return nil, Purchase{}, err
		}
		if purchase.Cost, err = quorum.Total(market.Cost, nodes, p); err != nil {
			return nil, Purchase{}, invalidError{err}
		}
		if len(all) == 0 || prob.Less(purchase.Cost, best.Cost) {
			best = purchase
		}
		all = append(all, purchase)
	}
	if len(all) == 0 {
		// Planning for the most nodes says what stands in the way.
		_, err := Choose(most, goal)
		return nil, Purchase{}, cmp.Or(err, ErrUnreachable)
	}
	return all, best, nil
}

func (m Market) validate(goal Goal) error {
	switch {
	case goal.Target == 0:
		return invalid("the cheapest nodes depend on a target; give one")
	case m.Cost == nil:
		return invalid("a cost function is needed")
	case m.MaxNodes < 0 || m.MaxNodes > MaxPieces:
		return invalid("costs are compared for up to %d nodes, not %d", MaxPieces, m.MaxNodes)
	case max(goal.MaxPieces, goal.minSeats(), goal.maxReplicas()) > maxCheapestSize:
		return invalid("costs are compared for up to %d seats and %[1]d replicas; lower the pins and limits", maxCheapestSize)
	case m.MinP != 0 && !prob.Open(m.MinP):
		return invalid("the least p must lie strictly between 0 and 1, not %v", m.MinP)
	}
	return nil
}
