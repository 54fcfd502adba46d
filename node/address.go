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
// must work before the map has it. Until then, requests go to the address that a
// node gives in gossip, or that an admin has given for it. A wrong address can only
// make requests fail, since TLS proves who answers.

// addresses is what an admin has said of where the nodes are.
type addresses struct {
	// fromAdmin is the roster in the last readdress request.
	fromAdmin atomic.Pointer[[]cluster.Node]
	// movedFile is the node's file, once that has another address than the server runs with.
	movedFile atomic.Pointer[config.Node]
}

// gossipRoster lists each node once for every address at which it may gossip.
func (s *server) gossipRoster() []cluster.Node {
	roster := s.roster()
	hints := s.file.Roster
	if fromAdmin := s.addresses.fromAdmin.Load(); fromAdmin != nil {
		hints = slices.Concat(hints, *fromAdmin)
	}
	listed := make(map[cluster.NodeName]string, len(roster))
	for _, n := range roster {
		listed[n.Name] = n.Gossip
	}
	roster = slices.Clip(roster) // so that append does not write to the shared map
	for _, hint := range hints {
		if addr, ok := listed[hint.Name]; ok && addr != hint.Gossip {
			roster = append(roster, hint)
		}
	}
	return roster
}

// serveReaddress takes a roster with new addresses from an admin.
func (s *server) serveReaddress(ctx context.Context, c *wire.Caller, req *wire.Addresses) (*wire.None, error) {
	// This leads to a change of the map, so a revocation that any reachable node knows must count.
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
	isSelf := func(n cluster.Node) bool { return n.Name == s.name }
	self := slices.IndexFunc(req.Roster, isSelf)
	if self >= 0 && slices.Contains(req.Moved, s.name) {
		if err := s.moveTo(req.Roster[self], req.Roster); err != nil {
			return nil, err
		}
	} else {
		others := slices.DeleteFunc(slices.Clone(req.Roster), isSelf)
		s.saveAddresses(others)
	}
	s.addresses.fromAdmin.Store(&req.Roster)
	for _, n := range req.Roster {
		if !isSelf(n) {
			s.peers.OverrideAddress(n.Name, n.Addr)
		}
	}
	s.wakeMembership.Notify()
	return &wire.None{}, nil
}

// saveAddresses writes addresses to the node's file, so that the node finds the others
// even after it has lost its disk.
func (s *server) saveAddresses(roster []cluster.Node) {
	if err := config.UpdateAddresses(s.File, s.file.Cluster, roster); err != nil {
		s.Log.Warn("the node's file keeps its old addresses", "error", err)
	}
}

// moveTo gives the node a new address, unless a restart would undo that or could not
// listen. The node enters the address in the map itself, as it does any that it starts with.
func (s *server) moveTo(to cluster.Node, roster []cluster.Node) error {
	if to.Addr == s.Advertise && to.Gossip == s.GossipAdvertise {
		s.saveAddresses(roster)
		return nil
	}
	refuse := func(why string) error {
		return errkind.Invalid.Errorf("%s %s; start it with --advertise %s --gossip-advertise %s", s.name, why, to.Addr, to.Gossip)
	}
	// An advertised address that is not the file's came from a flag, which would win again.
	inFile := s.file.Self()
	addrConflicts := s.Advertise != inFile.Addr && s.Advertise != to.Addr
	gossipConflicts := s.GossipAdvertise != inFile.Gossip && s.GossipAdvertise != to.Gossip
	if addrConflicts || gossipConflicts {
		return refuse("was started with flags that give it another address")
	}
	if s.Listen == s.Advertise && !sameSocket(s.Listen, to.Addr) {
		return refuse("binds its old address, and would need --listen to keep doing so")
	}
	if err := config.UpdateAddresses(s.File, s.file.Cluster, roster); err != nil {
		return refuse("cannot keep the address in its file (" + err.Error() + ")")
	}
	s.Log.Info("an admin gave this node another address", "addr", to.Addr, "gossip", to.Gossip)
	s.addresses.movedFile.Store(s.file.WithAddresses(roster))
	s.stop() // supervise opens the server again, with nextConfig
	return nil
}

// sameSocket reports whether two host:port addresses resolve to the same one.
func sameSocket(a, b string) bool {
	if a == b {
		return true
	}
	x, errX := net.ResolveTCPAddr("tcp", a)
	y, errY := net.ResolveTCPAddr("tcp", b)
	return errX == nil && errY == nil && x.IP.Equal(y.IP) && x.Port == y.Port
}

// nextConfig returns what the server is to be opened with next. That differs from what
// it runs with only after moveTo.
func (s *server) nextConfig() (Config, *config.Node) {
	c := s.Config
	file := s.addresses.movedFile.Load()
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
