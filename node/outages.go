package node

import (
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/outage"
)

// A node records which of the others were down at the same time. From the records of all nodes,
// status learns how zones fail, and which nodes fail together.
//
// A node that misses most of the cluster cannot tell whether those are down, or it is cut off itself.
// So that a cut counts once, and against the smaller side:
//
//  1. A node on the larger side records what it sees.
//  2. A node on the smaller side is in doubt, and records in a copy of its history. So is one that
//     misses most of its neighbours, since just after a cut only they show it.
//  3. Each neighbour that comes back says for how long it has been running. If most of them
//     began during the doubt, they really were down, and the copy becomes the history.
//  4. It also does if the node was on the larger side all along, and probes have confirmed that.
//     Gossip is no proof, as a node that is cut off may take minutes to give up on most others.
//  5. Otherwise the copy is dropped.

// maxWatched is how many of the nodes after it in the roster a node records. It bounds the history's size.
const maxWatched = 64

// An outageSample is what one round of hellos has shown.
type outageSample struct {
	observer cluster.NodeName
	at       time.Time
	elapsed  time.Duration

	up       map[cluster.NodeName]bool          // of all watched nodes
	answered map[cluster.NodeName]time.Time     // when each of those that are up last answered a hello or a probe
	running  map[cluster.NodeName]time.Duration // for how long, of the neighbours that said so
	// fewNeighbours says that most neighbours are missing, and that there are other nodes beyond them.
	fewNeighbours bool
}

func (s outageSample) doubtful() bool { return s.fewNeighbours || !onLargerSide(s.observer, s.up) }

// largerSideAnswered reports whether the nodes that have answered since then make the larger side.
func (s outageSample) largerSideAnswered(since time.Time) bool {
	answered := map[cluster.NodeName]bool{}
	for node := range s.up {
		answered[node] = s.answered[node].After(since)
	}
	return onLargerSide(s.observer, answered)
}

// A doubt is a stretch of time that a node may have spent on the smaller side.
type doubt struct {
	history *outage.History // as it would be if the others were really down
	began   time.Time       // at its first sample
	lasted  time.Duration
	// Of the neighbours that have come back, how many had been stopped and how many had run all along.
	stopped, ranOn int

	outnumbered bool // some sample had the node on the smaller side
	answered    bool // the larger side had answered during the doubt, by the last sample
	// confirmed says that the doubt went on after that, so the answers did not come from the cut's ending.
	confirmed bool
}

// sampleOutages records a round of hellos. Of the nodes beyond its neighbours a node knows through gossip,
// which notices an outage some seconds late.
func (s *server) sampleOutages(round helloRound, elapsed time.Duration) {
	watched := s.nextInRoster(maxWatched)
	beyondNeighbours := len(watched) > len(round.up)
	if beyondNeighbours && time.Since(s.liveness.since) < s.gossipWarmUp() {
		return
	}
	sample := outageSample{
		observer: s.name, at: time.Now(), elapsed: elapsed,
		up: map[cluster.NodeName]bool{}, answered: map[cluster.NodeName]time.Time{}, running: round.running,
		fewNeighbours: beyondNeighbours && !reachesEnough(round.up),
	}
	down := s.downForThisNode()
	for _, node := range watched {
		isUp, asked := round.up[node]
		answered := sample.at
		if !asked {
			isUp = !slices.Contains(down, node)
			answered = s.liveness.lastServed(node)
		}
		sample.up[node] = isUp
		if isUp {
			sample.answered[node] = answered
		}
	}
	s.history.addOutages(sample)
}

// onLargerSide reports whether a node and those that it reaches are more than the rest.
// Of two equal sides, that with the first name is the larger.
func onLargerSide(self cluster.NodeName, up map[cluster.NodeName]bool) bool {
	reached, first := 1, self
	for node, isUp := range up {
		first = min(first, node)
		if isUp {
			reached++
		}
	}
	missed := len(up) + 1 - reached
	if reached == missed {
		return first == self || up[first]
	}
	return reached > missed
}

// outages returns what has been recorded, without what is in doubt.
func (h *peerHistory) outages() *outage.History {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.seen.Outages.Clone()
}

func (h *peerHistory) addOutages(sample outageSample) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(sample.up) == 0 { // a node on its own has nothing to record, and so nothing to write
		h.seen.Outages, h.doubt = outage.History{}, nil
		return
	}
	if h.doubt == nil && sample.doubtful() {
		h.doubt = &doubt{history: h.seen.Outages.Clone(), began: sample.at}
	}
	if h.doubt == nil {
		h.seen.Outages.Add(sample.up, sample.elapsed)
		return
	}
	h.doubt.add(sample)
	if sample.doubtful() {
		return
	}
	if h.doubt.othersWereDown() {
		h.seen.Outages = *h.doubt.history
	} else {
		h.seen.Outages.Interrupt()
	}
	h.doubt = nil
}

func (d *doubt) add(sample outageSample) {
	d.lasted += sample.elapsed
	for node, running := range sample.running {
		switch cameBack := d.history.Latest.Has(node); {
		case cameBack && running < d.lasted:
			d.stopped++
		case cameBack:
			d.ranOn++
		}
	}
	d.outnumbered = d.outnumbered || !onLargerSide(sample.observer, sample.up)
	d.confirmed = d.confirmed || (d.answered && sample.doubtful())
	d.answered = sample.largerSideAnswered(d.began)
	d.history.Add(sample.up, sample.elapsed)
}

// othersWereDown reports whether a doubt that has ended counts against the nodes that were missed.
func (d *doubt) othersWereDown() bool { return d.stopped > d.ranOn || (d.confirmed && !d.outnumbered) }

// interruptOutages notes that the node has not been watching for a while.
func (h *peerHistory) interruptOutages() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.doubt = nil
	h.seen.Outages.Interrupt()
}

// outagesHaveNews reports whether a node has gone down, come back or been removed since the last save.
// An outage that goes on is news whenever the node's downtime has doubled, as for its uptime.
func outagesHaveNews(seen, saved *outage.History) bool {
	for node, w := range seen.Nodes {
		if before := saved.Nodes[node]; w.Outages != before.Outages || w.Down > 2*before.Down {
			return true
		}
	}
	return seen.Latest != saved.Latest || len(seen.Nodes) < len(saved.Nodes)
}
