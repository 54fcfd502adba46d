package node

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

const (
	// probesPerRound bounds a node's traffic. With the default sweep it gets round
	// 1,000 nodes in five minutes.
	probesPerRound = 32
	// suspectsPerRound is how many suspects are asked in each round besides.
	suspectsPerRound = probesPerRound
	// probeIdleTimeouts is how long a probe may take, as a multiple of Timing.IdleTimeout.
	// That is a minute by default, so that a slow node or link does not count as a dead one.
	probeIdleTimeouts = 12
	// failuresInARow keeps one lost request from counting.
	failuresInARow = 2
)

var errOldMap = &wire.Problem{Text: "it cannot get the current map"}

// A probeState is what probes have shown of one node.
type probeState struct {
	asked   time.Time // when the last probe was due
	pending bool      // that probe is under way
	served  time.Time // when the node last answered with a current map

	failures    int // since then
	failedSince time.Time
	cause       error

	down []cluster.NodeName // the nodes that it reported as down when it last served

	// compareReports derives the following from all the nodes' reports.
	isolated  bool // it reports most of the nodes that serve this one as down
	cutOff    bool // it reports some node as down that most others reach
	reported  bool // some other node reports it as down
	confirmed bool // at least half of the nodes that serve, and are not isolated, do so
}

func (p probeState) failing() bool { return p.failures >= failuresInARow }

func (p probeState) serving() bool { return !p.served.IsZero() && !p.failing() }

// probeLoop finds the nodes that run but do not serve, which gossip cannot show. In each
// round:
//
//  1. It compares what the other nodes have reported as down (compareReports).
//  2. It picks the nodes that it has not asked for longest, and the suspects (takeDue).
//  3. It asks each of them for the map, without waiting for the others (probe). An error
//     or an old map is a failure. A good reply lists the nodes that the peer finds down.
//
// liveness.go draws the conclusions. Invariants:
//   - A node is failing only after failuresInARow failures.
//   - This node's own view is enough to take over another's work as a steward. But seats
//     leave a node that gossips only if half of the others confirm that it is down.
//   - The reports of an isolated node do not count, as its own link is the likely cause.
//   - The requests of a round do not grow with the cluster.
func (s *server) probeLoop(ctx context.Context) {
	// Failures must be noticed even if the sweep is long. The cap is the default sweep.
	maxInterval := 2 * s.host.Timing.IdleTimeout
	var probes sync.WaitGroup
	defer probes.Wait()
	for wait.Sleep(ctx, min(s.Sweep, maxInterval)) == nil {
		others := s.others()
		s.liveness.compareReports(s.name, others)
		due := s.liveness.takeDue(others)
		for _, node := range due {
			probes.Go(func() { s.probe(ctx, node) })
		}
	}
}

// probe asks one node for the map, and records the outcome.
func (s *server) probe(ctx context.Context, node cluster.NodeName) {
	epoch := s.epoch()
	began := time.Now()
	reply, err := peers.CallWithin(ctx, s.peers, probeIdleTimeouts*s.host.Timing.IdleTimeout, node, wire.Map, epoch, &wire.None{})
	// The request has made the node look for this epoch's map, so it should have that by now.
	if err == nil && reply.Epoch < epoch {
		err = errOldMap
	}
	if ctx.Err() != nil {
		return
	}

	l := &s.liveness
	l.mu.Lock()
	defer l.mu.Unlock()
	p := l.probes[node]
	if err == nil {
		p.served = time.Now()
		p.failures = 0
		p.down = reply.Down
	} else {
		cameBackSince := !p.pending || p.asked.After(began) // see allowOneMoreProbe
		if cameBackSince {
			return
		}
		if p.failures == 0 {
			p.failedSince = p.asked
		}
		p.failures++
	}
	p.pending = false
	p.cause = err
	l.probes[node] = p
	s.peers.SetRefusing(node, p.failing() && wire.Answered(err))
	if l.gossips(node) && p.failures == failuresInARow {
		s.Log.Warn("a node gossips, but does not serve this one", "peer", node, "error", err)
	}
}

// allowOneMoreProbe is for a node that has come back into gossip. It stops counting as
// failing, and a probe that is still under way cannot count against it. If the next one
// fails too, the node has been failing all along. The caller holds l.mu.
func (l *liveness) allowOneMoreProbe(node cluster.NodeName) {
	p, ok := l.probes[node]
	if !ok {
		return
	}
	p.failures = min(p.failures, failuresInARow-1)
	p.pending = false
	l.probes[node] = p
}

// takeDue returns the nodes to ask now, and notes that they are being asked.
func (l *liveness) takeDue(others []cluster.NodeName) (due []cluster.NodeName) {
	l.mu.Lock()
	defer l.mu.Unlock()
	idle := slices.DeleteFunc(slices.Clone(others), func(node cluster.NodeName) bool { return l.probes[node].pending })
	slices.SortStableFunc(idle, func(a, b cluster.NodeName) int { return l.probes[a].asked.Compare(l.probes[b].asked) })
	for i, node := range idle {
		p := l.probes[node]
		waitedLongest := i < probesPerRound
		suspect := p.failures > 0 || p.reported || p.isolated || p.cutOff || !l.gossips(node)
		hasRoom := len(due) < probesPerRound+suspectsPerRound
		if waitedLongest || (suspect && hasRoom) {
			p.asked = time.Now()
			p.pending = true
			l.probes[node] = p
			due = append(due, node)
		}
	}
	return due
}

// compareReports derives each node's flags from what the nodes that serve this one report
// as down. It forgets the nodes that are not among the others.
func (l *liveness) compareReports(self cluster.NodeName, others []cluster.NodeName) {
	l.mu.Lock()
	defer l.mu.Unlock()
	probes := make(map[cluster.NodeName]probeState, len(others))
	for _, node := range others {
		probes[node] = l.probes[node]
	}
	// Each step uses the flags that the one before has set.
	markIsolated(probes, self)
	markReported(probes)
	markCutOff(probes, self)
	l.probes = probes
}

func markIsolated(probes map[cluster.NodeName]probeState, self cluster.NodeName) {
	serving := 0
	for _, p := range probes {
		if p.serving() {
			serving++
		}
	}
	for node, p := range probes {
		// A serving node should reach this one and all the other serving ones, which makes
		// as many as there are serving nodes.
		missed := 0
		for _, down := range p.down {
			if down == self || probes[down].serving() {
				missed++
			}
		}
		p.isolated = p.serving() && 2*missed > serving
		probes[node] = p
	}
}

// markReported sets both reported and confirmed.
func markReported(probes map[cluster.NodeName]probeState) {
	reporters := 0
	reports := map[cluster.NodeName]int{}
	for _, p := range probes {
		if !p.serving() || p.isolated {
			continue
		}
		reporters++
		for _, down := range p.down {
			reports[down]++
		}
	}
	for node, p := range probes {
		p.reported = reports[node] > 0
		p.confirmed = p.reported && 2*reports[node] >= reporters
		probes[node] = p
	}
}

func markCutOff(probes map[cluster.NodeName]probeState, self cluster.NodeName) {
	reachable := func(node cluster.NodeName) bool {
		return node == self || (probes[node].serving() && !probes[node].confirmed)
	}
	for node, p := range probes {
		p.cutOff = p.serving() && slices.ContainsFunc(p.down, reachable)
		probes[node] = p
	}
}

// unreachableNotices returns a notice for status if this node cannot reach some that
// gossip with it. It leaves out those that the others cannot reach either, as the trouble
// is then not this node's.
func (s *server) unreachableNotices() []string {
	l := &s.liveness
	l.mu.Lock()
	defer l.mu.Unlock()
	causes := map[cluster.NodeName]error{}
	for node, p := range l.probes {
		if l.gossips(node) && p.failing() && !p.confirmed {
			causes[node] = p.cause
		}
	}
	if len(causes) == 0 {
		return nil
	}
	nodes := slices.Sorted(maps.Keys(causes))
	return []string{fmt.Sprintf("it gossips with %s, but its requests fail (%v); check the network between them, and their certificates", peers.List(nodes), causes[nodes[0]])}
}
