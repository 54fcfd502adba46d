package node

import (
	"sync"
	"time"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/config"
	"github.com/strew/strew/internal/gossip"
)

// liveness is what gossip has said of the other nodes.
type liveness struct {
	mu    sync.Mutex
	since time.Time // when this node began to listen
	alive map[cluster.NodeName]gossip.Meta
	died  map[cluster.NodeName]time.Time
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
		Interval: s.host.GossipInterval, Meta: gossip.Meta{Epoch: s.epoch(), Addr: s.Advertise}, Roster: s.roster, Changed: s.heardGossip, Log: s.Log,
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
	s.heardGossip()
	return nil
}

func (s *server) heardGossip() {
	g := s.gossip.Load()
	if g == nil {
		return
	}
	l := &s.liveness
	l.mu.Lock()
	defer l.mu.Unlock()
	alive := g.Alive()
	for node := range l.alive {
		if _, ok := alive[node]; !ok {
			if l.died == nil {
				l.died = map[cluster.NodeName]time.Time{}
			}
			l.died[node] = time.Now()
		}
	}
	for node, meta := range alive {
		delete(l.died, node)
		if meta.Epoch > s.epoch() {
			s.wakeMember.ring()
		}
	}
	l.alive = alive
}

func (s *server) alive(node cluster.NodeName) bool {
	s.liveness.mu.Lock()
	defer s.liveness.mu.Unlock()
	_, ok := s.liveness.alive[node]
	return ok || node == s.name
}

// ahead returns a node that claims a later map than ours.
func (s *server) ahead() (config.Seed, bool) {
	s.liveness.mu.Lock()
	defer s.liveness.mu.Unlock()
	for node, meta := range s.liveness.alive {
		if meta.Epoch > s.epoch() {
			return config.Seed{Name: node, Addr: meta.Addr}, true
		}
	}
	return config.Seed{}, false
}

// downFor returns the roster's nodes that have been down for at least so long.
func (s *server) downFor(least time.Duration) (down []cluster.NodeName) {
	l := &s.liveness
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, n := range s.roster() {
		if _, ok := l.alive[n.Name]; ok || n.Name == s.name {
			continue
		}
		died, ok := l.died[n.Name]
		if !ok {
			// Never heard from, which just after a start means nothing.
			died = l.since.Add(2 * s.host.Timing.Patience)
		}
		if time.Since(died) >= least {
			down = append(down, n.Name)
		}
	}
	return down
}
