package safety

import (
	"slices"
	"strings"

	"github.com/strew/strew/internal/lab/rig"
)

// A FaultID names one fault of a seed's schedule by its injector and its step, such
// as "d2" for the third damage. It does not depend on which other faults are injected.
type FaultID string

// NoFault is the ID of no fault, so a run with only this one has none.
const NoFault FaultID = "none"

// ParseFaultIDs reads a list with commas between. It returns nil for "".
func ParseFaultIDs(text string) (ids []FaultID) {
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		ids = append(ids, FaultID(word))
	}
	return ids
}

// A ScheduledFault is a fault whose time came in a run.
type ScheduledFault struct {
	ID    FaultID   `json:"id"`
	Fault rig.Fault `json:"fault"`
}

// admit reports whether the run injects a fault whose time has come, and notes it if so.
// Every injector asks before it changes anything, which is what lets a failure be shrunk.
func (r *run) admit(id FaultID, f rig.Fault) bool {
	if r.Only != nil && !slices.Contains(r.Only, id) {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.scheduled = append(r.scheduled, ScheduledFault{id, f})
	if r.Admitted != nil {
		r.Admitted(slices.Clone(r.scheduled))
	}
	return true
}
