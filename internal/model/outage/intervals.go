package outage

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// An Interval is one outage of one node.
type Interval struct {
	Node        cluster.NodeName
	From, Until time.Time
}

// FromIntervals returns the history of the nodes from one time until another, in which they were up except
// in the intervals. Those may come in any order and may overlap, and what lies outside the period is ignored.
// The history is exact, so only the number of intervals bounds its size.
func FromIntervals(nodes []cluster.NodeName, intervals []Interval, from, until time.Time) (*History, error) {
	period := until.Sub(from)
	if period <= 0 || !from.Add(period).Equal(until) {
		return nil, errkind.Invalid.Errorf("a history cannot run from %s until %s; it must end after it starts, and within 290 years",
			from.Format(time.DateTime), until.Format(time.DateTime))
	}
	h := &History{}
	h.makeMaps()
	for _, node := range nodes {
		if node == "" || strings.Contains(string(node), separator) {
			return nil, errkind.Invalid.Errorf("%.80q cannot name a node", node)
		}
		h.Nodes[node] = Watch{}
	}

	type change struct {
		node cluster.NodeName
		by   int
	}
	changes := map[time.Duration][]change{period: nil} // by their time since from
	for _, in := range intervals {
		if _, known := h.Nodes[in.Node]; !known {
			return nil, errkind.Invalid.Errorf("%.80q has an outage, but is not among the nodes", in.Node)
		}
		if in.Until.Before(in.From) {
			return nil, errkind.Invalid.Errorf("an outage of %.80q ends before it starts, at %s", in.Node, in.From.Format(time.DateTime))
		}
		if start, end := max(in.From.Sub(from), 0), min(in.Until.Sub(from), period); start < end {
			changes[start] = append(changes[start], change{in.Node, +1})
			changes[end] = append(changes[end], change{in.Node, -1})
		}
	}

	open := map[cluster.NodeName]int{} // how many intervals of each node are under way
	for _, at := range slices.Sorted(maps.Keys(changes)) {
		h.record(slices.Collect(maps.Keys(open)), at-h.Observed)
		for _, c := range changes[at] {
			open[c.node] += c.by
			if open[c.node] == 0 {
				delete(open, c.node)
			}
		}
	}
	return h, nil
}
