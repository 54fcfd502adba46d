package access

import (
	"context"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

// Select returns the listed certificates that a serial or a name stands for. With
// older, a name leaves out its newest.
func Select(issued []config.Issued, nameOrSerial string, older bool) ([]config.Issued, error) {
	serial, _ := pki.ParseSerial(nameOrSerial)
	if i := slices.IndexFunc(issued, func(e config.Issued) bool { return e.Serial == serial }); i >= 0 {
		return issued[i : i+1 : i+1], nil
	}
	named := slices.DeleteFunc(slices.Clone(issued), func(e config.Issued) bool { return e.Name != nameOrSerial })
	switch {
	case len(named) == 0 && serial != "":
		return nil, errkind.NotFound.Errorf("the authority does not list the serial %s; check it, or add --unlisted if another copy of the authority issued it", serial)
	case len(named) == 0:
		return nil, errkind.NotFound.Errorf("the authority lists no credential named %.80q; see strew credential ls", nameOrSerial)
	case slices.ContainsFunc(named, func(e config.Issued) bool { return (e.Role == pki.Node) != (named[0].Role == pki.Node) }):
		return nil, errkind.Invalid.Errorf("%q names both a node and a client; give the serials that strew credential ls shows", nameOrSerial)
	case older:
		return named[:len(named)-1], nil
	}
	return named, nil
}

// Revoke has the nodes refuse these certificates from their next request on. It
// returns the nodes that have yet to hear of it.
//
// It refuses the caller's own, so that an admin is always left, and any that a
// node of the roster may need. Issued is the authority's list, if it is at hand.
func Revoke(ctx context.Context, p *peers.Peers, issued []config.Issued, serials []pki.Serial) (unaware []cluster.NodeName, err error) {
	if err := admin.RequireAdmin(p); err != nil {
		return nil, err
	}
	if slices.Contains(serials, p.Identity.Serial) {
		return nil, errkind.Invalid.Errorf("%s is the credential of this very config, and the cluster could be left without an admin; revoke it with another admin's config, or keep it by adding --older", p.Identity.Serial)
	}
	status, err := admin.Nodes(ctx, p)
	if err != nil {
		return nil, err
	}
	for _, n := range status.Nodes {
		if needed := neededBy(n, issued); n.Role != cluster.Destroyed && slices.Contains(serials, needed) {
			return nil, errkind.Invalid.Errorf("%s is in the roster and needs the certificate %s; first remove the node with strew cluster remove, or give it another with strew cluster renew", n.Name, needed)
		}
	}
	if err := amendRevoked(ctx, p, serials, func(pki.Serial) bool { return true }); err != nil {
		return nil, err
	}
	m := p.Map()
	if status, err = admin.Nodes(ctx, p); err != nil {
		return m.Names(), nil //nolint:nilerr // the revocation stands
	}
	for _, n := range status.Nodes {
		if n.Role != cluster.Destroyed && n.Report.Epoch < m.Epoch {
			unaware = append(unaware, n.Name)
		}
	}
	return unaware, nil
}

// neededBy returns the certificate that a node runs with, or if it is down its newest.
func neededBy(n admin.NodeStatus, issued []config.Issued) pki.Serial {
	if !n.Alive {
		for _, e := range slices.Backward(issued) {
			if e.Role == pki.Node && e.Name == string(n.Name) {
				return e.Serial
			}
		}
	}
	return n.Report.Serial
}

// amendRevoked adds serials to the map's list, and drops those that nodes refuse
// anyway: the expired, and those of an authority that is no longer trusted. This
// machine's clock may be wrong, so one is dropped only if the voters agree.
func amendRevoked(ctx context.Context, p *peers.Peers, add []pki.Serial, trusted func(pki.Serial) bool) error {
	err := p.ChangeMap(ctx, func(m *cluster.Map) (*cluster.Map, error) {
		// If two admins revoke each other at once, this stops the second.
		if slices.Contains(m.Revoked, string(p.Identity.Serial)) {
			return nil, errkind.Denied.Errorf("the credential %q has been revoked; ask an admin for a new one", p.Identity.Name)
		}
		list := revokedAfter(m.Revoked, add, trusted, p.Now())
		list = p.KeepRevocations(ctx, m, withAdded(m.Revoked, add), list)
		if slices.Equal(list, m.Revoked) {
			return nil, nil
		}
		if len(list) > cluster.MaxRevoked {
			return nil, errkind.Invalid.Errorf("a cluster keeps at most %d revoked certificates; start afresh with strew cluster renew --ca", cluster.MaxRevoked)
		}
		next := m.Next()
		next.Revoked = list
		return next, nil
	})
	if err == nil {
		p.Announce(ctx)
	}
	return err
}

func revokedAfter(revoked []string, add []pki.Serial, trusted func(pki.Serial) bool, now time.Time) []string {
	return slices.DeleteFunc(withAdded(revoked, add), func(s string) bool { return pki.Serial(s).LongExpired(now) || !trusted(pki.Serial(s)) })
}

func withAdded(revoked []string, add []pki.Serial) []string {
	list := slices.Clone(revoked)
	for _, serial := range add {
		list = append(list, string(serial))
	}
	slices.Sort(list)
	return slices.Compact(list)
}
