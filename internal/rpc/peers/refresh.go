package peers

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
)

// maxRefreshNodes bounds the nodes that one refresh asks, so that its cost does not
// grow with the cluster.
const maxRefreshNodes = 16

// Map returns the latest map that has been seen, or nil if there is none.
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
		foreign := m.Cluster != p.Identity.Cluster || (old != nil && old.Origin != m.Origin)
		if foreign {
			return errors.New("its map is that of another cluster")
		}
		later := old == nil || (m.Epoch > old.Epoch && m.Generation >= old.Generation)
		if !later {
			return nil
		}
		if !p.current.CompareAndSwap(old, m) {
			continue // another map was adopted meanwhile
		}
		if p.onAdopt != nil {
			p.onAdopt(m)
		}
		return nil
	}
}

func (p *Peers) adoptEncoded(data []byte) error {
	m, err := cluster.Decode(data)
	if err != nil {
		return err
	}
	return p.Adopt(m)
}

// AskMap asks one node for its map, adopts it, and takes the node's hints on who is alive.
func (p *Peers) AskMap(ctx context.Context, node cluster.NodeName) (*wire.MapReply, error) {
	hadNoMap := p.Map() == nil
	reply, err := Call(ctx, p, node, wire.Map, p.epoch(), &wire.None{})
	if err != nil {
		return nil, err
	}
	if reply.Map != nil {
		if err := p.adoptEncoded(reply.Map); err != nil {
			return nil, err
		}
	}
	if hadNoMap { // later on, our own calls are the better guide
		for _, down := range reply.Down {
			p.demote(down, failing)
		}
	}
	p.SetAway(reply.Away)
	return reply, nil
}

// knownNodes returns the nodes of the map and the seeds, in random order.
func (p *Peers) knownNodes() (nodes []cluster.NodeName) {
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

// refresh waits until there is a map later than m, the nodes have answered, or time is
// up. It reports whether there is a later map, or any node that has a map answered.
func (p *Peers) refresh(ctx context.Context, m *cluster.Map) (heard bool) {
	if p.Map() != m {
		return true
	}
	began := time.Now()
	timeout := p.Timing.StragglerWait + p.packetLossWait()
	timer := time.NewTimer(timeout)
	defer timer.Stop()

	answers, pending := p.askForMaps()
	for pending > 0 && p.Map() == m && ctx.Err() == nil {
		select {
		case hasMap := <-answers:
			heard = heard || hasMap
			pending--
		case <-timer.C:
			// Congestion extends the wait, but only for a first answer.
			left := timeout - time.Since(p.congestionEnd(began, p.congestedAt()))
			if left <= 0 || heard {
				return heard || p.Map() != m
			}
			timer.Reset(left)
		case <-ctx.Done():
		}
	}
	return heard || p.Map() != m
}

// askForMaps starts AskMap on the healthiest nodes, and returns how many results will
// come. Each says whether a node answered and has a map. Stalled nodes are asked too,
// but give no result, so that nobody waits for them.
func (p *Peers) askForMaps() (results <-chan bool, count int) {
	nodes := p.knownNodes()
	order := p.Order(nodes)
	hasMap := make(chan bool, maxRefreshNodes)
	for _, i := range order[:min(len(order), maxRefreshNodes)] {
		givesResult := !p.Stalled(nodes[i])
		if givesResult {
			count++
		}
		p.Go(func(ctx context.Context) {
			reply, err := p.AskMap(ctx, nodes[i])
			if givesResult {
				hasMap <- err == nil && reply.Epoch > 0
			}
		})
	}
	return hasMap, count
}

// Bucket returns the named bucket and the map that it is in. Before it says that there
// is no such bucket, it looks for a later map.
func (p *Peers) Bucket(ctx context.Context, name cluster.BucketName) (*cluster.Map, *cluster.Bucket, error) {
	for {
		m := p.Map()
		if b := m.BucketNamed(name); b != nil {
			return m, b, nil
		}
		heard := p.refresh(ctx, m)
		if !heard {
			return nil, nil, errkind.Unavailable.Errorf("no node answered whether there is a bucket %q; see strew status", name)
		}
		if p.Map() == m {
			return nil, nil, errkind.NotFound.Errorf("there is no bucket %q; see strew bucket ls", name)
		}
	}
}
