package node

import (
	"context"

	"github.com/strew/strew/internal/rpc/wire"
)

// These handlers are the node's part in other nodes' resharings, and in its own. Package
// reshare has the protocol. Over a slow link, those that ask other nodes take longer than the
// caller would wait without a sign of progress.

func (s *server) serveContribute(ctx context.Context, c *wire.Caller, req *wire.AttemptsRequest) (*wire.ResharingReply, error) {
	stopReporting := c.ReportWork(s.peers.SlowTransferActive)
	defer stopReporting()
	return s.participant.Contribute(ctx, req)
}

func (s *server) serveReceive(ctx context.Context, c *wire.Caller, req *wire.SumsRequest) (*wire.ResharingReply, error) {
	for _, sum := range req.Sums {
		if err := s.checkBallots(sum.Lease); err != nil {
			return nil, err
		}
	}
	stopReporting := c.ReportWork(s.peers.SlowTransferActive)
	defer stopReporting()
	return s.participant.Receive(ctx, req)
}

func (s *server) serveWitness(ctx context.Context, c *wire.Caller, req *wire.SumsRequest) (*wire.ResharingReply, error) {
	stopReporting := c.ReportWork(s.peers.SlowTransferActive)
	defer stopReporting()
	return s.participant.Witness(ctx, req)
}

func (s *server) serveContribution(ctx context.Context, c *wire.Caller, req *wire.ContributionsRequest) (*wire.ResharingReply, error) {
	return s.participant.Contributions(ctx, c, req)
}

func (s *server) serveForget(_ context.Context, _ *wire.Caller, req *wire.AttemptsRequest) (*wire.None, error) {
	s.participant.Forget(req)
	return &wire.None{}, nil
}
