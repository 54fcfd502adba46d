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

// Gossip shows that a process runs. Whether it serves shows only in requests, so
// each node also asks the others for the map, in turn.

const (
	// probesPerRound bounds a node's traffic. With the default sweep it gets round
	// 1,000 nodes in five minutes. As many suspects again are asked in each round.
	probesPerRound = 32
	// probeSilences is how much longer than other requests a probe may take, so
	// that a slow node or link does not count as a dead one.
	probeSilences = 12
	// failuresInARow keeps one lost request from counting.
	failuresInARow = 2
)

var errOldMap = &wire.Problem{Text: "it cannot get the current map"}

// A probeState is what asking one node has shown.
type probeState struct {
	asked   time.Time
	pending bool
	served  time.Time // when it last answered with a current map

	failures    int // since then
	failedSince time.Time
	cause       error

	down []cluster.NodeName // whom it reported when it last served
	// isolated says that it reports most of the nodes that serve this one as down.
	isolated bool
	// cutOff says that it reports any of them that most others reach.
	cutOff bool
	// reported says that some other node reports it as down, and confirmed that
	// at least half of those that serve do.
	reported, confirmed bool
}

func (p probeState) failing() bool { return p.failures >= failuresInARow }

func (p probeState) serving() bool { return !p.served.IsZero() && !p.failing() }

func (s *server) probeLoop(ctx context.Context) {
	var asking sync.WaitGroup
	defer asking.Wait()
	for wait.Sleep(ctx, min(s.Sweep, 2*s.host.Timing.IdleTimeout)) == nil {
		others := s.others()
		s.liveness.compareReports(s.name, others)
		for _, node := range s.liveness.takeDue(others) {
			asking.Go(func() { s.probe(ctx, node) })
		}
	}
}

// others returns the roster's other nodes that may answer.
func (s *server) others() (names []cluster.NodeName) {
	for _, n := range s.roster() {
		if n.Name != s.name && n.Role != cluster.Destroyed {
			names = append(names, n.Name)
		}
	}
	return names
}

func (s *server) probe(ctx context.Context, node cluster.NodeName) {
	epoch, began := s.epoch(), time.Now()
	reply, err := peers.CallWithin(ctx, s.peers, probeSilences*s.host.Timing.IdleTimeout, node, wire.Map, epoch, &wire.None{})
	if err == nil && reply.Epoch < epoch { // although being asked has made it look for ours
		err = errOldMap
	}
	if ctx.Err() != nil {
		return
	}

	l := &s.liveness
	l.mu.Lock()
	defer l.mu.Unlock()
	p := l.probes[node]
	if err != nil && (!p.pending || p.asked.After(began)) {
		return // the node has come back since this was sent
	}
	if err == nil {
		p.served, p.failures, p.down = time.Now(), 0, reply.Down
	} else {
		if p.failures == 0 {
			p.failedSince = p.asked
		}
		p.failures++
	}
	p.pending, p.cause = false, err
	l.probes[node] = p
	s.peers.SetRefusing(node, p.failing() && wire.Answered(err))
	if _, gossips := l.gossiping[node]; gossips && p.failures == failuresInARow {
		s.Log.Warn("a node gossips, but does not serve this one", "peer", node, "error", err)
	}
}

// allowOneMoreProbe gives a node that has come back into gossip one more probe. If
// that fails too, the node has been failing all along. The caller holds l.mu.
func (l *liveness) allowOneMoreProbe(node cluster.NodeName) {
	if p, ok := l.probes[node]; ok {
		p.failures, p.pending = min(p.failures, failuresInARow-1), false
		l.probes[node] = p
	}
}

// takeDue returns the nodes to ask now, and notes that they are being asked.
func (l *liveness) takeDue(others []cluster.NodeName) (due []cluster.NodeName) {
	l.mu.Lock()
	defer l.mu.Unlock()
	idle := slices.DeleteFunc(slices.Clone(others), func(node cluster.NodeName) bool { return l.probes[node].pending })
	slices.SortStableFunc(idle, func(a, b cluster.NodeName) int { return l.probes[a].asked.Compare(l.probes[b].asked) })
	for i, node := range idle {
		p := l.probes[node]
		_, gossips := l.gossiping[node]
		suspect := p.failures > 0 || p.reported || p.isolated || p.cutOff || !gossips
		if i < probesPerRound || suspect && len(due) < 2*probesPerRound {
			p.asked, p.pending = time.Now(), true
			l.probes[node] = p
			due = append(due, node)
		}
	}
	return due
}

// compareReports weighs what the nodes that serve this one say of the others.
func (l *liveness) compareReports(self cluster.NodeName, others []cluster.NodeName) {
	l.mu.Lock()
	defer l.mu.Unlock()
	known := make(map[cluster.NodeName]probeState, len(others))
	serving := 0
	for _, node := range others {
		if known[node] = l.probes[node]; known[node].serving() {
			serving++
		}
	}
	reports, witnesses := map[cluster.NodeName]int{}, 0
	for node, p := range known {
		// Its peers are this node, and those that serve this one but for itself.
		missed := 0
		for _, down := range p.down {
			if down == self || known[down].serving() {
				missed++
			}
		}
		p.isolated = p.serving() && 2*missed > serving
		known[node] = p
		if p.serving() && !p.isolated {
			witnesses++
			for _, down := range p.down {
				reports[down]++
			}
		}
	}
	for node, p := range known {
		p.reported = reports[node] > 0
		p.confirmed = p.reported && 2*reports[node] >= witnesses
		known[node] = p
	}
	inReach := func(node cluster.NodeName) bool {
		return node == self || known[node].serving() && !known[node].confirmed
	}
	for node, p := range known {
		p.cutOff = p.serving() && slices.ContainsFunc(p.down, inReach)
		known[node] = p
	}
	l.probes = known
}

// unreachableNotices returns a notice if this node cannot reach some that gossip with it,
// unless the others cannot either and the fault is thus not its own.
func (s *server) unreachableNotices() (notices []string) {
	l := &s.liveness
	l.mu.Lock()
	defer l.mu.Unlock()
	causes := map[cluster.NodeName]error{}
	for node, p := range l.probes {
		if _, gossips := l.gossiping[node]; gossips && p.failing() && !p.confirmed {
			causes[node] = p.cause
		}
	}
	if len(causes) == 0 {
		return nil
	}
	nodes := slices.Sorted(maps.Keys(causes))
	return []string{fmt.Sprintf("it gossips with %s, but its requests fail (%v); check the network between them, and their certificates", peers.List(nodes), causes[nodes[0]])}
}
