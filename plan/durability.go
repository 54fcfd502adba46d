package plan

import (
	"math"
	"time"

	"github.com/strew/strew/internal/base/prob"
)

// Year is the length of a year in yearly figures.
const Year = 8766 * time.Hour

// YearlyLoss estimates the probability of losing a given object within a year,
// under a plan that is valid on that many nodes.
//
// Each node has one disk, which fails within a year with probability
// failureRate, independently of the others. What it held is noticed and rebuilt
// after repairTime on average, and repairs run side by side. The object is lost
// when fewer than need seats are left, or fewer than r replicas, since repair
// stops there.
//
// The figure comes from the long-run rate of such losses. That errs on the high
// side, by a relative amount of the order of repairTime / Year.
func YearlyLoss(pl Plan, nodes int, failureRate float64, repairTime time.Duration) (float64, error) {
	if err := validateLoss(pl, nodes, failureRate, repairTime); err != nil {
		return 0, err
	}
	failures := -math.Log1p(-failureRate) // of one disk in a year
	whole := disks{logOddsLost: math.Log(failures) + math.Log(float64(repairTime)/float64(Year))}

	// A loss happens when a disk fails that the object cannot spare. Some nodes
	// are both replica and holder, and their failure is one loss, not two.
	g, r, n, need := pl.Replicas, pl.ReadQuorum, pl.N, pl.Need()
	loss := 0.0
	for both, weight := range overlaps(g, n, nodes) {
		intact, critical := 0.0, 0.0
		for up := range both + 1 {
			chance := whole.exactly(up, both)
			tightRecord, spareRecord := whole.exactly(r-up, g-both), whole.moreThan(r-up, g-both)
			tightSeats, spareSeats := whole.exactly(need-up, n-both), whole.moreThan(need-up, n-both)
			intact += chance * (tightRecord + spareRecord) * (tightSeats + spareSeats)
			critical += chance * (tightRecord*spareSeats*float64(r) + spareRecord*tightSeats*float64(need) + tightRecord*tightSeats*float64(r+need-up))
		}
		if intact == 0 { // underflow: disks are hardly ever whole
			loss += weight
			continue
		}
		loss += weight * -math.Expm1(-failures*critical/intact)
	}
	return min(loss, 1), nil
}

func validateLoss(pl Plan, nodes int, failureRate float64, repairTime time.Duration) error {
	if err := pl.Validate(nodes); err != nil {
		return err
	}
	if !prob.Open(failureRate) {
		return invalid("the yearly failure rate of a disk must lie strictly between 0 and 1, not %v", failureRate)
	}
	if repairTime <= 0 || repairTime > Year {
		return invalid("the repair time must be above 0 and at most a year, not %v", repairTime)
	}
	return nil
}

// disks gives the long-run distribution of the number that are whole. It works
// from the odds, since the probability itself can round to 1.
type disks struct{ logOddsLost float64 }

func (d disks) exactly(k, n int) float64 {
	return math.Exp(prob.LogChoose(n, k) + float64(n-k)*d.logOddsLost - float64(n)*prob.LogSum(0, d.logOddsLost))
}

func (d disks) moreThan(k, n int) float64 {
	sum := 0.0
	for i := max(k+1, 0); i <= n; i++ {
		sum += d.exactly(i, n)
	}
	return sum
}
