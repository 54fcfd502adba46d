package history

import (
	"slices"
	"sync"
	"time"
)

// A Value stands for what one store wrote. No two stores have the same.
type Value int

// Absent is the value of a name with no object.
const Absent Value = 0

// A Kind is a kind of operation.
type Kind string

// The kinds.
const (
	Store  Kind = "store"
	Remove Kind = "remove"
	Get    Kind = "get"
	Stat   Kind = "stat"
	List   Kind = "list"
)

// Writes reports whether such an operation may change a name.
func (k Kind) Writes() bool { return k == Store || k == Remove }

// An Outcome is what a client was told.
type Outcome string

// The outcomes.
const (
	Done      Outcome = "done"
	Refused   Outcome = "refused"   // the condition did not hold
	Missing   Outcome = "missing"   // there was no such object
	Failed    Outcome = "failed"    // nothing changed, nor ever will
	Uncertain Outcome = "uncertain" // the write may take effect at any later time, or never
)

// Answered reports whether the outcome says something about the name.
func (o Outcome) Answered() bool { return o != Failed && o != Uncertain }

// An Operation is one call of a client's.
type Operation struct {
	Client int    `json:"client"`
	Kind   Kind   `json:"kind"`
	Name   string `json:"name"`            // for a listing, the prefix
	If     *Value `json:"if,omitempty"`    // the value that a write is conditional on
	Value  Value  `json:"value,omitempty"` // that was written or read
	// Listed has every name that a listing could have shown, as Absent if it did not.
	Listed  map[string]Value `json:"listed,omitempty"`
	Outcome Outcome          `json:"outcome"`
	Error   string           `json:"error,omitempty"`
	// Final marks the operations that are made when all else has ended.
	Final bool `json:"final,omitempty"`

	// Call and Return count events, since clocks give ties and virtual time gives many.
	Call   int64         `json:"call"`
	Return int64         `json:"return"`
	Start  time.Duration `json:"start_ns"`
	End    time.Duration `json:"end_ns"`
}

// A Recorder collects operations. It is safe for concurrent use.
type Recorder struct {
	began time.Time

	mu     sync.Mutex
	events int64
	open   []int64 // the calls that have not returned, in order
	ended  []Operation
}

// NewRecorder returns a recorder whose times count from began.
func NewRecorder(began time.Time) *Recorder { return &Recorder{began: began} }

// Record stamps an operation before and after call, which fills in its outcome.
func (r *Recorder) Record(op Operation, call func(*Operation)) Operation {
	r.mu.Lock()
	r.events++
	op.Call, op.Start = r.events, time.Since(r.began)
	r.open = append(r.open, op.Call)
	r.mu.Unlock()

	call(&op)

	r.mu.Lock()
	defer r.mu.Unlock()
	r.events++
	op.Return, op.End = r.events, time.Since(r.began)
	r.open = slices.DeleteFunc(r.open, func(call int64) bool { return call == op.Call })
	r.ended = append(r.ended, op)
	return op
}

// UnderWay returns a function that reports whether any of the operations that
// are under way now still is.
func (r *Recorder) UnderWay() func() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.events
	return func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return len(r.open) > 0 && r.open[0] <= now
	}
}

// Operations returns those that have ended, in that order.
func (r *Recorder) Operations() []Operation {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.ended)
}
