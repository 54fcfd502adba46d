package admin

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A RosterChange adds some nodes and removes others, in one step.
type RosterChange struct {
	Add    []cluster.Node
	Remove []cluster.NodeName
	// Destroyed declares that the nodes to remove are gone for good, so that no
	// quorum waits for them. Such a change may interrupt another.
	Destroyed bool
}

// Check returns the error that Begin would, as far as it can be told before the
// new nodes run.
func (c RosterChange) Check(ctx context.Context, p *peers.Peers) error {
	if err := RequireAdmin(p); err != nil {
		return err
	}
	p.Refresh(ctx, p.Map())
	m := p.Map()
	next, err := c.edit(m, false, p.Now())
	if err != nil || next == nil {
		return err
	}
	if err := next.Check(); err != nil || c.Destroyed { // destroyed nodes are gone, room or not
		return err
	}
	return checkShrunk(ctx, p, m, next)
}

// Begin waits for the new nodes to answer, and starts the change, which the nodes
// then carry through by themselves; see [AwaitChange]. Beginning a change that is
// under way already does nothing. It returns what is lost with destroyed nodes.
func (c RosterChange) Begin(ctx context.Context, p *peers.Peers) ([]Loss, error) {
	if err := c.Check(ctx, p); err != nil {
		return nil, err
	}
	c.Add = slices.Clone(c.Add)
	for i := range c.Add {
		store, err := awaitNode(ctx, p, c.Add[i])
		if err != nil {
			return nil, err
		}
		c.Add[i].Store = store
	}
	var losses []Loss
	if c.Destroyed {
		status, err := Nodes(ctx, p)
		if err != nil {
			return nil, err
		}
		if err := status.checkNoneAnswers(c.Remove); err != nil {
			return nil, err
		}
		if losses, err = lossesWithout(ctx, p, c.Remove); err != nil {
			return nil, err
		}
	}
	proposed := false
	return losses, changeMap(ctx, p, func(m *cluster.Map) (*cluster.Map, error) {
		next, err := c.edit(m, proposed, p.Now())
		proposed = proposed || next != nil
		return next, err
	})
}

// checkNoneAnswers refuses to declare a node destroyed that answers.
func (s *Status) checkNoneAnswers(destroyed []cluster.NodeName) error {
	for _, n := range s.Nodes {
		if n.Alive && slices.Contains(destroyed, n.Name) {
			return errkind.Invalid.Errorf("%s answers, so it is not destroyed; remove it the ordinary way, or stop it for good first", n.Name)
		}
	}
	return nil
}

func (c RosterChange) role() cluster.Role {
	if c.Destroyed {
		return cluster.Destroyed
	}
	return cluster.Leaving
}

// isMade reports whether m shows the change. Proposed says that this call of Begin has
// proposed it, so that it may even have ended, with the removed nodes out of the roster.
func (c RosterChange) isMade(m *cluster.Map, proposed bool) bool {
	for _, n := range c.Add {
		if have := m.Node(n.Name); have == nil || have.Addr != n.Addr || have.Role != cluster.Active {
			return false
		}
	}
	for _, name := range c.Remove {
		have := m.Node(name)
		if have == nil && !proposed {
			return false
		}
		if have != nil && have.Role != c.role() && have.Role != cluster.Destroyed {
			return false
		}
	}
	return proposed || m.Moving()
}

// edit returns the map that begins the change, or nil if m shows it already.
func (c RosterChange) edit(m *cluster.Map, proposed bool, now time.Time) (*cluster.Map, error) {
	if len(c.Add)+len(c.Remove) == 0 {
		return nil, errkind.Invalid.Errorf("the change names no node; name at least one")
	}
	if c.isMade(m, proposed) {
		return nil, nil
	}
	next := m.BeginChange()
	for _, name := range c.Remove {
		n := next.Node(name)
		if n == nil {
			return nil, errkind.NotFound.Errorf("there is no node %q; see strew status", name)
		}
		n.Role = c.role()
	}
	for _, n := range c.Add {
		if next.Node(n.Name) != nil {
			return nil, errkind.Invalid.Errorf("there is a node %s already; give the new one another name", n.Name)
		}
		for _, other := range next.Active() {
			if other.Addr == n.Addr || other.Gossip == n.Gossip {
				return nil, errkind.Invalid.Errorf("%s would have the address of %s; give it another", n.Name, other.Name)
			}
		}
		next.Nodes = append(next.Nodes, n)
	}
	if m.Moving() && !c.mayInterrupt(m) {
		return nil, errBusy
	}
	left := len(next.Active())
	for i := range next.Buckets {
		b := &next.Buckets[i]
		if b.Migrating && len(c.Remove) > 0 && !c.Destroyed {
			if err := m.CheckReshares(); err != nil {
				return nil, errkind.Condition.Errorf("objects of bucket %s may still follow an earlier plan, which may take more nodes, and %s", b.Name, err.Error())
			}
			return nil, errkind.Condition.Errorf("objects of bucket %s may still follow an earlier plan, which may take more nodes; wait until the nodes have migrated them, as strew bucket set %[1]s does", b.Name)
		}
		if err := shrinkAuto(next, b, now); err != nil {
			return nil, err
		}
		if needs := max(b.Plan.N, b.Plan.Replicas); left < needs {
			advice := "add nodes first, or give it a smaller plan with strew bucket set"
			if m.Moving() && c.Destroyed { // both of those may have to wait for the change
				advice = "put a new node in the place of each with strew cluster replace --destroyed"
			}
			return nil, errkind.Invalid.Errorf("that would leave %d nodes, and the plan of bucket %s takes %d; %s", left, b.Name, needs, advice)
		}
	}
	return next, nil
}

// mayInterrupt reports whether c may begin during another change. One that is stuck
// may need nodes declared destroyed, or more room for the seats of leaving nodes.
func (c RosterChange) mayInterrupt(m *cluster.Map) bool {
	if len(c.Remove) > 0 {
		return c.Destroyed
	}
	recordsMoved := m.Previous == nil
	someLeaving := len(m.Active()) < len(m.Nodes)
	return recordsMoved && someLeaving
}

// awaitNode returns the store ID of a node that is not in the roster yet, once it
// answers with this cluster's certificate and has the map. It refuses one that is too old
// for the map's format.
func awaitNode(ctx context.Context, p *peers.Peers, n cluster.Node) (cluster.StoreID, error) {
	p.AddAddress(config.Seed{Name: n.Name, Addr: n.Addr})
	pollPause := p.Timing.StragglerWait / 10
	answers := 0 // without a map
	for {
		m := p.Map()
		reply, err := peers.Call(ctx, p, n.Name, wire.Map, m.Epoch, &wire.None{})
		switch {
		case err == nil && reply.Knows < m.Format:
			return 0, cluster.NodeTooOld(n.Name, m.Format)
		case err == nil && reply.Epoch > 0:
			return reply.Store, nil
		case err == nil:
			const answersPerReminder = 20 // by when a node that can reach the others has the map
			if answers++; answers%answersPerReminder == 0 {
				sendAddresses(ctx, p, n.Name)
			}
		case peers.RefusedByTLS(err) || errors.Is(err, errkind.Denied):
			return 0, errkind.Invalid.Errorf("what answers at %s is not this cluster's %s (%w); start it with the file that was written for it", n.Addr, n.Name, err)
		}
		if err := wait.Sleep(ctx, pollPause); err != nil && answers > 0 {
			return 0, errkind.Unavailable.Errorf("%s answers at %s but has not reached the other nodes, and nothing has changed; see its log: %w", n.Name, n.Addr, err)
		} else if err != nil {
			return 0, errkind.Unavailable.Errorf("%s did not answer at %s, and nothing has changed: %w", n.Name, n.Addr, err)
		}
	}
}

// sendAddresses tells a new node where the others are, as they may all have moved since
// its file was written.
func sendAddresses(ctx context.Context, p *peers.Peers, node cluster.NodeName) {
	p.Refresh(ctx, p.Map())
	m := p.Map()
	_, _ = peers.Call(ctx, p, node, wire.Readdress, m.Epoch, &wire.Addresses{Roster: m.Nodes}) // it is sent again if it fails
}
