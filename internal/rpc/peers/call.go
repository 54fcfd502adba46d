package peers

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
)

var mapPath = wire.Map.Path()

// Call asks one node. If the node refuses with a later map, that map is adopted.
func Call[Req, Reply any](ctx context.Context, p *Peers, node cluster.NodeName, route wire.Route[Req, Reply], epoch cluster.Epoch, req *Req) (*Reply, error) {
	return CallWithin(ctx, p, p.Timing.IdleTimeout, node, route, epoch, req)
}

// CallWithin is [Call] with an idle timeout of its own, as for a request on which the
// node may work in silence for longer.
func CallWithin[Req, Reply any](ctx context.Context, p *Peers, idleTimeout time.Duration, node cluster.NodeName, route wire.Route[Req, Reply], epoch cluster.Epoch, req *Req) (*Reply, error) {
	l, err := p.link(node)
	if err != nil {
		return nil, err
	}
	if m := p.Map(); m != nil && len(m.Revoked) > 0 {
		ctx = wire.WithRevoked(ctx, m.Revoked)
	}
	path := linkPath{peers: p, link: l}
	began := time.Now()
	reply, err := route.Call(wire.WithPath(ctx, path), l.transport, idleTimeout, epoch, req)

	if errors.Is(err, wire.ErrSilent) {
		// If the node's host vanished without closing its connections, the idle ones are dead too.
		l.closeIdleConnections()
	}
	switch {
	case wire.Answered(err):
		l.setHealth(answering)
		path.noteAnswer(began, route.Path() == mapPath)
	case ctx.Err() != nil:
		// The caller gave up, which says nothing about the node.
	case time.Since(began) >= p.Timing.StragglerWait:
		l.setHealth(stalled)
	default:
		l.setHealth(failing)
	}

	if problem, ok := errors.AsType[*wire.Problem](err); ok && problem.Map != nil {
		if adoptErr := p.adoptEncoded(problem.Map); adoptErr != nil {
			return nil, adoptErr
		}
	}
	return reply, err
}

// An Answer is one node's reply, or why there is none.
type Answer[Reply any] struct {
	Reply *Reply
	Err   error
}

// AskAll asks the nodes at once and returns their answers in the same order. It gives
// up on a node that is silent for idleTimeout beyond what the link accounts for, and
// sooner on one that is known to stall. It is for looking at a cluster, not for quorums.
func AskAll[Req, Reply any](ctx context.Context, p *Peers, idleTimeout time.Duration, nodes []cluster.NodeName, route wire.Route[Req, Reply], epoch cluster.Epoch, req *Req) []Answer[Reply] {
	answers := make([]Answer[Reply], len(nodes))
	var asking sync.WaitGroup
	for i, node := range nodes {
		asking.Go(func() {
			timeout := idleTimeout
			if p.Stalled(node) {
				timeout = min(idleTimeout, p.Timing.stalledNodeTimeout())
			}
			reply, err := CallWithin(ctx, p, timeout, node, route, epoch, req)
			if errors.Is(err, wire.ErrSilent) {
				p.MarkStalled(node) // after a short timeout, CallWithin takes it only for failing
			}
			answers[i] = Answer[Reply]{reply, err}
		})
	}
	asking.Wait()
	return answers
}
