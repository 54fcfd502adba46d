package outage

import (
	"slices"
	"time"

	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/model/cluster"
)

// Two nodes fail together if they pass all three of these.
const (
	// minTimes is more than one mishap and its repair explain.
	minTimes = 3
	// minExcess is how many times more often than by chance. Outages that merely keep to working hours reach about 4.
	minExcess = 5
	// maxFalseAlarm bounds the chance that one history names any pair of independent nodes.
	maxFalseAlarm = 0.001
)

// A Group is nodes that fail together, although they are not all in one zone.
type Group struct {
	Nodes []cluster.NodeName // in the order in which they were given
	// Times is the most that two of them, not of one zone, went down together.
	// ByChance is how often those two would have if they were independent.
	Times    int
	ByChance float64
	// Quiet is the observed time since any two such last went down together.
	Quiet time.Duration
}

// A pair is two nodes by their index, the lower first.
type pair [2]int

// Together returns the groups among the nodes, of which it uses the names and zones. Each member fails
// together with some other member. Observers that share the cause see nothing, so few need agree. But where
// three or more watched a pair, two must, as one observer's bad link drops several nodes at once.
func Together(views []View, nodes []cluster.Node) []Group {
	pairs := len(nodes) * (len(nodes) - 1) / 2
	evidence := map[pair][]*Group{} // from each view that has enough
	for _, v := range views {
		for p, count := range jointOutages(v.History, nodes) {
			times := count.Times
			trials, chance := v.History.chanceTogether(nodes[p[0]].Name, nodes[p[1]].Name)
			byChance := float64(trials) * chance
			if times < minTimes || times > trials || float64(times) < minExcess*byChance {
				continue
			}
			if prob.AtLeast(times, trials, chance)*float64(pairs) <= maxFalseAlarm {
				evidence[p] = append(evidence[p], &Group{Times: times, ByChance: byChance, Quiet: v.History.Observed - count.Last})
			}
		}
	}
	groupOf := make([]*Group, len(nodes))
	for p, witnesses := range evidence {
		if len(witnesses) > 1 || watchers(views, nodes[p[0]].Name, nodes[p[1]].Name) < 3 {
			for _, g := range witnesses {
				link(groupOf, p, g)
			}
		}
	}

	var found []*Group
	for i, g := range groupOf {
		if g == nil {
			continue
		}
		if g.Nodes == nil {
			found = append(found, g)
		}
		g.Nodes = append(g.Nodes, nodes[i].Name)
	}
	var groups []Group
	for _, g := range found {
		groups = append(groups, *g)
	}
	return groups
}

// watchers counts the views that have both nodes.
func watchers(views []View, a, b cluster.NodeName) (count int) {
	for _, v := range views {
		if v.History.watched(a) > 0 && v.History.watched(b) > 0 {
			count++
		}
	}
	return count
}

// link puts a pair, and the groups that its nodes are in, into one group. That keeps the strongest evidence.
func link(groupOf []*Group, p pair, merged *Group) {
	for _, i := range p {
		old := groupOf[i]
		groupOf[i] = merged
		if old == nil {
			continue
		}
		if old.Times > merged.Times || old.Times == merged.Times && old.ByChance < merged.ByChance {
			merged.Times, merged.ByChance = old.Times, old.ByChance
		}
		merged.Quiet = min(merged.Quiet, old.Quiet)
		for j := range groupOf {
			if groupOf[j] == old {
				groupOf[j] = merged
			}
		}
	}
}

// jointOutages counts how often each two nodes that share no zone went down together. It leaves out
// outages of the whole cluster, against which no choice of zones would help.
func jointOutages(h *History, nodes []cluster.Node) map[pair]Count {
	index := map[cluster.NodeName]int{}
	for i, n := range nodes {
		index[n.Name] = i
	}
	counts := map[pair]Count{}
	for set, count := range h.Joint {
		var members []int
		for _, node := range set.Nodes() {
			if i, listed := index[node]; listed {
				members = append(members, i)
			}
		}
		if len(members) == len(nodes) {
			continue
		}
		slices.Sort(members)
		for k, i := range members {
			for _, j := range members[k+1:] {
				if nodes[i].Zone == "" || nodes[i].Zone != nodes[j].Zone {
					counts[pair{i, j}] = counts[pair{i, j}].plus(count)
				}
			}
		}
	}
	return counts
}

// chanceTogether returns the outages of the node that has had fewer, and the chance for each of them that
// the other node goes down with it if the two are independent. For that the other must go down within
// maxOnset before or after, and while the first to go is still down.
func (h *History) chanceTogether(a, b cluster.NodeName) (trials int, chance float64) {
	if h.Nodes[a].Outages > h.Nodes[b].Outages {
		a, b = b, a
	}
	rare, frequent := h.Nodes[a], h.Nodes[b]
	if rare.Outages <= 0 || h.watched(b) == 0 {
		return 0, 1
	}
	var window float64
	for _, w := range []Watch{rare, frequent} {
		window += min(float64(w.Down)/float64(w.Outages), float64(maxOnset))
	}
	return rare.Outages, min(float64(frequent.Outages)*window/float64(h.watched(b)), 1)
}
