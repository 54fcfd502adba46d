package simulate

import (
	"maps"
	"math"
	"slices"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/lab/availability"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/quorum"
)

// risk is that of one interval. It is half of 5%, so that the interval of reads
// and writes together still has 95%.
const risk = 0.025

// A conclusion turns findings into a result.
type conclusion struct {
	*trials
	found    *availability.Findings
	layout   *availability.Layout
	p, reads float64
	zoneP    float64
	// exact says that a figure which is the same for every placement must equal
	// the planner's formula.
	exact, exhaustive bool
}

func (t *trials) conclude(e availability.Experiment, found *availability.Findings) *AvailabilityResult {
	c := conclusion{trials: t, found: found, layout: e.Layout, p: t.Goal.NodeAvailability(), zoneP: t.Goal.ZoneAvailability(), reads: t.Goal.ReadShare()}
	width := e.Layout.Width()
	c.exhaustive = width < 31 && len(e.Patterns) == 1<<width
	c.exact = c.exhaustive && width == t.Nodes
	papers := c
	papers.zoneP = 1
	r := &AvailabilityResult{
		Cluster: t.Cluster, P: c.p, Reads: c.reads, Patterns: len(e.Patterns), Exhaustive: c.exhaustive, Span: width,
		PlanMeasurement: c.measurePlan(t.plans[0]),
		Dispersal:       papers.dispersalTrial(), RepairSets: papers.repairSetsTrial(), Quorums: papers.quorumsTrial(), ZoneOutages: c.zoneOutages(e.Zones),
	}
	if t.Zones > 0 {
		r.ZoneP = c.zoneP
	}
	if !c.exhaustive {
		r.Untried = found.Series[t.plans[0].read].Measured.Untried(c.oddsAt(c.p))
	}
	if t.repair >= 0 {
		r.Repair = c.measure(t.repair, func(float64) float64 { return 0 })
	}
	if t.compare {
		r.Comparison = c.comparison(r.PlanMeasurement)
	}
	r.Operations, r.Mismatches, r.Examples = found.Operations, found.Mismatches, found.Examples
	return r
}

func (c conclusion) oddsAt(p float64) availability.Odds {
	return availability.Odds{Node: p, Zone: c.zoneP}
}

func (c conclusion) measure(series int, planned func(p float64) float64) Measurement {
	f := c.found.Series[series]
	m := Measurement{Mismatches: f.Mismatches, at: func(p float64) Figures {
		odds := c.oddsAt(p)
		figures := Figures{Predicted: f.Predicted.Unavailability(odds), Measured: f.Measured.Unavailability(odds), Planned: planned(p)}
		if figures.Low, figures.High = figures.Measured, figures.Measured; !c.exhaustive {
			figures.Low, figures.High = f.Measured.Interval(odds, risk)
		}
		return figures
	}}
	m.Operations, m.Failures = f.Measured.Totals()
	m.Figures = m.at(c.p)
	return m
}

// holdToFormula is measure for a series in which the placement makes no difference.
func (c conclusion) holdToFormula(series int, planned func(p float64) float64) Measurement {
	m := c.measure(series, planned)
	// Near 1 the rarer outages weigh nothing, and at ½ every pattern counts alike.
	for _, p := range []float64{c.p, 0.5} {
		if f := m.At(p); c.exact && m.Mismatches == 0 && (prob.Less(f.Measured, f.Planned) || prob.Less(f.Planned, f.Measured)) {
			s := c.series[series]
			m.Mismatches++
			c.found.Disagree("a %s under %+v fails with probability %g at p = %g, and the planner says %g", s.Op, s.Plan, f.Measured, p, f.Planned)
		}
	}
	return m
}

// predict is the planner's figure for this cluster's nodes and zones.
func (c Cluster) predict(pl plan.Plan, odds availability.Odds) plan.Prediction {
	goal := c.Goal
	goal.P, goal.ZoneP = odds.Node, odds.Zone
	return c.roster().Predict(pl, goal)
}

// measureOp measures a series of reads or writes, and holds it to the planner's
// figure if that is the same for every placement.
func (c conclusion) measureOp(series int) Measurement {
	s := c.series[series]
	planned := func(p float64) float64 {
		prediction := c.predict(s.Plan, c.oddsAt(p))
		if s.Op == availability.Write {
			return prediction.WriteUnavailability
		}
		return prediction.ReadUnavailability
	}
	// Among independent nodes, only the overlap of replicas and holders can differ.
	independent := c.Zones == 0 || c.zoneP == 1
	hasOverlap := s.Op == availability.Read && s.Plan.Scheme != plan.Replicate
	if independent && !hasOverlap || c.Zones > 0 && c.layout.HasOneShape(s) {
		return c.holdToFormula(series, planned)
	}
	return c.measure(series, planned)
}

func (c conclusion) measurePlan(series pair) PlanMeasurement {
	m := PlanMeasurement{
		Plan: c.series[series.read].Plan, FallbackM: c.series[series.write].Fallback,
		Read: c.measureOp(series.read), Write: c.measureOp(series.write),
	}
	read, write := m.Read, m.Write
	m.Overall = Measurement{
		Operations: read.Operations + write.Operations, Failures: read.Failures + write.Failures, Mismatches: read.Mismatches + write.Mismatches,
		at: func(p float64) Figures {
			r, w := read.At(p), write.At(p)
			weigh := func(r, w float64) float64 { return c.reads*r + prob.Complement(c.reads)*w }
			return Figures{weigh(r.Predicted, w.Predicted), weigh(r.Measured, w.Measured), weigh(r.Low, w.Low), weigh(r.High, w.High), weigh(r.Planned, w.Planned)}
		},
	}
	m.Overall.Figures = m.Overall.at(c.p)
	return m
}

func (c conclusion) comparison(chosen PlanMeasurement) *Comparison {
	reaches := func(m PlanMeasurement) bool { return !prob.Less(prob.Complement(c.Goal.Target), m.Overall.Measured) }
	comparison := &Comparison{RunnersUp: []PlanMeasurement{}, ChosenWins: c.Goal.Target == 0 || reaches(chosen)}
	for _, series := range c.plans[1:] {
		rival := c.measurePlan(series)
		better := prob.Less(rival.Overall.Measured, chosen.Overall.Measured)
		if c.Goal.Target != 0 {
			better = reaches(rival) && prob.Less(rival.Plan.Overhead(), chosen.Plan.Overhead())
		}
		comparison.RunnersUp, comparison.ChosenWins = append(comparison.RunnersUp, rival), comparison.ChosenWins && !better
	}
	return comparison
}

func (c conclusion) dispersalTrial() *DispersalTrial {
	if c.dispersal == nil {
		return nil
	}
	trial := new(DispersalTrial)
	for _, series := range c.dispersal {
		m, n := c.series[series].Plan.M, c.series[series].Plan.N
		measured := c.holdToFormula(series, func(p float64) float64 { return dispersal.Unavailability(m, n, p) })
		trial.Schemes = append(trial.Schemes, SchemeMeasurement{m, n, measured})
	}
	if len(trial.Schemes) == 2 {
		a, b := trial.Schemes[0], trial.Schemes[1]
		trial.PredictedCrossing, _ = dispersal.CriticalProbability(dispersal.Scheme{M: a.M, N: a.N}, dispersal.Scheme{M: b.M, N: b.N})
		trial.MeasuredCrossing = crossing(c.found.Series[c.dispersal[0]].Measured, c.found.Series[c.dispersal[1]].Measured)
	}
	return trial
}

// crossing returns the highest p at which one tally overtakes the other, or 0.
func crossing(a, b availability.Tally) float64 {
	const steps, top = 2000, 1 - 1e-6
	at := func(t availability.Tally, p float64) float64 { return t.Unavailability(availability.Independent(p)) }
	ahead := func(p float64) bool { return at(a, p) < at(b, p) }
	inTheEnd := ahead(top)
	for i := steps - 1; i > 0; i-- {
		p := float64(i) / steps
		if ua, ub := at(a, p), at(b, p); ahead(p) != inTheEnd && (prob.Less(ua, ub) || prob.Less(ub, ua)) {
			return prob.Bisect(p, min(p+2.0/steps, top), func(p float64) bool { return ahead(p) == inTheEnd })
		}
	}
	return 0
}

func (c conclusion) repairSetsTrial() *RepairSetsTrial {
	if c.repairSet < 0 {
		return nil
	}
	seat := c.series[c.repairSet].Seat
	measure := c.measure
	if c.design.Reliability(seat, c.p).Exact {
		measure = c.holdToFormula
	}
	trial := &RepairSetsTrial{Seat: seat, Measurement: measure(c.repairSet, func(p float64) float64 { return c.design.Reliability(seat, p).Failure })}
	if !c.exhaustive {
		return trial
	}
	trial.MeasuredBySize = c.found.Series[c.repairSet].MinimalRepairSets()
	for _, size := range slices.Sorted(maps.Keys(trial.MeasuredBySize)) {
		trial.MeasuredExpected += float64(trial.MeasuredBySize[size]) * math.Pow(c.p, float64(size))
	}
	if counts := c.design.CountRepairSets(seat); counts.Exact {
		trial.PredictedBySize, trial.PredictedExpected = map[int]int{}, counts.Expected(c.p)
		for size, count := range counts.BySize {
			trial.PredictedBySize[size] = int(count.Int64()) // there are fewer than patterns
		}
		if !maps.Equal(trial.PredictedBySize, trial.MeasuredBySize) {
			trial.Mismatches++
			c.found.Disagree("seat %d has the minimal repair sets %v by size, and the planner says %v", seat, trial.MeasuredBySize, trial.PredictedBySize)
		}
	}
	return trial
}

func (c conclusion) quorumsTrial() *QuorumsTrial {
	if c.quorums == nil {
		return nil
	}
	trial := &QuorumsTrial{MeasuredBest: 1}
	for i, series := range c.quorums {
		row := c.measurePlan(series)
		if trial.Rows = append(trial.Rows, row); prob.Less(row.Overall.Measured, trial.Rows[trial.MeasuredBest-1].Overall.Measured) {
			trial.MeasuredBest = i + 1
		}
		// The last row's writes take a majority, whether g is odd or even.
		trial.Majority, trial.PredictedBest = row.Write, quorum.BestReadQuorum(row.Plan.Replicas, c.p, c.reads)
	}
	return trial
}

func (c conclusion) zoneOutages(zones []cluster.Zone) (outages []ZoneOutage) {
	if len(zones) == 0 {
		return nil
	}
	read, write := c.plans[0].read, c.plans[0].write
	survives := c.roster().Survives(c.series[read].Plan)
	for z, zone := range zones {
		o := ZoneOutage{
			Zone: string(zone), ReadsPromised: survives.ReadZones > 0, WritesPromised: survives.WriteZones > 0,
			Reads: c.series[read].Probes, Read: c.found.Series[read].InZones[z],
			Writes: c.series[write].Probes, Written: c.found.Series[write].InZones[z],
		}
		if outages = append(outages, o); o.ReadsPromised && o.Read < o.Reads || o.WritesPromised && o.Written < o.Writes {
			c.found.Disagree("the plan promises to survive a zone, and with %s down %d of %d reads and %d of %d writes succeeded", zone, o.Read, o.Reads, o.Written, o.Writes)
		}
	}
	return outages
}
