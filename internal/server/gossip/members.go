package gossip

import (
	"log/slog"
	"net/netip"
	"strings"
	"sync"

	"github.com/hashicorp/memberlist"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
)

// memberName puts the address into the name that memberlist knows a node by.
// memberlist refuses a new address for a name until the old one is declared
// dead; this way a node that moved is a new member, and is seen at once.
func memberName(node cluster.NodeName, addr netip.AddrPort) string {
	return string(node) + "@" + addr.String()
}

func splitMemberName(member string) (node cluster.NodeName, addr string) {
	name, addr, _ := strings.Cut(member, "@")
	return cluster.NodeName(name), addr
}

// members is the list of live nodes, built from memberlist's events. memberlist's own list
// is of no use: it may not be read from an event, and it changes under its reader.
type members struct {
	self    cluster.NodeName
	log     *slog.Logger
	changed wait.Signal

	mu      sync.Mutex
	own     Meta
	peers   map[cluster.NodeName]map[string]Meta // by address; no inner map is empty
	current *listener                            // the only one whose events count
}

func newMembers(config Config) *members {
	return &members{
		self: config.Self, own: config.Meta, log: config.Log,
		changed: wait.NewSignal(),
		peers:   map[cluster.NodeName]map[string]Meta{},
	}
}

func (m *members) alive() map[cluster.NodeName]Meta {
	m.mu.Lock()
	defer m.mu.Unlock()
	alive := make(map[cluster.NodeName]Meta, len(m.peers)+1)
	alive[m.self] = m.own
	for node, addrs := range m.peers {
		for _, meta := range addrs {
			// Until a former address is found dead, the meta with the later epoch wins.
			if meta.Epoch >= alive[node].Epoch {
				alive[node] = meta
			}
		}
	}
	return alive
}

func (m *members) setOwn(meta Meta) (changed bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.own == meta {
		return false
	}
	m.own = meta
	m.changed.Notify()
	return true
}

// A listener takes the events of one memberlist. Those do not end with it: its
// suspicions still time out after it has been shut down.
type listener struct{ *members }

func (m *members) newListener() *listener {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.current = &listener{m}
	return m.current
}

// forget empties the list, and ignores the current listener's events from now on.
func (m *members) forget() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.current = nil
	clear(m.peers)
	m.changed.Notify()
}

func (l *listener) NotifyJoin(n *memberlist.Node) { l.NotifyUpdate(n) }

func (l *listener) NotifyUpdate(n *memberlist.Node) {
	node, addr := splitMemberName(n.Name)
	l.mu.Lock()
	defer l.mu.Unlock()
	if node == l.self || l != l.current {
		return
	}
	if addrs := l.peers[node]; addrs == nil {
		l.peers[node] = map[string]Meta{}
		l.log.Info("a node is up", "peer", node, "addr", addr)
	} else if _, known := addrs[addr]; !known {
		l.log.Info("a node is up at another address", "peer", node, "addr", addr)
	}
	l.peers[node][addr] = decodeMeta(n.Meta)
	l.changed.Notify()
}

func (l *listener) NotifyLeave(n *memberlist.Node) {
	node, addr := splitMemberName(n.Name)
	l.mu.Lock()
	defer l.mu.Unlock()
	if node == l.self || l != l.current {
		return
	}
	delete(l.peers[node], addr)
	if len(l.peers[node]) == 0 {
		delete(l.peers, node)
		l.log.Info("a node is down", "peer", node)
	}
	l.changed.Notify()
}

func (m *members) NodeMeta(int) []byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.own.encode()
}

// The rest of memberlist.Delegate is for an application's own messages, and there are none.

func (*members) NotifyMsg([]byte)                {}
func (*members) GetBroadcasts(_, _ int) [][]byte { return nil }
func (*members) LocalState(bool) []byte          { return nil }
func (*members) MergeRemoteState([]byte, bool)   {}
