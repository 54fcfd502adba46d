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
)

// A missing node is in the roster and not alive.
type missing struct {
	node     cluster.Node
	due      time.Time
	pause    time.Duration
	failures int
	joining  bool
}

// whereabouts is one address at which a node may be.
type whereabouts struct {
	node cluster.NodeName
	addr string
}

type joined struct {
	*missing
	err error
}

// joinMissing runs for as long as the node does, because memberlist forgets the
// dead and would never look for them again.
func (g *Gossip) joinMissing(ctx context.Context, list *memberlist.Memberlist) {
	interval := g.config.Interval
	var absent map[whereabouts]*missing
	results := make(chan joined, maxJoins)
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
				go func() { results <- joined{m, g.join(ctx, list, m.node.Gossip)} }()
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

func (g *Gossip) findMissing(roster []cluster.Node, before map[whereabouts]*missing) map[whereabouts]*missing {
	alive := g.Alive()
	absent := map[whereabouts]*missing{}
	for _, node := range roster {
		if _, ok := alive[node.Name]; ok {
			continue
		}
		at := whereabouts{node.Name, node.Gossip}
		if absent[at] = before[at]; absent[at] == nil {
			absent[at] = &missing{node: node}
		}
	}
	return absent
}

// longestDueFirst leaves out the nodes being joined, and breaks ties at random.
func longestDueFirst(absent map[whereabouts]*missing) []*missing {
	var idle []*missing
	for _, m := range absent {
		if !m.joining {
			idle = append(idle, m)
		}
	}
	rand.Shuffle(len(idle), func(i, j int) { idle[i], idle[j] = idle[j], idle[i] })
	slices.SortStableFunc(idle, func(a, b *missing) int { return a.due.Compare(b.due) })
	return idle
}

// schedule backs off further in a large cluster, so that all its nodes together
// try a dead one a few times an interval. It schedules after a success too: a
// node that was declared dead refutes that only once the first join has told it.
func (g *Gossip) schedule(r joined, rosterSize int) {
	interval := g.config.Interval
	r.pause = min(max(2*r.pause, interval/10), interval*time.Duration(max(2, rosterSize/5)))
	r.due, r.joining = time.Now().Add(r.pause), false
	if r.err == nil {
		if r.failures > 0 {
			r.due = time.Now().Add(interval / 10)
		}
		r.failures = 0
	} else if r.failures++; r.failures == warnAfter {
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
