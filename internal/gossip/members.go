package gossip

import (
	"log/slog"
	"net/netip"
	"strings"
	"sync"

	"github.com/hashicorp/memberlist"

	"github.com/strew/strew/internal/cluster"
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

// members copies memberlist's events, because its own list may not be read from
// an event and changes under its reader.
type members struct {
	self    cluster.NodeName
	log     *slog.Logger
	changed chan struct{}

	mu    sync.Mutex
	own   Meta
	peers map[cluster.NodeName]map[string]Meta // by address; no inner map is empty
}

func newMembers(config Config) *members {
	return &members{
		self: config.Self, own: config.Meta, log: config.Log,
		changed: make(chan struct{}, 1),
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
			// Until a former address is found dead, the later epoch speaks.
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
	signal(m.changed)
	return true
}

func (m *members) NotifyJoin(n *memberlist.Node) { m.NotifyUpdate(n) }

func (m *members) NotifyUpdate(n *memberlist.Node) {
	node, addr := splitMemberName(n.Name)
	if node == m.self {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.peers[node] == nil {
		m.peers[node] = map[string]Meta{}
		m.log.Info("a node is up", "peer", node, "addr", addr)
	}
	m.peers[node][addr] = decodeMeta(n.Meta)
	signal(m.changed)
}

func (m *members) NotifyLeave(n *memberlist.Node) {
	node, addr := splitMemberName(n.Name)
	if node == m.self {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.peers[node], addr)
	if len(m.peers[node]) == 0 {
		delete(m.peers, node)
		m.log.Info("a node is down", "peer", node)
	}
	signal(m.changed)
}

func (m *members) NodeMeta(int) []byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.own.encode()
}

// The rest of memberlist.Delegate carries messages of one's own, and there are none.

func (*members) NotifyMsg([]byte)                {}
func (*members) GetBroadcasts(_, _ int) [][]byte { return nil }
func (*members) LocalState(bool) []byte          { return nil }
func (*members) MergeRemoteState([]byte, bool)   {}
