package heal

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// maxParallel bounds the objects that are looked at or worked on together.
const maxParallel = 16

// forEachParallel calls do for 0 to n − 1, some at a time. The calls start in that order.
func forEachParallel(n int, do func(i int)) {
	var group errgroup.Group
	group.SetLimit(maxParallel)
	for i := range n {
		group.Go(func() error {
			do(i)
			return nil
		})
	}
	_ = group.Wait() // nothing returns an error
}

// askAll asks every node under one map, and asks again if the map has changed meanwhile.
func askAll[Req, Reply any](ctx context.Context, p *peers.Peers, bucket cluster.BucketID, route wire.Route[Req, Reply], req *Req) (*cluster.Map, map[cluster.NodeName]*Reply, peers.Failures, error) {
	for {
		m := p.Map()
		if m.Bucket(bucket) == nil {
			return nil, nil, nil, errkind.NotFound.Errorf("the bucket has been removed; see strew bucket ls")
		}
		var failures peers.Failures
		nodes := m.Names()
		replies := map[cluster.NodeName]*Reply{}
		for i, answer := range peers.AskAll(ctx, p, p.Timing.IdleTimeout, nodes, route, m.Epoch, req) {
			if answer.Err != nil {
				failures.Add(nodes[i], answer.Err)
			} else {
				replies[nodes[i]] = answer.Reply
			}
		}
		if ctx.Err() != nil || p.Map() == m {
			return m, replies, failures, context.Cause(ctx)
		}
	}
}
