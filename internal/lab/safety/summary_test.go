package safety_test

import (
	"maps"
	"testing"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/test/must"
)

func TestASummaryCountsOnlyTheFaultsThatStruck(t *testing.T) {
	result := safety.Result{
		Scheduled: []safety.ScheduledFault{{ID: "t0.0", Fault: rig.Kill}, {ID: "t1.0", Fault: rig.Kill}, {ID: "d0", Fault: rig.Wipe}},
		Events:    []safety.Event{{Fault: rig.Kill}},
	}
	summary := must.Have(result.Summarize(nil))
	if !maps.Equal(summary.Injected, map[rig.Fault]int{rig.Kill: 1}) || len(summary.Faults) != len(result.Scheduled) {
		t.Errorf("of %v, it counts %v", summary.Faults, summary.Injected)
	}
}
