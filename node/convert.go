package node

import (
	"context"

	"github.com/strew/strew/internal/rpc/wire"
)

// serveConvert gives versions new dealings, and perhaps other holders or another plan.
// The node coordinates that, and need not be a holder; see package convert.
func (s *server) serveConvert(ctx context.Context, c *wire.Caller, req *wire.ConvertRequest) (*wire.ConvertReply, error) {
	if err := checkConversions(req); err != nil {
		return nil, err
	}
	if err := s.store.Map().CheckReshares(); err != nil {
		return nil, err
	}
	// Each step of a conversion has a timeout of its own, so one that has not ended moves.
	stopReporting := c.ReportWork(func() bool { return true })
	defer stopReporting()
	return &wire.ConvertReply{Results: s.converter.Do(ctx, c.Epoch, req)}, nil
}
