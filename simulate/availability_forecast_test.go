package simulate

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig/model"
	"github.com/strew/strew/plan"
)

func TestAHistoryPredictsTheNextYearsWithinAFactorOfTwo(t *testing.T) {
	// Neither the nodes' p nor the zones' is the default, which a forecast could fall back on.
	rates := model.FailureRates{P: 0.985, Outage: 2 * time.Hour, Together: 0.1, Groups: 3}
	for name, c := range map[string]Cluster{
		"declared zones": {Nodes: 9, Zones: 3, Goal: plan.Goal{P: rates.P}},
		"unknown groups": {Nodes: 7, Goal: plan.Goal{P: rates.P}},
	} {
		trial := ForecastTrial{HistoryYears: 5, NextYears: 30}
		for seed := range uint64(3) {
			f, err := trial.try(t.Context(), c, rates, rand.New(rand.NewPCG(seed, 0)))
			if err != nil {
				t.Fatal(err)
			}
			predicted := f.Replayed
			if c.Zones > 0 {
				predicted = f.Modelled
			}
			if ratio := f.Measured / predicted; !(ratio > 0.5 && ratio < 2) || f.Measured < 2*f.Independent || (f.Groups > 0) != (c.Zones == 0) {
				t.Errorf("%s, seed %d: got %+v", name, seed, f)
			}
		}
	}
}
