package peers

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/wire"
)

// Connect returns a client's view, with a map that it keeps fresh until Close.
func Connect(ctx context.Context, settings Settings, c *config.Client) (*Peers, error) {
	p, err := New(settings, c.Credential, c.Nodes, nil)
	if err != nil {
		return nil, err
	}
	if err := p.fetchFirstMap(ctx); err != nil {
		p.Close()
		return nil, err
	}
	p.Go(p.pollMap)
	return p, nil
}

// fetchFirstMap gets a map from any of the seeds, or says why there is none.
func (p *Peers) fetchFirstMap(ctx context.Context) error {
	nodes := p.knownNodes()
	var (
		anyReplied bool
		emptied    []cluster.NodeName // they have been in the cluster, and have no map
	)
	ok, failures := HedgedRequest[wire.MapReply]{
		Nodes: nodes,
		Ask:   func(ctx context.Context, i int) (*wire.MapReply, error) { return p.AskMap(ctx, nodes[i]) },
		Take: func(i int, reply *wire.MapReply) {
			anyReplied = true
			if reply.Joined {
				emptied = append(emptied, nodes[i])
			}
		},
		// One map is enough, and AskMap has adopted any that came.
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
	case anyReplied:
		return failures.Err("the cluster has not formed yet, which takes all of its nodes once")
	default:
		return noSeedReplied(failures)
	}
}

// noSeedReplied returns the error of a client that got a reply from none of its seeds.
func noSeedReplied(failures Failures) error {
	for node, err := range failures {
		if RefusedByTLS(err) {
			return errkind.Denied.Errorf("%s and this config do not accept each other's certificate (%w); use a current config that was made for this cluster", node, err)
		}
	}
	if err := failures.Err(""); !errors.Is(err, errkind.Unavailable) {
		return err // a node refused the request itself
	}
	return errkind.Unavailable.Wrap(fmt.Errorf("none of the config's nodes answered (%s); start them, or run strew local up for a local cluster", failures))
}

// RefusedByTLS reports whether either side did not accept the other's certificate.
func RefusedByTLS(err error) bool {
	_, weRefused := errors.AsType[*tls.CertificateVerificationError](err)
	op, ok := errors.AsType[*net.OpError](err)
	theyRefused := ok && op.Op == "remote error" // how crypto/tls reports the peer's alert
	return weRefused || theyRefused
}

// pollMap asks some node for the map now and then. A client that lay idle while all
// the nodes that it knew were replaced would otherwise have nobody left to ask.
func (p *Peers) pollMap(ctx context.Context) {
	for {
		if err := wait.Sleep(ctx, p.Timing.mapPollInterval()); err != nil {
			return
		}
		nodes := p.knownNodes()
		healthiest := nodes[p.Order(nodes)[0]]
		_, _ = p.AskMap(ctx, healthiest) // after a failure, the next round asks another
	}
}
