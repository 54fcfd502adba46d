package outage

import (
	"testing"
	"time"

	"github.com/strew/strew/plan"
)

func TestFitTrustsGoodNewsOnlyFromManyOutages(t *testing.T) {
	seen := func(outages int, share, low float64) Measurement {
		return Measurement{Observed: time.Hour, Outages: outages, Share: share, Low: low, High: 1}
	}
	for _, c := range []struct {
		zone Measurement
		want float64
	}{
		{seen(50, 0.9999, 0.9995), 0.9999},
		{seen(2, 0.9999, 0.9995), 0.9995},
		{seen(0, 1, 0.9), plan.DefaultZoneP},
		{seen(1, 0.98, 0.9), 0.98},
		{Measurement{High: 1}, 1},
	} {
		got := Estimate{Node: seen(50, 0.995, 0.99), Zone: c.zone}.Fit(plan.Goal{}, plan.EvenRoster(6, 3))
		if got.P != 0.995 || got.ZoneP != c.want {
			t.Errorf("%+v: got p %g and zone-p %g, want %g", c.zone, got.P, got.ZoneP, c.want)
		}
	}
}
