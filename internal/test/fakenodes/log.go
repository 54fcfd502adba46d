package fakenodes

import (
	"slices"
	"strings"

	"github.com/strew/strew/internal/model/cluster"
)

// Received lists the requests that were sent to a node, as in "prepare accept mark".
func (c *Cluster) Received(node cluster.NodeName) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	var ops []string
	for _, req := range c.log {
		if req.node == node {
			ops = append(ops, string(req.op))
		}
	}
	return strings.Join(ops, " ")
}

// Asked returns the node of each request of one kind, sorted by name.
func (c *Cluster) Asked(op Op) []cluster.NodeName {
	c.mu.Lock()
	defer c.mu.Unlock()
	var nodes []cluster.NodeName
	for _, req := range c.log {
		if req.op == op {
			nodes = append(nodes, req.node)
		}
	}
	slices.Sort(nodes)
	return nodes
}

// ClearLog forgets the requests so far.
func (c *Cluster) ClearLog() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.log = nil
}
