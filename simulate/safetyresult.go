package simulate

import (
	"slices"
	"time"

	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/lab/safety/history"
	"github.com/strew/strew/plan"
)

// A Verdict sums up a safety run.
type Verdict string

// The verdicts.
const (
	Passed Verdict = "passed"
	Failed Verdict = "failed"
	// Undecided means that nothing wrong was found, but that the checker ran out
	// of time, or that too little happened to prove anything.
	Undecided Verdict = "undecided"
)

// A SafetyResult is what a safety run did and found.
type SafetyResult struct {
	Cluster
	Plan    plan.Plan `json:"plan"` // at the start
	Verdict Verdict   `json:"verdict"`

	Operations   int           `json:"operations"`
	Answered     int           `json:"answered"`  // operations that gave a result, or a refusal for cause
	Uncertain    int           `json:"uncertain"` // writes that may or may not have happened
	Faults       int           `json:"faults"`
	FaultsByKind map[Fault]int `json:"faults_by_kind"`

	// Linearizable is nil if the checker ran out of time.
	Linearizable *bool `json:"linearizable"`
	// Lost counts the names whose acknowledged state could not be read at the end.
	Lost   int  `json:"lost"`
	Healed bool `json:"healed"`
	// Redealt is always 0. A run deals nothing afresh, as the nodes must reshare by themselves.
	Redealt int `json:"redealt"`
	// DroppedBuckets is 1 if the bucket of the fault "extreme" held up a move or a refill.
	// The run then took it out of the map, with all that was in it.
	DroppedBuckets int `json:"dropped_buckets"`

	// Problems says why the run has not passed, and Evidence is the folder with
	// its schedule, history and logs.
	Problems []string `json:"problems"`
	Evidence string   `json:"evidence,omitempty"`

	// Schedule and History are the timeline, in times since the clients began.
	Duration time.Duration     `json:"-"` // after which no fault began, but for the scrubber's test
	Schedule []FaultSpan       `json:"-"`
	History  []SafetyOperation `json:"-"`
}

// A FaultSpan is one fault as it happened.
type FaultSpan struct {
	Fault      Fault
	What       string // whom it struck, and how
	Start, End time.Duration
}

// A SafetyOperation is one call of a client's.
type SafetyOperation struct {
	Client     int    // from 0
	Kind       string // store, remove, get, stat or list
	Name       string
	Outcome    string // done, refused (by its condition), missing, failed or uncertain
	Start, End time.Duration
}

func newSafetyResult(c Cluster, pl plan.Plan, found *safety.Result) *SafetyResult {
	r := &SafetyResult{
		Cluster: c, Plan: pl, Verdict: Passed, Duration: found.Options.Duration,
		Operations: len(found.Operations), Faults: len(found.Events), FaultsByKind: map[Fault]int{},
		Lost: len(found.Lost), Healed: found.Healed, DroppedBuckets: found.DroppedBuckets,
		Problems: append([]string{}, slices.Concat(found.Problems, found.Doubts)...),
	}
	if len(found.Problems) > 0 {
		r.Verdict = Failed
	} else if len(found.Doubts) > 0 {
		r.Verdict = Undecided
	}
	if legal := len(found.Illegal) == 0; !legal || len(found.Undecided) == 0 {
		r.Linearizable = &legal
	}
	for _, e := range found.Events {
		r.FaultsByKind[Fault(e.Fault)]++
		r.Schedule = append(r.Schedule, FaultSpan{Fault(e.Fault), e.What, e.Start, e.End})
	}
	for _, op := range found.Operations {
		if op.Outcome.Answered() {
			r.Answered++
		} else if op.Outcome == history.Uncertain {
			r.Uncertain++
		}
		r.History = append(r.History, SafetyOperation{op.Client, string(op.Kind), op.Name, string(op.Outcome), op.Start, op.End})
	}
	return r
}
