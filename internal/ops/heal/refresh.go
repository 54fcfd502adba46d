package heal

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/wire"
)

// A node that leaves the cluster may take its disk along. So every dealing of which it was
// sent a seat is replaced, and the collector then erases the other seats.
//
// Digests do not show former holders, and only the removal itself surveys every partition.
// So a removal does not end until each such version has a new dealing or its Exposed flag,
// which the digests do show.

// isExposed reports whether a version waits for a new dealing because of a node that has
// left. Before format 2 the nodes can neither give it one nor store the flag.
func isExposed(m *cluster.Map, v *format.Version) bool {
	if m.CheckReshares() != nil {
		return false
	}
	hasLeft := func(p format.Placement) bool { return !m.IsActive(p.Node) }
	return v.Exposed || slices.ContainsFunc(v.Former, hasLeft) || slices.ContainsFunc(v.Incoming, hasLeft)
}

// hasDestroyedHolder reports whether a seat has yet to leave a node that will never answer.
// Such a version counts as exposed, but its refresh waits for the move: one in place would
// keep that holder, and so be due again at once.
func hasDestroyedHolder(m *cluster.Map, v *format.Version) bool {
	return slices.ContainsFunc(v.Holders, func(n cluster.NodeName) bool { return !m.MayAnswer(n) })
}

// refreshExposed gives an exposed version a new dealing, or else sets its flag.
func (r repairer) refreshExposed(ctx context.Context, f *Finding, v *format.Version, o *Outcome) error {
	_, err := r.convert(ctx, f, v, objects.InPlace(v), o)
	if err == nil {
		o.Redealt = true
		return nil
	}
	if errors.Is(err, errkind.Condition) {
		return err
	}
	if !v.Exposed && !r.dryRun {
		next := v.Clone()
		next.Exposed = true
		if err := objects.Revise(ctx, r.p, f.Key, v, next, nil); err != nil {
			return err
		}
	}
	err = fmt.Errorf("a node that has left had one of its seats, and it cannot be reshared now: %w", err)
	if causeOf(err) == wire.NoNode {
		return obstacleError{cause: wire.NoNode, err: err, onlyWaits: true}
	}
	return err
}
