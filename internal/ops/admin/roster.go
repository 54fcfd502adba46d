package admin

import (
	"context"
	"errors"
	"slices"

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
	next, err := c.edit(p.Map(), false)
	if err != nil || next == nil {
		return err
	}
	return next.Check()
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
		if err == nil {
			err = status.refuseLiving(c.Remove)
		}
		if err == nil {
			losses, err = lossesWithout(ctx, p, c.Remove)
		}
		if err != nil {
			return nil, err
		}
	}
	proposed := false
	return losses, change(ctx, p, func(m *cluster.Map) (*cluster.Map, error) {
		next, err := c.edit(m, proposed)
		proposed = proposed || next != nil
		return next, err
	})
}

func (s *Status) refuseLiving(destroyed []cluster.NodeName) error {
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

// made reports whether m shows the change.
func (c RosterChange) made(m *cluster.Map, proposed bool) bool {
	for _, n := range c.Add {
		if have := m.Node(n.Name); have == nil || have.Addr != n.Addr || have.Role != cluster.Active {
			return false
		}
	}
	for _, name := range c.Remove {
		if have := m.Node(name); have == nil && !proposed || have != nil && have.Role != c.role() && have.Role != cluster.Destroyed {
			return false
		}
	}
	return proposed || m.Moving()
}

func (c RosterChange) edit(m *cluster.Map, proposed bool) (*cluster.Map, error) {
	if len(c.Add)+len(c.Remove) == 0 {
		return nil, errkind.Invalid.Errorf("the change names no node; name at least one")
	}
	if c.made(m, proposed) {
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
	// Declaring nodes destroyed, and adding room for the seats of leaving ones,
	// are what a change that is stuck may need.
	rescues := len(c.Remove) > 0 && c.Destroyed || len(c.Remove) == 0 && m.Previous == nil && len(m.Active()) < len(m.Nodes)
	if m.Moving() && !rescues {
		return nil, errBusy
	}
	left := len(next.Active())
	for _, b := range next.Buckets {
		if b.Migrating && len(c.Remove) > 0 && !c.Destroyed {
			return nil, errkind.Condition.Errorf("objects of bucket %s may still follow an earlier plan, which may take more nodes; finish that first with strew bucket set %[1]s", b.Name)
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

// awaitNode returns the store ID of a node that is not in the roster yet, once it
// answers with this cluster's certificate and has the map.
func awaitNode(ctx context.Context, p *peers.Peers, n cluster.Node) (cluster.StoreID, error) {
	p.AddAddress(config.Seed{Name: n.Name, Addr: n.Addr})
	for {
		status, err := peers.Call(ctx, p, n.Name, wire.Status, p.Map().Epoch, &wire.None{})
		switch {
		case err == nil && status.Epoch > 0:
			return status.Store, nil
		case peers.RefusedByTLS(err) || errors.Is(err, errkind.Denied):
			return 0, errkind.Invalid.Errorf("what answers at %s is not this cluster's %s (%w); start it with the file that was written for it", n.Addr, n.Name, err)
		}
		if err := wait.Sleep(ctx, p.Timing.StragglerWait/10); err != nil {
			return 0, errkind.Unavailable.Errorf("%s did not answer at %s, and nothing has changed: %w", n.Name, n.Addr, err)
		}
	}
}
