package plan

import (
	"math"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/prob"
)

// DefaultZoneLossRate is the probability that all the disks of a zone are lost
// at once within a year, as by fire or theft. It is an assumption, not a measurement.
const DefaultZoneLossRate = 0.01

// YearlyLoss is the function YearlyLoss for these nodes, where each zone also
// loses all its disks at once within a year with probability zoneRate, which may
// be 0. They are then rebuilt like any others. Losses of disks and of zones
// count in every order, so a zone may be lost while disks are being rebuilt.
func (r Roster) YearlyLoss(pl Plan, diskRate, zoneRate float64, repairTime time.Duration) (float64, error) {
	if !prob.Closed(zoneRate) || zoneRate == 1 {
		return 0, invalid("the yearly loss rate of a zone must be at least 0 and below 1, not %v", zoneRate)
	}
	if !r.namesZones() {
		return YearlyLoss(pl, len(r), diskRate, repairTime)
	}
	if err := validateLoss(pl, len(r), diskRate, repairTime); err != nil {
		return 0, err
	}
	rates := lossRates{disk: -math.Log1p(-diskRate), zone: -math.Log1p(-zoneRate), repair: float64(Year) / float64(repairTime)}
	f := fleet{placement: newPlacement(r)}

	// An object is lost just when it could not be read from the whole disks. So
	// the rate of losses is how fast that probability rises from its long-run
	// value if repairs pause. This much of the time between two events is short
	// enough to give the slope to four digits, and long enough against rounding.
	const instant = 1e-6
	pause := instant / max(rates.repair, rates.zone+rates.disk*float64(slices.Max(f.layout)))
	lostAfter := func(years float64) float64 {
		return newZonedNodes(f, true, func(zone int) []float64 { return rates.after(years, rates.longRun(f.layout[zone])) }).read(pl)
	}
	before := lostAfter(0)
	if 1-before < instant { // disks are hardly ever whole, and the slope is lost in rounding
		return 1, nil
	}
	rate := max(lostAfter(pause)-before, 0) / pause / (1 - before)
	return -math.Expm1(-rate), nil
}

// lossRates are events a year, for one disk or one zone.
type lossRates struct{ disk, zone, repair float64 }

// longRun returns the distribution of the number of whole disks in a zone.
// Repairs take it from u − 1 to u as often as losses take it from u or more to less.
func (r lossRates) longRun(disks int) []float64 {
	whole := make([]float64, disks+1)
	whole[disks] = 1
	for u := disks; u > 0; u-- {
		// whole[u:] sums to 1 here.
		whole[u-1] = flush((whole[u]*float64(u)*r.disk + r.zone) / (float64(disks-u+1) * r.repair))
		sum := 1 + whole[u-1]
		for i := u - 1; i <= disks; i++ {
			whole[i] = flush(whole[i] / sum)
		}
	}
	return whole
}

// after returns the distribution a very short time later, without repairs.
func (r lossRates) after(years float64, whole []float64) []float64 {
	next := slices.Clone(whole)
	for u := 1; u < len(whole); u++ {
		byDisk, byZone := whole[u]*float64(u)*r.disk*years, whole[u]*r.zone*years
		next[u] -= byDisk + byZone
		next[u-1] += byDisk
		next[0] += byZone
	}
	return next
}
