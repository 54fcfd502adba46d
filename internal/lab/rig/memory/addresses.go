package memory

import (
	"context"
	"fmt"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
)

// entry returns where the node is. The caller holds Cluster.mu.
func (m *member) entry() cluster.Node {
	if m.moved != nil {
		return *m.moved
	}
	return m.file.Self()
}

// Move has nodes advertise other addresses from their next start on, and returns their
// entries. The addresses are unused ones, or with swap those of each other.
func (c *Cluster) Move(names []cluster.NodeName, swap bool) (moved []cluster.Node, err error) {
	members := make([]*member, len(names))
	for i, name := range names {
		if members[i], err = c.member(name); err != nil {
			return nil, err
		}
	}
	c.net.locked(func() { c.net.redirecting = false })
	c.mu.Lock()
	defer c.mu.Unlock()
	for i, m := range members {
		entry := m.entry()
		if swap {
			next := members[(i+1)%len(members)].entry()
			entry.Addr, entry.Gossip = next.Addr, next.Gossip
		} else {
			ip := fmt.Sprintf("127.2.%d.%d", c.moves/250%250, c.moves%250+1)
			entry.Addr, entry.Gossip = ip+":7000", ip+":7001"
			c.moves++
		}
		moved = append(moved, entry)
	}
	for i, m := range members {
		entry := moved[i]
		m.moved = &entry
	}
	return moved, nil
}

// Readdress runs `strew cluster readdress` as this party.
func (c *Cluster) Readdress(ctx context.Context, party rig.Party, moved []cluster.Node) error {
	p, err := admin.Readdress(ctx, c.Settings(party), *c.clientConfig(c.Admin()), moved)
	if err == nil {
		p.Close()
	}
	return err
}

// RedirectClients has clients reach each node whatever address they have for it, until the next Move.
func (c *Cluster) RedirectClients() {
	c.net.locked(func() { c.net.redirecting = true })
}
