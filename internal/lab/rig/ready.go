package rig

import (
	"context"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/peers"
)

// AwaitReady returns when every node of the roster answers for all its records
// and the map can change. If the context ends first, it says what was missing.
func AwaitReady(ctx context.Context, c Live) error {
	var p *peers.Peers
	missing := context.Cause(ctx)
	for pause := 5 * time.Millisecond; ; pause = min(pause*3/2, 200*time.Millisecond) {
		var err error
		if p == nil {
			if p, err = c.Peers(ctx, "rig"); err == nil {
				defer p.Close()
			}
		}
		if err == nil {
			if err = Ready(ctx, p); err == nil {
				return nil
			}
		}
		if ctx.Err() == nil || missing == nil {
			missing = err
		}
		if err := wait.Sleep(ctx, pause); err != nil {
			return errkind.Unavailable.Errorf("the cluster did not get ready (%w): %w", err, missing)
		}
	}
}

// Ready asks the nodes once, and returns the first reason why they are not ready.
func Ready(ctx context.Context, p *peers.Peers) error {
	status, err := admin.Nodes(ctx, p)
	if err != nil {
		return err
	}
	return status.Unready()
}
