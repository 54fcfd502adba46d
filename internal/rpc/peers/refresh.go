package peers

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
)

// maxAsked bounds the nodes that one refresh turns to.
const maxAsked = 16

// Map returns the latest map that has been seen.
func (p *Peers) Map() *cluster.Map { return p.current.Load() }

func (p *Peers) epoch() cluster.Epoch {
	if m := p.Map(); m != nil {
		return m.Epoch
	}
	return 0
}

// Adopt takes m if it is later than the current map.
func (p *Peers) Adopt(m *cluster.Map) error {
	for {
		old := p.Map()
		switch {
		case m.Cluster != p.Identity.Cluster || old != nil && old.Origin != m.Origin:
			return errors.New("its map is that of another cluster")
		case old != nil && (m.Epoch <= old.Epoch || m.Generation < old.Generation):
			return nil
		case p.current.CompareAndSwap(old, m):
			if p.adopted != nil {
				p.adopted(m)
			}
			return nil
		}
	}
}

func (p *Peers) adoptEncoded(data []byte) error {
	m, err := cluster.Decode(data)
	if err != nil {
		return err
	}
	return p.Adopt(m)
}

// AskMap asks one node for its map, and takes its hints on who is alive.
func (p *Peers) AskMap(ctx context.Context, node cluster.NodeName) (*wire.MapReply, error) {
	first := p.Map() == nil
	reply, err := Call(ctx, p, node, wire.Map, p.epoch(), &wire.None{})
	if err == nil && reply.Map != nil {
		err = p.adoptEncoded(reply.Map)
	}
	if err != nil {
		return nil, err
	}
	if first { // later on, our own experience is the better guide
		for _, down := range reply.Down {
			p.demote(down, failing)
		}
	}
	p.SetAway(reply.Away)
	return reply, nil
}

// SetAway notes which nodes have been down for so long that their seats move.
func (p *Peers) SetAway(nodes []cluster.NodeName) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.away = nodes
}

// Away returns what was last given to SetAway, or heard from a node.
func (p *Peers) Away() []cluster.NodeName {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.away
}

// known returns the nodes of the map and the seeds, in random order.
func (p *Peers) known() (nodes []cluster.NodeName) {
	if m := p.Map(); m != nil {
		nodes = m.Names()
	}
	p.mu.Lock()
	for _, seed := range p.seeds {
		if !slices.Contains(nodes, seed.Name) {
			nodes = append(nodes, seed.Name)
		}
	}
	p.mu.Unlock()
	rand.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	return nodes
}

// Refresh looks for a map later than m among the nodes that answer promptly,
// and reports whether there is one.
func (p *Peers) Refresh(ctx context.Context, m *cluster.Map) bool {
	p.refresh(ctx, m)
	return p.Map() != m
}

// refresh reports whether any node answered.
func (p *Peers) refresh(ctx context.Context, m *cluster.Map) (heard bool) {
	if p.Map() != m {
		return true
	}
	began, patience := time.Now(), p.Timing.StragglerWait+p.lossTime()
	overdue := time.NewTimer(patience)
	defer overdue.Stop()
	nodes := p.known()
	order := p.Order(nodes)
	answered, waitingFor := make(chan bool, maxAsked), 0
	for _, i := range order[:min(len(order), maxAsked)] {
		awaited := !p.Stalled(nodes[i])
		if awaited {
			waitingFor++
		}
		p.Go(func(ctx context.Context) {
			if reply, err := p.AskMap(ctx, nodes[i]); awaited {
				answered <- err == nil && reply.Epoch > 0
			}
		})
	}
	for waitingFor > 0 && p.Map() == m && ctx.Err() == nil {
		select {
		case ok := <-answered:
			heard = heard || ok
			waitingFor--
		case <-overdue.C:
			left := patience - time.Since(p.excused(began, p.congestedAt()))
			if left <= 0 || heard {
				return heard || p.Map() != m
			}
			overdue.Reset(left)
		case <-ctx.Done():
		}
	}
	return heard || p.Map() != m
}

// watch asks some node for the map now and then. A client that lay idle while all
// the nodes that it knew were replaced would otherwise have nobody left to ask.
func (p *Peers) watch(ctx context.Context) {
	for wait.Sleep(ctx, 2*p.Timing.IdleTimeout) == nil {
		nodes := p.known()
		_, _ = p.AskMap(ctx, nodes[p.Order(nodes)[0]]) // the next round asks another
	}
}

// Bucket returns the named bucket and the map that it is in.
func (p *Peers) Bucket(ctx context.Context, name cluster.BucketName) (*cluster.Map, *cluster.Bucket, error) {
	for m := p.Map(); ; m = p.Map() {
		if b := m.BucketNamed(name); b != nil {
			return m, b, nil
		}
		if !p.refresh(ctx, m) {
			return nil, nil, errkind.Unavailable.Errorf("no node answered whether there is a bucket %q; see strew status", name)
		}
		if p.Map() == m {
			return nil, nil, errkind.NotFound.Errorf("there is no bucket %q; see strew bucket ls", name)
		}
	}
}

// firstMap gets a map from any of the seeds.
func (p *Peers) firstMap(ctx context.Context) error {
	nodes := p.known()
	var (
		unformed int
		emptied  []cluster.NodeName // they have been in the cluster, and have no map
	)
	ok, failures := HedgedRequest[wire.MapReply]{
		Nodes: nodes,
		Ask:   func(ctx context.Context, i int) (*wire.MapReply, error) { return p.AskMap(ctx, nodes[i]) },
		Take: func(i int, reply *wire.MapReply) {
			unformed++
			if reply.Joined {
				emptied = append(emptied, nodes[i])
			}
		},
		Enough: func(hoped func(int) bool) bool {
			for i := range nodes {
				if hoped(i) {
					return true
				}
			}
			return p.Map() != nil
		},
	}.Run(ctx, p)
	switch {
	case ok:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case len(emptied) > 0:
		return failures.Err(fmt.Sprintf("the cluster has not formed again: the data directories of %s are empty, and no node that answers has the map; mount their disks and start them again", List(emptied)))
	case unformed > 0:
		return failures.Err("the cluster has not formed yet, which takes all of its nodes once")
	}
	for node, err := range failures {
		if RefusedByTLS(err) {
			return errkind.Denied.Errorf("%s and this config do not accept each other's certificate (%w); use a current config that was made for this cluster", node, err)
		}
	}
	if err := failures.Err(""); !errors.Is(err, errkind.Unavailable) {
		return err
	}
	return errkind.Unavailable.Wrap(fmt.Errorf("none of the config's nodes answered (%s); start them, or run strew local up for a local cluster", failures))
}

// RefusedByTLS reports whether either side did not accept the other's certificate.
func RefusedByTLS(err error) bool {
	_, ours := errors.AsType[*tls.CertificateVerificationError](err)
	op, ok := errors.AsType[*net.OpError](err)
	return ours || ok && op.Op == "remote error"
}
