package heal

import (
	"context"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// recodeOnFewerNodes converts a version to its bucket's plan, because it has more seats
// than there are nodes left. That happens to an upload that was begun under an earlier
// plan, and to the object that it became.
func (r repairer) recodeOnFewerNodes(ctx context.Context, f *Finding, v *format.Version, o *Outcome) error {
	why := errkind.Damaged.Errorf("it has %d seats, and only %d nodes are left for them", len(v.Holders), len(f.Map.Active()))
	oldUpload := f.IsUpload(v) && !v.Recodable
	switch {
	case v.Scheme != f.Bucket.Plan.Scheme:
		return obstaclef(wire.NoNode, "%v, and its scheme is not its bucket's; remove it with strew rm", why)
	case oldUpload && len(v.Parts) > 0 && f.Bucket.NoHashes:
		// Without hashes, a gateway of the first release derives a part's ETag from its
		// pieces, and the uploader has the old one.
		return obstaclef(wire.NoNode, "%v; complete it, or add a node with strew cluster add", why)
	case f.MarginOf(v) < 0:
		return errTooFewHolders
	}
	to, err := r.chooseTarget(ctx, f, v)
	switch {
	case err != nil:
		return fmt.Errorf("%s, and %w", why.Error(), err)
	case oldUpload && len(v.Parts) > 0 && !r.mayReseal(f):
		return obstacleError{cause: wire.NeedsDealing, err: why}
	case f.IsUpload(v) && f.idle < r.uploadQuiet:
		return obstaclef(wire.NoNode, "%v; the nodes recode it once it has been quiet for %v", why, r.uploadQuiet)
	}
	if _, err := r.convert(ctx, f, v, to.Target, o); err != nil {
		return failedDealing(f, why, err)
	}
	o.Redealt = true
	if oldUpload && len(v.Parts) > 0 {
		return r.resealNotes(ctx, f, v, o)
	}
	return nil
}

// mayReseal reports whether the caller has allowed a key to be assembled, and may read it.
func (r repairer) mayReseal(f *Finding) bool {
	return r.redeal && r.p.Identity.May(f.Bucket.Name, pki.Read)
}

// needsResealing reports whether v is an upload of the first release whose notes are sealed
// under the IDs of pieces that it no longer has. An interrupted repair leaves it so.
func (r repairer) needsResealing(f *Finding, v *format.Version) bool {
	recoded := func(part format.Part) bool { return part.Identity() != part.Upload }
	return r.mayReseal(f) && f.IsUpload(v) && !v.Recodable && !f.Bucket.NoHashes && slices.ContainsFunc(v.Parts, recoded)
}

// resealNotes lets a gateway of the first release go on with an upload that was recoded.
// It is the one repair that reconstructs a secret, so a steward never does it.
func (r repairer) resealNotes(ctx context.Context, f *Finding, v *format.Version, o *Outcome) error {
	if !r.dryRun {
		if err := objects.ResealNotes(ctx, r.p, f.Key, v.ID); err != nil {
			return fmt.Errorf("its notes could not be sealed again, so run strew repair --redeal once more: %w", err)
		}
	}
	o.Redealt = true
	o.Resealed = true
	return nil
}
