package model

import (
	"math/rand/v2"
	"time"

	"github.com/strew/strew/internal/model/outage"
	"github.com/strew/strew/plan"
)

// LogOutages lets a period pass as Live does, but without objects or failing disks,
// and returns the outages that an operator would have written down.
func (c *Cluster) LogOutages(rates FailureRates, from, until time.Time, random *rand.Rand) (log []outage.Interval) {
	names, now := c.Nodes(), from
	reasons, entry := make([]int, len(names)), make([]int, len(names)) // by node; entry is its latest in the log
	components := outageComponents(rates, len(names), func(node, by int) {
		if reasons[node] == 0 {
			entry[node] = len(log)
			log = append(log, outage.Interval{Node: names[node], From: now, Until: until})
		}
		reasons[node] += by
		if reasons[node] == 0 {
			log[entry[node]].Until = now
		}
	})
	for {
		rate := eventRate(components)
		wait := random.ExpFloat64() / rate * float64(plan.Year)
		if wait >= float64(until.Sub(now)) {
			return log
		}
		now = now.Add(time.Duration(wait))
		applyEvent(components, random.Float64()*rate, random)
	}
}
