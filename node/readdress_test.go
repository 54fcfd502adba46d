package node_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/node"
)

// readdress runs with a config that has only the first addresses.
func (m *moving) readdress(moved ...cluster.Node) error {
	p, err := admin.Readdress(m.t.Context(), m.Settings("admin"), *m.config(m.Roster()), moved)
	if err == nil {
		p.Close()
	}
	return err
}

// withoutFlags sets only what the rig needs to open the node's gossip port.
func withoutFlags(c *node.Config, at cluster.Node) { c.GossipAdvertise = at.Gossip }

func TestAllNodesAreReaddressedAtOnceAndForGood(t *testing.T) {
	for what, start := range map[string]func(*node.Config, cluster.Node){
		"advertising": advertise,
		"only listening": func(c *node.Config, to cluster.Node) {
			c.Listen, c.GossipAdvertise = to.Addr, to.Gossip
		},
	} {
		t.Run(what, func(t *testing.T) {
			runMoving(t, 3, func(t *testing.T, m *moving) {
				moved := m.elsewhere(3)
				m.restart(moved, start)
				if err := m.readdress(moved...); err != nil {
					t.Fatal(err)
				}
				m.awaitServing(moved)
				m.restart(moved, withoutFlags)
				m.Wipe("node3")
				m.Await(func() error {
					p, err := peers.Connect(t.Context(), m.Settings("admin"), m.config(moved))
					if err != nil {
						return err
					}
					defer p.Close()
					return must.Have(admin.Nodes(t.Context(), p)).Unready()
				})
				m.awaitServing(moved)
			})
		})
	}
}

func TestAReaddressThatCannotWorkChangesNothing(t *testing.T) {
	runMoving(t, 2, func(t *testing.T, m *moving) {
		first, to := m.Roster(), m.elsewhere(1)[0]
		stranger, taken := to, first[1]
		stranger.Name, taken.Name = "node9", "node1"
		for _, c := range []struct {
			moved []cluster.Node
			kind  errkind.Kind
			want  string
		}{
			{[]cluster.Node{to}, errkind.Unavailable, "no answer from node1"},
			{[]cluster.Node{stranger}, errkind.NotFound, `no node "node9"`},
			{[]cluster.Node{to, to}, errkind.Invalid, "named twice"},
			{[]cluster.Node{taken}, errkind.Invalid, "an address of node2"},
		} {
			if err := m.readdress(c.moved...); !errors.Is(err, c.kind) || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		}
		if self := must.Have(config.LoadNode(m.NodeFile("node1"))).Self(); self != first[0] {
			t.Errorf("the file has %+v", self)
		}

		// A flag would undo it at the next start.
		m.restart([]cluster.Node{to}, func(c *node.Config, to cluster.Node) { c.Listen, c.Advertise = to.Addr, "127.9.9.9:7000" })
		if err := m.readdress(to); !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), "--advertise "+to.Addr) {
			t.Errorf("got %v, want it to name the flag", err)
		}
	})
}

func TestARevokedAdminReaddressesNoNode(t *testing.T) {
	expectDenialAfterMissedRevocation(t, func(ctx context.Context, p *peers.Peers, old, _ *cluster.Map) error {
		_, err := peers.Call(ctx, p, "node3", wire.Readdress, old.Epoch, &wire.Addresses{Roster: old.Nodes})
		return err
	})
}

func TestANodeIsAddedAlthoughAllHaveMovedSinceItsFileWasWritten(t *testing.T) {
	runMoving(t, 3, func(t *testing.T, m *moving) {
		moved := m.elsewhere(3)
		for _, n := range moved {
			m.Stop(n.Name)
		}
		newcomer := m.Provision()
		m.restart(moved, advertise)
		must.Succeed(t, m.readdress(moved...))
		m.awaitServing(moved)

		p := must.Have(peers.Connect(t.Context(), m.Settings("admin"), m.config(moved)))
		defer p.Close()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		must.Have(admin.RosterChange{Add: []cluster.Node{newcomer}}.Begin(ctx, p))
		must.Succeed(t, admin.AwaitChange(ctx, p, admin.Watcher{}))
	})
}
