package fakenodes

import (
	"errors"
	"net/http"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/wire"
)

// A node is what one replica and holder keeps.
type node struct {
	state    register.State
	holdings map[format.Holding]map[uint32][]byte // the chunks, by index
	lease    register.Ballot                      // the highest of any put
	filling  bool
}

func (c *Cluster) serve(req request) answer {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := c.nodes[req.node]
	switch req.op {
	case getMap:
		return respond(http.StatusOK, &wire.MapReply{Epoch: c.current.Epoch, Map: c.current.Encode()})
	case Settle: // a real replica would run a round first
		return respond(http.StatusOK, &n.state.Value)
	case Put:
		put, _ := decode[wire.PutRequest](req.frame)
		return respond(http.StatusOK, n.put(put))
	case Fetch:
		fetch, _ := decode[wire.SpansRequest](req.frame)
		return respond(http.StatusOK, n.fetch(fetch))
	case Query, Prepare, Accept, Mark:
		step, epoch := decode[wire.StepRequest](req.frame)
		if epoch != c.current.Epoch {
			problem, _ := errors.AsType[*wire.Problem](wire.Outdated(c.current))
			return respond(http.StatusServiceUnavailable, problem)
		}
		return respond(http.StatusOK, n.step(step.Request))
	default:
		panic("fake nodes do not serve " + req.op)
	}
}

func (n *node) step(req register.Request) *register.Reply {
	next, _, reply := register.Step(n.state, register.Ballot{}, req)
	n.state = next
	return &reply
}

func (n *node) put(req *wire.PutRequest) *wire.PutReply {
	n.lease = register.Max(n.lease, req.Lease)
	reply := &wire.PutReply{Term: LeaseTerm, Filling: n.filling}
	chunks := req.Chunks
	for _, span := range req.Spans {
		if n.holdings[span.Holding] == nil {
			n.holdings[span.Holding] = map[uint32][]byte{}
		}
		for i := range span.Count {
			n.holdings[span.Holding][span.First+i] = chunks[i]
		}
		chunks = chunks[span.Count:]
		reply.Held = append(reply.Held, uint32(len(n.holdings[span.Holding])))
	}
	return reply
}

func (n *node) fetch(req *wire.SpansRequest) *wire.FetchReply {
	reply := new(wire.FetchReply)
	for _, span := range req.Spans {
		for i := range span.Count {
			reply.Chunks = append(reply.Chunks, n.holdings[span.Holding][span.First+i])
		}
	}
	return reply
}

// The methods below reach into a node directly. They take no time and are not logged.

// Step applies a request to a replica, as if another client had sent it.
func (c *Cluster) Step(name cluster.NodeName, req register.Request) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.nodes[name].step(req)
}

// State returns what a replica keeps.
func (c *Cluster) State(name cluster.NodeName) register.State {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.nodes[name].state
}

// Lease returns the highest lease that a holder has been sent.
func (c *Cluster) Lease(name cluster.NodeName) register.Ballot {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.nodes[name].lease
}

// Seats returns the seats of which a holder has anything.
func (c *Cluster) Seats(name cluster.NodeName) []int {
	c.mu.Lock()
	defer c.mu.Unlock()
	var seats []int
	for holding := range c.nodes[name].holdings {
		seats = append(seats, int(holding.Seat))
	}
	slices.Sort(seats)
	return slices.Compact(seats)
}

// Erase removes all the holdings of these nodes, as a collector would.
func (c *Cluster) Erase(names ...cluster.NodeName) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, name := range names {
		clear(c.nodes[name].holdings)
	}
}

// Corrupt flips a bit in every chunk of these nodes.
func (c *Cluster) Corrupt(names ...cluster.NodeName) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, name := range names {
		for _, chunks := range c.nodes[name].holdings {
			for _, chunk := range chunks {
				chunk[0] ^= 1
			}
		}
	}
}

// SetFilling has these holders say that their stores are being refilled.
func (c *Cluster) SetFilling(names ...cluster.NodeName) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, name := range names {
		c.nodes[name].filling = true
	}
}
