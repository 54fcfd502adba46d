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

// Call asks one node. If the node refuses with a later map, that is adopted.
func Call[Req, Reply any](ctx context.Context, p *Peers, node cluster.NodeName, route wire.Route[Req, Reply], epoch cluster.Epoch, req *Req) (*Reply, error) {
	return CallWithin(ctx, p, p.Timing.IdleTimeout, node, route, epoch, req)
}

// CallWithin is Call for a request on which the node may work in silence for longer.
func CallWithin[Req, Reply any](ctx context.Context, p *Peers, silence time.Duration, node cluster.NodeName, route wire.Route[Req, Reply], epoch cluster.Epoch, req *Req) (*Reply, error) {
	l, err := p.link(node)
	if err != nil {
		return nil, err
	}
	if m := p.Map(); m != nil && len(m.Revoked) > 0 {
		ctx = wire.WithRevoked(ctx, m.Revoked)
	}
	began := time.Now()
	reply, err := route.Call(wire.WithPath(ctx, path{p, l}), l.transport, silence, epoch, req)
	if errors.Is(err, wire.ErrSilent) {
		l.close() // if the node's host went away without a word, the idle connections are dead too
	}
	switch {
	case wire.Answered(err):
		l.standing.Store(int32(answering))
		path{p, l}.answered(began, route.Path() == mapPath)
	case ctx.Err() != nil: // that says nothing of the node
	case time.Since(began) >= p.Timing.StragglerWait:
		l.standing.Store(int32(stalled))
	default:
		l.standing.Store(int32(failing))
	}
	if problem, ok := errors.AsType[*wire.Problem](err); ok && problem.Map != nil {
		if bad := p.adoptEncoded(problem.Map); bad != nil {
			return nil, bad
		}
	}
	return reply, err
}

// An Answer is one node's reply, or why there is none.
type Answer[Reply any] struct {
	Reply *Reply
	Err   error
}

// AskAll asks the nodes at once and returns their answers in the same order.
// It waits for a node that is known to stall only briefly, and gives up on any
// that is silent for the length of wait beyond what the link takes. It is for
// looking at a cluster, not for quorums.
func AskAll[Req, Reply any](ctx context.Context, p *Peers, wait time.Duration, nodes []cluster.NodeName, route wire.Route[Req, Reply], epoch cluster.Epoch, req *Req) []Answer[Reply] {
	answers := make([]Answer[Reply], len(nodes))
	var asking sync.WaitGroup
	for i, node := range nodes {
		asking.Go(func() {
			silence := wait
			if p.Stalled(node) {
				silence = min(wait, p.Timing.StragglerWait/2)
			}
			reply, err := CallWithin(ctx, p, silence, node, route, epoch, req)
			if errors.Is(err, wire.ErrSilent) {
				p.MarkStalled(node)
			}
			answers[i] = Answer[Reply]{reply, err}
		})
	}
	asking.Wait()
	return answers
}
