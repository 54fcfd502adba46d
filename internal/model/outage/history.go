package outage

import (
	"maps"
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
)

// maxOnset is the longest time from the first to the last of some nodes going down together.
// It allows for a host that shuts down slowly, and for times noted to the minute.
const maxOnset = 5 * time.Minute

// A History is what one observer has seen of some nodes. Its zero value is empty and ready for use.
// Nodes store and send it, so its keys are frozen. Its only clock is Observed.
type History struct {
	Observed time.Duration              `cbor:"1,keyasint,omitempty"`
	Nodes    map[cluster.NodeName]Watch `cbor:"2,keyasint,omitempty"`
	// Down says for how long each set of nodes was down while all others were up. It omits the empty set.
	Down map[Set]time.Duration `cbor:"3,keyasint,omitempty"`
	// Joint counts the times that each set of two or more nodes went down together: within maxOnset,
	// and before any of them was back. An outage of a node counts for one set at most. So a node that
	// comes and goes during another's long outage does not seem to fail with it.
	Joint map[Set]Count `cbor:"4,keyasint,omitempty"`

	// Latest is who was down in the last sample, and Falling those of them whom another may yet
	// join in going down together. They began to at FallingSince.
	Latest       Set           `cbor:"5,keyasint,omitempty"`
	Falling      Set           `cbor:"6,keyasint,omitempty"`
	FallingSince time.Duration `cbor:"7,keyasint,omitempty"`
	// Interrupted says that the observer has missed some time since the last sample.
	Interrupted bool `cbor:"8,keyasint,omitempty"`
}

// A Watch is one node's part of a history.
type Watch struct {
	Since   time.Duration `cbor:"1,keyasint,omitempty"` // when it was first seen up
	Down    time.Duration `cbor:"2,keyasint,omitempty"`
	Outages int           `cbor:"3,keyasint,omitempty"`
}

// A Count says how often some nodes went down together, and when they last did.
type Count struct {
	Times int           `cbor:"1,keyasint,omitempty"`
	Last  time.Duration `cbor:"2,keyasint,omitempty"`
}

func (c Count) plus(d Count) Count { return Count{Times: c.Times + d.Times, Last: max(c.Last, d.Last)} }

// A View is a history with the node that observed it. One that comes from outside the cluster has no Observer.
type View struct {
	Observer cluster.NodeName
	History  *History
}

// Clone returns a copy that shares nothing with h.
func (h *History) Clone() *History {
	c := *h
	c.Nodes = maps.Clone(h.Nodes)
	c.Down = maps.Clone(h.Down)
	c.Joint = maps.Clone(h.Joint)
	return &c
}

// Add records a sample, which says who was up during the elapsed time. A node's history begins when it
// is first seen up, and is forgotten when a sample omits it. The history stays within maxNames.
func (h *History) Add(up map[cluster.NodeName]bool, elapsed time.Duration) {
	h.makeMaps()
	for node := range h.Nodes {
		if _, sampled := up[node]; !sampled {
			h.Forget(node)
		}
	}
	var down []cluster.NodeName
	for node, isUp := range up {
		_, known := h.Nodes[node]
		if isUp && !known {
			h.Nodes[node] = Watch{Since: h.Observed}
		} else if !isUp && known {
			down = append(down, node)
		}
	}
	changed := SetOf(down...) != h.Latest
	h.record(down, elapsed)
	if changed {
		h.shrink()
	}
}

// Interrupt notes that the observer has missed some time. Nodes that were going down just then may
// have been part of what stopped the observer, such as a shutdown of the cluster. Those that are newly
// down afterwards went at unknown times. So neither count as going down together.
func (h *History) Interrupt() {
	if h.Observed-h.FallingSince <= maxOnset {
		h.countJoint(h.Falling, -1)
	}
	h.Falling = ""
	h.Interrupted = true
}

// Forget makes the history what it would be if the node had never been watched.
func (h *History) Forget(node cluster.NodeName) {
	delete(h.Nodes, node)
	h.Latest = h.Latest.without(node)
	h.Falling = h.Falling.without(node)
	for _, set := range slices.Collect(maps.Keys(h.Down)) {
		if !set.Has(node) {
			continue
		}
		if rest := set.without(node); rest != "" {
			h.Down[rest] += h.Down[set]
		}
		delete(h.Down, set)
	}
	for _, set := range slices.Collect(maps.Keys(h.Joint)) {
		if !set.Has(node) {
			continue
		}
		if rest := set.without(node); rest.size() > 1 {
			h.Joint[rest] = h.Joint[rest].plus(h.Joint[set])
		}
		delete(h.Joint, set)
	}
}

func (h *History) makeMaps() {
	if h.Nodes == nil {
		h.Nodes = map[cluster.NodeName]Watch{}
	}
	if h.Down == nil {
		h.Down = map[Set]time.Duration{}
	}
	if h.Joint == nil {
		h.Joint = map[Set]Count{}
	}
}

// record adds a stretch of time in which just these nodes were down.
func (h *History) record(down []cluster.NodeName, elapsed time.Duration) {
	var fell []cluster.NodeName
	for _, node := range down {
		w := h.Nodes[node]
		w.Down += elapsed
		if !h.Latest.Has(node) {
			w.Outages++
			fell = append(fell, node)
		}
		h.Nodes[node] = w
	}
	h.Latest = SetOf(down...)
	if h.Observed-h.FallingSince > maxOnset || !h.Latest.hasAll(h.Falling.Nodes()) {
		h.Falling = ""
	}
	if len(fell) > 0 && !h.Interrupted {
		h.joinFalling(fell)
	}
	if h.Latest != "" {
		h.Down[h.Latest] += elapsed
	}
	h.Observed += elapsed
	h.Interrupted = false
}

// joinFalling counts nodes that have just gone down as one set with those that are falling.
func (h *History) joinFalling(fell []cluster.NodeName) {
	if h.Falling == "" {
		h.FallingSince = h.Observed
	}
	h.countJoint(h.Falling, -1)
	h.Falling = SetOf(append(h.Falling.Nodes(), fell...)...)
	h.countJoint(h.Falling, +1)
}

func (h *History) countJoint(set Set, change int) {
	if times := h.Joint[set].Times + change; times > 0 && set.size() > 1 {
		h.Joint[set] = Count{Times: times, Last: h.Observed}
	} else {
		delete(h.Joint, set)
	}
}

// watched returns for how long the node has been observed.
func (h *History) watched(node cluster.NodeName) time.Duration {
	w, known := h.Nodes[node]
	if !known {
		return 0
	}
	return max(h.Observed-w.Since, 0)
}

// downShare returns the share of its time that a watched node was down.
func (h *History) downShare(node cluster.NodeName) float64 {
	return min(float64(h.Nodes[node].Down)/float64(h.watched(node)), 1)
}
