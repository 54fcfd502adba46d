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
	addresses

	mu        sync.Mutex
	since     time.Time // when this node began to listen
	gossiping map[cluster.NodeName]gossip.Meta
	died      map[cluster.NodeName]time.Time // by gossip
	probes    map[cluster.NodeName]probeState
}

func (s *server) roster() []cluster.Node {
	if m := s.store.Map(); m != nil {
		return m.Nodes
	}
	return s.file.Roster
}

func (s *server) startGossip() error {
	c := gossip.Config{
		Cluster: s.file.Cluster, Self: s.name, Bind: s.GossipListen, Advertise: s.GossipAdvertise, Keys: s.file.GossipKeys,
		Interval: s.host.GossipInterval, Meta: gossip.Meta{Epoch: s.epoch(), Addr: s.Advertise}, Roster: s.gossipRoster, Changed: s.gossipChanged, Log: s.Log,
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
	s.gossipChanged()
	s.loops.Go(func() { s.probeLoop(s.lifetime) })
	return nil
}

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
		if _, ok := alive[node]; !ok {
			if l.died == nil {
				l.died = map[cluster.NodeName]time.Time{}
			}
			l.died[node] = time.Now()
		}
	}
	for node, meta := range alive {
		if _, known := l.gossiping[node]; !known {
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

// alive reports whether a node can be left to do a steward's work. A wrong no
// only gives its partitions a second steward, so this node's own view is enough.
func (s *server) alive(node cluster.NodeName) bool {
	l := &s.liveness
	l.mu.Lock()
	defer l.mu.Unlock()
	_, gossips := l.gossiping[node]
	p := l.probes[node]
	return node == s.name || gossips && !p.failing() && !p.isolated && !p.cutOff
}

// peerWithLaterMap returns a node that claims a later map than ours.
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

// downFor returns the roster's nodes that have been down for at least so long. One
// that gossips counts only if it fails others too, as one bad link should move no seat.
func (s *server) downFor(least time.Duration) []cluster.NodeName {
	return s.downBy(least, func(p probeState) bool { return p.failing() && p.confirmed })
}

// downForThisNode returns the nodes that are down in this node's own experience.
func (s *server) downForThisNode() []cluster.NodeName { return s.downBy(0, probeState.failing) }

func (s *server) downBy(least time.Duration, fails func(probeState) bool) (down []cluster.NodeName) {
	l := &s.liveness
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, n := range s.roster() {
		if n.Name == s.name {
			continue
		}
		p := l.probes[n.Name]
		_, gossips := l.gossiping[n.Name]
		died, ok := l.died[n.Name]
		if !ok {
			// Never heard from, which just after a start means nothing.
			died = l.since.Add(2 * s.host.Timing.StragglerWait)
		}
		// Gossip gives up on a slow link sooner than a probe does.
		servedSince := p.served.After(died)
		dead := !gossips && !servedSince && time.Since(died) >= least
		failed := (fails(p) || !gossips && p.failing()) && time.Since(p.failedSince) >= least
		if dead || failed {
			down = append(down, n.Name)
		}
	}
	return down
}
