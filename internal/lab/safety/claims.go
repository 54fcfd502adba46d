package safety

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
)

// claims keeps two faults from working on one node at once.
type claims struct {
	mu    sync.Mutex
	taken map[cluster.NodeName]bool
}

// take claims up to limit of the candidates that are free, at random.
func (c *claims) take(rng *rand.Rand, candidates []cluster.NodeName, limit int) (nodes []cluster.NodeName) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.taken == nil {
		c.taken = map[cluster.NodeName]bool{}
	}
	for _, i := range rng.Perm(len(candidates)) {
		if node := candidates[i]; !c.taken[node] && len(nodes) < limit {
			c.taken[node], nodes = true, append(nodes, node)
		}
	}
	slices.Sort(nodes)
	return nodes
}

// await claims one node as soon as it is free.
func (c *claims) await(ctx context.Context, node cluster.NodeName) error {
	for rng := rand.New(rand.NewPCG(0, 0)); c.take(rng, []cluster.NodeName{node}, 1) == nil; {
		if err := wait.Sleep(ctx, 100*time.Millisecond); err != nil {
			return err
		}
	}
	return nil
}

// awaitAll claims each of the nodes as soon as it is free. If it fails, it has none.
func (c *claims) awaitAll(ctx context.Context, nodes []cluster.NodeName) error {
	for i, node := range nodes {
		if err := c.await(ctx, node); err != nil {
			c.release(nodes[:i]...)
			return err
		}
	}
	return nil
}

func (c *claims) release(nodes ...cluster.NodeName) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, node := range nodes {
		delete(c.taken, node)
	}
}
