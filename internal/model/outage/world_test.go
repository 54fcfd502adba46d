package outage

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/test/must"
)

const (
	day  = 24 * time.Hour
	year = 365 * day
)

var start = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

// A world is nodes and the outages that befall them.
type world struct {
	nodes     []cluster.Node
	period    time.Duration
	intervals []Interval
	random    *rand.Rand
}

// newWorld has a node n0, n1, … for each letter, which is its zone. A hyphen is no zone.
func newWorld(zones string, period time.Duration, seed int) *world {
	w := &world{period: period, random: rand.New(rand.NewPCG(uint64(seed), 1))}
	for i, zone := range zones {
		n := cluster.Node{Name: cluster.NodeName(fmt.Sprint("n", i))}
		if zone != '-' {
			n.Zone = cluster.Zone(zone)
		}
		w.nodes = append(w.nodes, n)
	}
	return w
}

func (w *world) names() (names []cluster.NodeName) {
	for _, n := range w.nodes {
		names = append(names, n.Name)
	}
	return names
}

func (w *world) down(at, length time.Duration, nodes ...cluster.NodeName) {
	for _, node := range nodes {
		w.intervals = append(w.intervals, Interval{node, start.Add(at), start.Add(at + length)})
	}
}

// fail takes the nodes down together for 1 − p of the time, in outages of an hour on average.
func (w *world) fail(p float64, nodes ...cluster.NodeName) {
	draw := func(mean float64) time.Duration {
		return time.Duration(w.random.ExpFloat64() * mean * float64(time.Hour))
	}
	for at := draw(p / (1 - p)); at < w.period; at += draw(p / (1 - p)) {
		length := draw(1)
		w.down(at, length, nodes...)
		at += length
	}
}

// failAsModelled has zones and nodes fail independently.
func (w *world) failAsModelled(zoneP, p float64) {
	for _, members := range byZone(w.nodes) {
		if zoneP < 1 {
			w.fail(zoneP, members...)
		}
		for _, node := range members {
			w.fail(p, node)
		}
	}
}

func (w *world) history() *History {
	return must.Have(FromIntervals(w.names(), w.intervals, start, start.Add(w.period)))
}

func (w *world) views() []View { return []View{{History: w.history()}} }

// sample adds a stretch in which just some of the world's nodes are down.
func (w *world) sample(h *History, elapsed time.Duration, down ...cluster.NodeName) {
	up := map[cluster.NodeName]bool{}
	for _, node := range w.names() {
		up[node] = !SetOf(down...).Has(node)
	}
	h.Add(up, elapsed)
}
