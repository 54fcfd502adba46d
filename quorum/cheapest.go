package quorum

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/strew/strew/internal/base/prob"
)

// MaxReplicas is the most replicas that a Problem is solved for.
const MaxReplicas = 1000

// The values that a Problem takes for fields left at zero.
const (
	DefaultEpsilon = 1e-9
	DefaultMinP    = 0.5
)

// A Problem asks for the cheapest nodes that keep a record available.
type Problem struct {
	Target  float64 // the least availability that will do
	Reads   float64 // the share of operations that read
	Cost    Cost
	Epsilon float64 // the relative error allowed in a cost
	MinP    float64 // no node is sold that is up less often than this
}

// A Row is the cheapest way to reach the target with one number of replicas.
type Row struct {
	Replicas   int
	ReadQuorum int     // r* at P
	P          float64 // p*, approached from above, so that it does reach the target
	Cost       float64 // of all the replicas

	// The same under majority voting.
	MajorityP, MajorityCost float64
}

// Solve finds p* for g replicas by bisection (level 2).
func (pr Problem) Solve(g int) (Row, error) {
	if err := pr.validate(g); err != nil {
		return Row{}, err
	}
	row := Row{Replicas: g}
	row.P = pr.leastP(func(p float64) float64 {
		return Unavailability(g, BestReadQuorum(g, p, pr.Reads), p, pr.Reads)
	})
	row.MajorityP = pr.leastP(func(p float64) float64 { return prob.Fewer(Majority(g), g, p) })
	row.ReadQuorum = BestReadQuorum(g, row.P, pr.Reads)

	var err error
	if row.Cost, err = Total(pr.Cost, g, row.P); err != nil {
		return Row{}, err
	}
	if row.MajorityCost, err = Total(pr.Cost, g, row.MajorityP); err != nil {
		return Row{}, err
	}
	return row, nil
}

// Cheapest solves for 1 to maxReplicas replicas (level 3). Of rows that cost
// the same, best is the one with the fewest replicas.
func (pr Problem) Cheapest(maxReplicas int) (rows []Row, best Row, err error) {
	if err := pr.validate(maxReplicas); err != nil {
		return nil, Row{}, err
	}
	for g := 1; g <= maxReplicas; g++ {
		row, err := pr.Solve(g)
		if err != nil {
			return nil, Row{}, err
		}
		if g == 1 || prob.Less(row.Cost, best.Cost) {
			best = row
		}
		rows = append(rows, row)
	}
	return rows, best, nil
}

func (pr Problem) validate(g int) error {
	switch {
	case g < 1 || g > MaxReplicas:
		return fmt.Errorf("the number of replicas must be from 1 to %d, not %d", MaxReplicas, g)
	case !prob.Open(pr.Target):
		return fmt.Errorf("the target must lie strictly between 0 and 1, not %v", pr.Target)
	case !prob.Closed(pr.Reads):
		return fmt.Errorf("the share of reads must be from 0 to 1, not %v", pr.Reads)
	case pr.Epsilon != 0 && !prob.Open(pr.Epsilon):
		return fmt.Errorf("the relative error must lie strictly between 0 and 1, not %v", pr.Epsilon)
	case pr.MinP != 0 && !prob.Open(pr.MinP):
		return fmt.Errorf("the least p must lie strictly between 0 and 1, not %v", pr.MinP)
	case pr.Cost == nil:
		return errors.New("a cost function is needed")
	case pr.Cost.At(0.9) < pr.Cost.At(0.6):
		return errors.New("the cost function must not fall as p rises")
	}
	return nil
}

// leastP bisects until the costs at the two ends are within epsilon of each
// other. That holds for any cost function, and for the paper's two it takes no
// more steps than Theorems 1 and 2 allow.
func (pr Problem) leastP(unavailability func(p float64) float64) float64 {
	allowed := prob.Complement(pr.Target)
	low, high := cmp.Or(pr.MinP, DefaultMinP), pr.Target
	if !prob.Less(allowed, unavailability(low)) {
		return low
	}
	// The paper stops at the target, but two replicas can be worse than one.
	if high <= low || prob.Less(allowed, unavailability(high)) {
		low, high = max(low, high), 1
	}
	for pr.Cost.At(high) >= pr.Cost.At(low)*(1+cmp.Or(pr.Epsilon, DefaultEpsilon)) || high == 1 {
		middle := (low + high) / 2
		if middle <= low || middle >= high {
			break
		}
		if unavailability(middle) <= allowed {
			high = middle
		} else {
			low = middle
		}
	}
	return high
}
