package simulate

import "github.com/strew/strew/plan"

// An AvailabilityResult is what [RunAvailability] found. Its figures are for the
// goal's p, zone-p and share of reads, and [Measurement.At] gives them for any other p.
type AvailabilityResult struct {
	Cluster
	P float64 `json:"p"`
	// ZoneP is the probability that a zone is up, and 0 without zones. The trials of
	// each paper on its own take it to be 1.
	ZoneP float64 `json:"zone_p,omitzero"`
	Reads float64 `json:"reads"`

	Patterns   int  `json:"patterns"`
	Exhaustive bool `json:"exhaustive"` // no pattern was left out, so there is no sampling error
	// Untried is the probability of the patterns that were left out.
	Untried float64 `json:"untried_probability,omitzero"`
	// Span is the number of nodes that the patterns are over. It is less than Nodes
	// on a large Model, where each pattern is laid over each object's own nodes.
	Span       int `json:"span"`
	Operations int `json:"operations"`
	// Mismatches counts all that went otherwise than predicted, and Examples puts
	// the first few into words.
	Mismatches int      `json:"mismatches"`
	Examples   []string `json:"examples,omitempty"`

	PlanMeasurement
	// Repair is of one missing seat, in place. It has no operations if the plan has
	// no seats, or the cluster just one node.
	Repair Measurement `json:"repair"`

	Comparison  *Comparison      `json:"comparison,omitempty"`
	Dispersal   *DispersalTrial  `json:"dispersal,omitempty"`
	RepairSets  *RepairSetsTrial `json:"repair_sets,omitempty"`
	Quorums     *QuorumsTrial    `json:"quorums,omitempty"`
	ZoneOutages []ZoneOutage     `json:"zone_outages,omitempty"`
	Years       *YearsTrial      `json:"years,omitempty"`

	Seconds float64 `json:"seconds"`
}

// Figures are the probabilities that an operation fails.
type Figures struct {
	// Predicted is by the model and Measured by the cluster, both for the objects
	// and the patterns that were tried.
	Predicted float64 `json:"predicted_unavailability"`
	Measured  float64 `json:"measured_unavailability"`
	// Low and High bound, with 95% confidence, what every pattern would have given.
	// If all were tried, they are Measured.
	Low  float64 `json:"low"`
	High float64 `json:"high"`
	// Planned is the planner's formula, which averages over all placements. It is
	// 0 for a whole repair, which has none.
	Planned float64 `json:"planned_unavailability,omitzero"`
}

// A Measurement is one kind of operation, tried in every pattern of a run.
type Measurement struct {
	Operations int `json:"operations"`
	Failures   int `json:"failures"`
	Mismatches int `json:"mismatches"`
	Figures

	at func(p float64) Figures
}

// At returns the figures for nodes that are up with probability p, where
// 0 < p < 1, in the same zones. They are zero for a Measurement that no run has returned.
func (m Measurement) At(p float64) Figures {
	if m.at == nil {
		return Figures{}
	}
	return m.at(p)
}

// A PlanMeasurement is the reads and writes of one plan.
type PlanMeasurement struct {
	Plan      plan.Plan   `json:"plan"`
	FallbackM int         `json:"fallback_m,omitzero"` // m′, if the plan has a fallback on these nodes
	Read      Measurement `json:"read"`
	Write     Measurement `json:"write"`
	Overall   Measurement `json:"overall"` // the two, weighted by the share of reads
}

// A Comparison holds the chosen plan against its runners-up.
type Comparison struct {
	RunnersUp []PlanMeasurement `json:"runners_up"`
	// ChosenWins says that no runner-up was measured to be more available, or with
	// a target, that the chosen plan reached it and no cheaper one did.
	ChosenWins bool `json:"chosen_wins"`
}

// A DispersalTrial measures Sun and Shieh's P_d(m, n) on its own.
type DispersalTrial struct {
	Schemes []SchemeMeasurement `json:"schemes"` // the plan's, and a rival if one crosses it
	// The p at which the two are equally reliable; 0 if there is none.
	PredictedCrossing float64 `json:"predicted_crossing,omitzero"`
	MeasuredCrossing  float64 `json:"measured_crossing,omitzero"`
}

// A SchemeMeasurement is 1 − P_d(m, n).
type SchemeMeasurement struct {
	M int `json:"m"`
	N int `json:"n"`
	Measurement
}

// A RepairSetsTrial measures Kacsmar and Stinson's R(p) and E(p) on their own,
// for the worst seat.
type RepairSetsTrial struct {
	Seat        int `json:"seat"`
	Measurement     // 1 − R(p)
	// The minimal repair sets by size, and E(p), the number of them expected to be
	// up. They are measured only if every pattern was tried.
	PredictedBySize   map[int]int `json:"predicted_minimal_sets_by_size,omitempty"`
	MeasuredBySize    map[int]int `json:"measured_minimal_sets_by_size,omitempty"`
	PredictedExpected float64     `json:"predicted_expected_sets,omitzero"`
	MeasuredExpected  float64     `json:"measured_expected_sets,omitzero"`
}

// A QuorumsTrial measures Chang and Yuan's availability of a record on its own.
type QuorumsTrial struct {
	Rows []PlanMeasurement `json:"rows"` // for each r from 1, on the plan's g replicas
	// Majority is of reads and writes that both take more than half.
	Majority Measurement `json:"majority"`
	// The best read quorum, r*.
	PredictedBest int `json:"predicted_best_r"`
	MeasuredBest  int `json:"measured_best_r"`
}

// A ZoneOutage is what went on working with one whole zone down.
type ZoneOutage struct {
	Zone    string `json:"zone"`
	Reads   int    `json:"reads"`
	Read    int    `json:"reads_succeeded"`
	Writes  int    `json:"writes"`
	Written int    `json:"writes_succeeded"`
	// What the planner says of any one zone. A broken promise is a mismatch.
	ReadsPromised  bool `json:"reads_promised"`
	WritesPromised bool `json:"writes_promised"`
}

// A YearsTrial is years on a model, under failures that the formulas leave out.
type YearsTrial struct {
	Years     float64    `json:"years"`
	Objects   int        `json:"objects"`
	Scenarios []Scenario `json:"scenarios"` // the first is what the planner assumes
	// Forecast is there if Years.History was set.
	Forecast *ForecastTrial `json:"forecast,omitempty"`
}

// A Scenario is one way for the same nodes to fail.
type Scenario struct {
	Name        string `json:"name"`
	Description string `json:"description"`
	// The shares of the time that an object was out of reach. Predicted is the
	// planner's in every scenario, and Low and High are estimates.
	Read  Figures `json:"read"`
	Write Figures `json:"write"`
	// Outages counts the stretches in which some object was unreadable, and Losses
	// the objects that failed disks destroyed.
	Outages int `json:"outages"`
	Losses  int `json:"losses"`
}
