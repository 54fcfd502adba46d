package gossip

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/strew/strew/internal/model/cluster"
)

const (
	// maxJoins bounds the joins under way. One that succeeds brings the whole list.
	maxJoins = 32

	// warnAfter is how many joins of a node fail before the log says why.
	warnAfter = 8

	// The pause between two joins of a node grows to one interval for every
	// nodesPerPauseInterval in the roster, so that all nodes together try a dead one about
	// that many times an interval. In a small cluster it grows to smallClusterPause intervals.
	nodesPerPauseInterval = 5
	smallClusterPause     = 2
)

// A missingNode is in the roster and not alive.
type missingNode struct {
	node     cluster.Node
	due      time.Time
	pause    time.Duration
	failures int
	joining  bool
}

// A nodeAddr is one address at which a node may be.
type nodeAddr struct {
	node cluster.NodeName
	addr string
}

type joinResult struct {
	*missingNode
	err error
}

// joinMissing runs for as long as the node does, because memberlist forgets the
// dead and would never look for them again.
func (g *Gossip) joinMissing(ctx context.Context, list *memberlist.Memberlist) {
	interval := g.config.Interval
	var absent map[nodeAddr]*missingNode
	results := make(chan joinResult, maxJoins)
	underWay := 0
	timer := time.NewTimer(interval)
	defer timer.Stop()
	for {
		roster := g.config.Roster()
		absent = g.findMissing(roster, absent)
		sleep := interval
		for _, m := range longestDueFirst(absent) {
			if wait := time.Until(m.due); wait > 0 {
				sleep = min(sleep, wait)
			} else if underWay < maxJoins {
				underWay++
				m.joining = true
				go func() { results <- joinResult{m, g.join(ctx, list, m.node.Gossip)} }()
			}
		}
		timer.Reset(sleep)
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		case r := <-results:
			underWay--
			g.schedule(r, len(roster))
		}
	}
}

// findMissing returns the addresses of the roster's nodes that are not alive. Those that
// were missing before keep their backoff.
func (g *Gossip) findMissing(roster []cluster.Node, before map[nodeAddr]*missingNode) map[nodeAddr]*missingNode {
	alive := g.Alive()
	absent := map[nodeAddr]*missingNode{}
	for _, node := range roster {
		if _, ok := alive[node.Name]; ok {
			continue
		}
		at := nodeAddr{node.Name, node.Gossip}
		absent[at] = before[at]
		if absent[at] == nil {
			absent[at] = &missingNode{node: node}
		}
	}
	return absent
}

// longestDueFirst leaves out the nodes being joined, and breaks ties at random.
func longestDueFirst(absent map[nodeAddr]*missingNode) []*missingNode {
	var idle []*missingNode
	for _, m := range absent {
		if !m.joining {
			idle = append(idle, m)
		}
	}
	rand.Shuffle(len(idle), func(i, j int) { idle[i], idle[j] = idle[j], idle[i] })
	slices.SortStableFunc(idle, func(a, b *missingNode) int { return a.due.Compare(b.due) })
	return idle
}

// schedule sets the time of a node's next join. It does so after a success too: a node that
// was declared dead refutes that only once the first join has told it.
func (g *Gossip) schedule(r joinResult, rosterSize int) {
	interval := g.config.Interval
	minPause := interval / 10
	maxPause := interval * time.Duration(max(smallClusterPause, rosterSize/nodesPerPauseInterval))
	r.pause = min(max(2*r.pause, minPause), maxPause)
	r.due = time.Now().Add(r.pause)
	r.joining = false
	if r.err == nil {
		if r.failures > 0 {
			r.due = time.Now().Add(minPause)
		}
		r.failures = 0
		return
	}
	r.failures++
	if r.failures == warnAfter {
		g.config.Log.Warn("cannot gossip with a node; if it is running, check its address and gossip keys",
			"peer", r.node.Name, "addr", r.node.Gossip, "error", r.err)
	}
}

// join resolves the name afresh each time, and by itself: memberlist's own
// look-up cannot be cancelled.
func (g *Gossip) join(ctx context.Context, list *memberlist.Memberlist, hostPort string) error {
	addrs, err := g.resolve(ctx, hostPort)
	for _, addr := range addrs {
		if _, err = list.Join([]string{addr.String()}); err == nil {
			break
		}
	}
	return err
}
