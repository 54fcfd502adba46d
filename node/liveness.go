package node

import (
	"sync"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/server/gossip"
)

// liveness is what gossip and probes have shown of the other nodes.
type liveness struct {
	since time.Time // when the server was opened

	mu        sync.Mutex
	gossiping map[cluster.NodeName]gossip.Meta // the nodes that gossip takes to be alive
	died      map[cluster.NodeName]time.Time   // when gossip gave up on each of the others
	probes    map[cluster.NodeName]probeState
}

// gossips reports whether gossip takes a node to be alive. The caller holds l.mu.
func (l *liveness) gossips(node cluster.NodeName) bool {
	_, ok := l.gossiping[node]
	return ok
}

// lastServed returns when a node last answered a probe, or the zero time.
func (l *liveness) lastServed(node cluster.NodeName) time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.probes[node].served
}

// gossipWarmUp is how long gossip is given after a start to find the other nodes. Until
// then, not having heard from one means nothing.
func (s *server) gossipWarmUp() time.Duration { return 2 * s.host.Timing.StragglerWait }

func (s *server) startGossip() error {
	c := gossip.Config{
		Cluster: s.file.Cluster, Self: s.name, Keys: s.file.GossipKeys,
		Bind: s.GossipListen, Advertise: s.GossipAdvertise, Interval: s.host.GossipInterval,
		Meta:   gossip.Meta{Epoch: s.epoch(), Addr: s.Advertise},
		Roster: s.gossipRoster, Changed: s.gossipChanged, Log: s.Log,
	}
	if s.host.Gossip != nil {
		c.Transport = s.host.Gossip()
	}
	g, err := gossip.Start(c)
	if err != nil {
		return err
	}
	s.adopting.Lock()
	s.gossip.Store(g)
	g.SetMeta(gossip.Meta{Epoch: s.epoch(), Addr: s.Advertise}) // a map may have come meanwhile
	s.adopting.Unlock()
	s.gossipChanged() // calls before s.gossip was set did nothing
	return nil
}

// gossipChanged takes over gossip's current view, and acts on the epochs and addresses in it.
func (s *server) gossipChanged() {
	g := s.gossip.Load()
	if g == nil {
		return
	}
	l := &s.liveness
	l.mu.Lock()
	defer l.mu.Unlock()
	alive := g.Alive()
	for node := range l.gossiping {
		if _, stillAlive := alive[node]; stillAlive {
			continue
		}
		if l.died == nil {
			l.died = map[cluster.NodeName]time.Time{}
		}
		l.died[node] = time.Now()
	}
	for node, meta := range alive {
		if !l.gossips(node) {
			l.allowOneMoreProbe(node)
		}
		delete(l.died, node)
		if meta.Epoch > s.epoch() {
			s.wakeMembership.Notify()
		}
		// Under an earlier epoch, this may be an address that the node has left.
		if meta.Epoch >= s.epoch() && meta.Addr != "" {
			s.peers.OverrideAddress(node, meta.Addr)
		}
	}
	l.gossiping = alive
}

// peerWithLaterMap returns a node that claims in gossip to have a later map than this one.
func (s *server) peerWithLaterMap() (config.Seed, bool) {
	s.liveness.mu.Lock()
	defer s.liveness.mu.Unlock()
	for node, meta := range s.liveness.gossiping {
		if meta.Epoch > s.epoch() {
			return config.Seed{Name: node, Addr: meta.Addr}, true
		}
	}
	return config.Seed{}, false
}

// alive reports whether a node can be left to do a steward's work. A wrong "no" only
// gives its partitions a second steward, so this node's own view is enough.
func (s *server) alive(node cluster.NodeName) bool {
	l := &s.liveness
	l.mu.Lock()
	defer l.mu.Unlock()
	if node == s.name {
		return true
	}
	p := l.probes[node]
	return l.gossips(node) && !p.failing() && !p.isolated && !p.cutOff
}

// downFor returns the roster's nodes that have been down for at least d. One that still
// gossips counts only if other nodes confirm it, as one bad link should move no seat.
func (s *server) downFor(d time.Duration) []cluster.NodeName {
	return s.downNodes(d, func(p probeState) bool { return p.confirmed })
}

// downForThisNode returns the nodes that are down in this node's own experience.
func (s *server) downForThisNode() []cluster.NodeName {
	return s.downNodes(0, func(probeState) bool { return true })
}

// downNodes returns the other nodes that have been out of gossip, or have failed their
// probes, for at least d. The failures of a node that still gossips count only if
// countsThoughGossiping says so.
func (s *server) downNodes(d time.Duration, countsThoughGossiping func(probeState) bool) (down []cluster.NodeName) {
	l := &s.liveness
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, n := range s.roster() {
		if n.Name == s.name {
			continue
		}
		p := l.probes[n.Name]
		gossips := l.gossips(n.Name)
		died, ok := l.died[n.Name]
		if !ok { // it gossips, or has never been heard from
			died = l.since.Add(s.gossipWarmUp())
		}
		// Gossip gives up on a slow link sooner than a probe does, so a later probe overrules it.
		servedSince := p.served.After(died)
		downByGossip := !gossips && !servedSince && time.Since(died) >= d
		failuresCount := !gossips || countsThoughGossiping(p)
		downByProbes := p.failing() && failuresCount && time.Since(p.failedSince) >= d
		if downByGossip || downByProbes {
			down = append(down, n.Name)
		}
	}
	return down
}
