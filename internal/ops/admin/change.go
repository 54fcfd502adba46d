package admin

import (
	"context"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

// changeMap applies an admin's edit to the map, and tells the nodes. The edit may be
// called more than once, and returns nil if the map needs no change.
func changeMap(ctx context.Context, p *peers.Peers, edit func(*cluster.Map) (*cluster.Map, error)) error {
	if err := RequireAdmin(p); err != nil {
		return err
	}
	if err := p.ChangeMap(ctx, edit); err != nil {
		return err
	}
	p.Announce(ctx)
	return nil
}

// RequireAdmin returns an error unless the credential is an admin's.
func RequireAdmin(p *peers.Peers) error {
	if p.Identity.Role != pki.Admin {
		return errkind.Denied.Errorf("the credential %q may not change the cluster; use an admin's config", p.Identity.Name)
	}
	return nil
}

var errBusy = errkind.Condition.Errorf("another change of the cluster is under way; wait until strew status shows that it has ended")
