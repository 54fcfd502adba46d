package node

import (
	"context"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

var errBehind = errkind.Unavailable.Errorf("it has yet to get the current map")

// fetchCallersMap tries to get the later map that a caller has seen. The map must come from
// a node: if a client could hand it over, any reader could rewrite the roster.
func (s *server) fetchCallersMap(ctx context.Context, c *wire.Caller) {
	// Concurrent requests share one fetch. The first that this request joins may have been
	// under way already, and so have asked too early.
	const maxFetches = 2
	for range maxFetches {
		if c.Epoch <= s.epoch() {
			return
		}
		done := s.mapFetches.DoChan("", func() (any, error) { return nil, s.fetchMapOnce(c) })
		select {
		case <-done:
		case <-ctx.Done():
			return
		}
	}
}

// fetchMapOnce runs under the server's context, as other requests may be waiting for it.
func (s *server) fetchMapOnce(c *wire.Caller) error {
	ctx, cancel := context.WithTimeout(s.lifetime, s.host.Timing.StragglerWait)
	defer cancel()
	m := s.peers.Map()
	if m == nil || m.Epoch < c.Epoch {
		if c.Role == pki.Node {
			_, _ = s.peers.AskMap(ctx, cluster.NodeName(c.Name)) // Refresh asks others if this fails
		}
		s.peers.Refresh(ctx, m)
	}
	return s.adopt(s.peers.Map())
}

// askAllForMaps adopts the latest map that the roster's other nodes have, and
// returns those that did not answer.
func (s *server) askAllForMaps(ctx context.Context) (silent peers.Failures) {
	others := s.others()
	// This runs within an admin's request, which times out after IdleTimeout.
	timeout := s.host.Timing.IdleTimeout / 2
	answers := peers.AskAll(ctx, s.peers, timeout, others, wire.Map, s.epoch(), &wire.None{})
	for i, a := range answers {
		err := a.Err
		if err == nil && a.Reply.Map != nil {
			err = s.adoptEncoded(a.Reply.Map)
		}
		if err != nil {
			silent.Add(others[i], err)
		}
	}
	return silent
}
