package outage

import (
	"maps"
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// Outages returns the history for [plan.Roster.Replay], on a roster whose members are these nodes in this
// order. It ignores other nodes, and omits the time in which all of these were up.
func (h *History) Outages(nodes []cluster.NodeName) (outages []plan.Outage) {
	member := map[cluster.NodeName]int{}
	for i, node := range nodes {
		member[node] = i
	}
	times := map[Set]time.Duration{}
	for set, down := range h.Down {
		members := slices.DeleteFunc(set.Nodes(), func(node cluster.NodeName) bool {
			_, listed := member[node]
			return !listed
		})
		times[SetOf(members...)] += down
	}
	delete(times, "")
	for _, set := range slices.Sorted(maps.Keys(times)) {
		o := plan.Outage{Share: float64(times[set]) / float64(h.Observed)}
		for _, node := range set.Nodes() {
			o.Down = append(o.Down, member[node])
		}
		slices.Sort(o.Down)
		outages = append(outages, o)
	}
	return outages
}
