package node

import (
	"context"
	"net"
	"slices"
	"sync/atomic"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/wire"
)

// The map can change only while its voters reach each other, so a new address
// must work before the map has it. A node's own word in gossip, or an admin's,
// redirects requests meanwhile. A wrong address can do no more than fail, since
// TLS proves who answers.

// addresses is what an admin has said of where the nodes are.
type addresses struct {
	told atomic.Pointer[[]cluster.Node]
	// moved is the node's file, once that has another address than it runs with.
	moved atomic.Pointer[config.Node]
}

// gossipRoster lists each node once for every address at which it may gossip.
func (s *server) gossipRoster() []cluster.Node {
	roster, hints := s.roster(), s.file.Roster
	if told := s.liveness.told.Load(); told != nil {
		hints = slices.Concat(hints, *told)
	}
	listed := make(map[cluster.NodeName]string, len(roster))
	for _, n := range roster {
		listed[n.Name] = n.Gossip
	}
	roster = slices.Clip(roster)
	for _, hint := range hints {
		if addr, ok := listed[hint.Name]; ok && addr != hint.Gossip {
			roster = append(roster, hint)
		}
	}
	return roster
}

func (s *server) serveReaddress(ctx context.Context, c *wire.Caller, req *wire.Addresses) (*wire.None, error) {
	// This changes the map in the end, so any revocation within reach must count.
	s.askAllForMaps(ctx)
	m := s.store.Map()
	if err := checkUnrevoked(m, c.Identity); err != nil {
		return nil, err
	}
	if m != nil && m.Epoch > c.Epoch {
		return nil, wire.Outdated(m)
	}
	if err := (&cluster.Map{Nodes: req.Roster}).Check(); err != nil {
		return nil, err
	}
	own := slices.IndexFunc(req.Roster, func(n cluster.Node) bool { return n.Name == s.name })
	if own >= 0 && slices.Contains(req.Moved, s.name) {
		if err := s.moveTo(req.Roster[own], req.Roster); err != nil {
			return nil, err
		}
	} else {
		others := slices.DeleteFunc(slices.Clone(req.Roster), func(n cluster.Node) bool { return n.Name == s.name })
		s.saveAddresses(others)
	}
	s.liveness.told.Store(&req.Roster)
	for _, n := range req.Roster {
		if n.Name != s.name {
			s.peers.OverrideAddress(n.Name, n.Addr)
		}
	}
	s.wakeMembership.Notify()
	return &wire.None{}, nil
}

// saveAddresses lets the node find the others also after it has lost its disk.
func (s *server) saveAddresses(roster []cluster.Node) {
	if err := config.UpdateAddresses(s.File, s.file.Cluster, roster); err != nil {
		s.Log.Warn("the node's file keeps its old addresses", "error", err)
	}
}

// moveTo gives the node an address that it will also have after a restart. The
// node enters it in the map itself, as it does any that it starts with.
func (s *server) moveTo(to cluster.Node, roster []cluster.Node) error {
	if to.Addr == s.Advertise && to.Gossip == s.GossipAdvertise {
		s.saveAddresses(roster)
		return nil
	}
	refuse := func(why string) error {
		return errkind.Invalid.Errorf("%s %s; start it with --advertise %s --gossip-advertise %s", s.name, why, to.Addr, to.Gossip)
	}
	filed := s.file.Self()
	switch {
	case s.Advertise != filed.Addr && s.Advertise != to.Addr, s.GossipAdvertise != filed.Gossip && s.GossipAdvertise != to.Gossip:
		return refuse("was started with flags that give it another address")
	case s.Listen == s.Advertise && !sameSocket(s.Listen, to.Addr):
		return refuse("binds its old address, and would need --listen to keep doing so")
	}
	if err := config.UpdateAddresses(s.File, s.file.Cluster, roster); err != nil {
		return refuse("cannot keep the address in its file (" + err.Error() + ")")
	}
	s.Log.Info("an admin gave this node another address", "addr", to.Addr, "gossip", to.Gossip)
	s.liveness.moved.Store(s.file.WithAddresses(roster))
	s.stop() // whoever supervises the server opens it again
	return nil
}

func sameSocket(a, b string) bool {
	if a == b {
		return true
	}
	x, errX := net.ResolveTCPAddr("tcp", a)
	y, errY := net.ResolveTCPAddr("tcp", b)
	return errX == nil && errY == nil && x.IP.Equal(y.IP) && x.Port == y.Port
}

// nextConfig returns what the server is to be opened with next.
func (s *server) nextConfig() (Config, *config.Node) {
	c, file := s.Config, s.liveness.moved.Load()
	if file == nil {
		return c, s.file
	}
	self := file.Self()
	if c.GossipListen == c.GossipAdvertise {
		c.GossipListen = self.Gossip
	}
	c.Advertise, c.GossipAdvertise = self.Addr, self.Gossip
	return c, file
}
