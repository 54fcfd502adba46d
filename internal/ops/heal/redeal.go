package heal

import (
	"context"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// narrow stores a version again under its bucket's plan, because it has more
// seats than there are nodes left. An upload that was begun under an earlier
// plan can be such, and so can the object that it became. It takes the key, so
// a mender that may not deal afresh only says that it would help.
func (m repairer) narrow(ctx context.Context, f *Finding, v *format.Version, o *Outcome) error {
	const tooWide = "it has %d seats, and only %d nodes are left for them"
	nodes, pl := len(f.Map.Active()), f.Bucket.Plan
	if v.Scheme != pl.Scheme {
		return obstaclef(wire.NoNode, tooWide+", and its scheme is not its bucket's; remove it with strew rm", len(v.Holders), nodes)
	}
	if f.IsUpload(v) && len(v.Parts) > 0 && f.Bucket.NoHashes {
		// Without hashes a part's ETag names its pieces, and its uploader has the old one.
		return obstaclef(wire.NoNode, tooWide+"; complete it, or add a node with strew cluster add", len(v.Holders), nodes)
	}
	if f.MarginOf(v) < 0 {
		return errTooFewHolders
	}
	target := underPlan(v, pl)
	full, enough := lackRoom(m.space.ofActive(ctx, f.Map), nil, pl.N, target.SeatBytes(0))
	switch {
	case !enough:
		return obstaclef(wire.NoRoom, tooWide+", and there is no room on %s to store it again; %s", len(v.Holders), nodes, peers.List(full), moreRoomAdvice)
	case !m.redeal:
		return obstacleError{wire.NeedsDealing, errkind.Damaged.Errorf(tooWide, len(v.Holders), nodes)}
	}
	if !m.dryRun {
		if _, err := objects.RecodeOn(ctx, m.p, placingOn(f.Map, full), f.Key, f.Snapshot, v, pl); err != nil {
			return err
		}
	}
	o.Redealt, o.Narrowed = true, true
	return nil
}
