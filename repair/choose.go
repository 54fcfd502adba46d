package repair

import (
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/prob"
)

// goodEnough is the R(p) above which a smaller seat matters more than a higher R(p).
var goodEnough = Reliability{Probability: 0.999, Failure: 0.001}

// maxLuckySeats is the most seats at which a design other than a plane is tried
// for a threshold that Theorem 3.3 does not grant. It takes a lucky trimming to
// support one, and larger trimmings cost more and have more ways to fail.
const maxLuckySeats = 32

// A candidate is a design that may fit, with what is known before it is built.
type candidate struct {
	spec      Spec
	blockSize int
	holders   int // the scarcest point has at most this many
}

// candidates lists the designs that may fit, by block size, then by points.
func candidates(n, threshold int) []candidate {
	var list []candidate
	for _, e := range storable() {
		if n > e.replication(0) || n*e.k < 2*e.v {
			continue
		}
		_, proven := e.provenSigma(threshold)
		isPlane := e.t == 2 && e.replication(1) <= e.k+1
		if proven || isPlane || n <= maxLuckySeats {
			list = append(list, candidate{e.spec, e.k, n * e.k / e.v})
		}
	}
	if points, ok := subsetPoints(n, threshold, maxStoredPoints); ok {
		holders := n - threshold + 1
		c := candidate{Subsets, points * holders / n, holders}
		at, _ := slices.BinarySearchFunc(list, c.blockSize, func(c candidate, size int) int { return c.blockSize - size })
		list = slices.Insert(list, at, c)
	}
	return list
}

// Fits reports whether any design that can be stored has n seats and the
// threshold, which is when [Choose] succeeds.
func Fits(n, threshold int) bool {
	if checkStored(n, threshold) != nil {
		return false
	}
	if _, ok := subsetPoints(n, threshold, maxStoredPoints); ok {
		return true
	}
	return slices.ContainsFunc(candidates(n, threshold), func(c candidate) bool {
		_, err := NewSharing(c.spec, n, threshold)
		return err == nil
	})
}

// Choose returns, of the designs that can be stored, the one with the fewest
// subshares a seat among those whose worst seat has R(p) ≥ 0.999, or else the
// one with the highest R(p). Ties go to the higher R(p), then to fewer
// subshares, then to subsets, then to fewer points.
func Choose(n, threshold int, p float64) (*Sharing, error) {
	if err := checkStored(n, threshold); err != nil {
		return nil, err
	}
	if !prob.Open(p) {
		return nil, errkind.Invalid.Errorf("p is %v; give a probability above 0 and below 1", p)
	}
	var (
		best     *Sharing
		bestSize int
		bestR    Reliability
	)
	for _, c := range candidates(n, threshold) {
		if best != nil && c.blockSize > bestSize && !bestR.worseThan(goodEnough) {
			break
		}
		if best != nil && !bestR.worseThan(anyUp(c.holders-1, p)) {
			continue // its scarcest point alone keeps it from doing better
		}
		s, err := NewSharing(c.spec, n, threshold)
		if err != nil {
			continue
		}
		if _, r := s.design.WorstSeat(p); best == nil || bestR.worseThan(r) {
			best, bestSize, bestR = s, c.blockSize, r
		}
	}
	if best == nil {
		return nil, errkind.Invalid.Errorf("no design of at most %d points has %d seats and threshold %d; use a lower threshold or fewer seats", maxStoredPoints, n, threshold)
	}
	return best, nil
}
