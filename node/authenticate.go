package node

import (
	"crypto/x509"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// authenticate returns the identity in a certificate that TLS has verified. It refuses
// one that is revoked or expired, or a node's that is too old for the map, and also refuses
// while the node is unfit to serve.
func (s *server) authenticate(r *http.Request) (pki.Identity, error) {
	if r.TLS == nil || len(r.TLS.PeerCertificates) == 0 {
		return pki.Identity{}, errkind.Denied.Errorf("a certificate of the cluster is required")
	}
	id, err := s.identities.lookUp(r.TLS.PeerCertificates[0], s.file.Cluster)
	if err != nil {
		return pki.Identity{}, err
	}
	if err := checkUnrevoked(s.store.Map(), id); err != nil {
		return id, err
	}
	if err := checkCallersFormat(s.store.Map(), id, wire.SendersFormat(r)); err != nil {
		return id, err
	}
	// TLS checked the expiry only when the connection was made.
	if time.Now().After(id.Expires) {
		return id, errkind.Denied.Errorf("the credential %q has expired; ask an admin for a new one", id.Name)
	}
	// Once the node's own certificate has expired, nobody new can connect. Serving the
	// connections that are still open would hide that from the other nodes.
	if time.Now().After(s.peers.Identity.Expires) {
		return id, wire.ErrExpired
	}
	return id, s.checkDisk(id, r.URL.Path)
}

// checkUnrevoked returns an error if m, which may be nil, revokes the certificate.
func checkUnrevoked(m *cluster.Map, id pki.Identity) error {
	if m != nil && slices.Contains(m.Revoked, string(id.Serial)) {
		return errkind.Denied.Errorf("the credential %q has been revoked; ask an admin for a new one", id.Name)
	}
	return nil
}

// maxCachedIdentities is a generous bound on the cache's memory. It is emptied each
// time that so many have been added.
const maxCachedIdentities = 10_000

// An identityCache saves parsing a certificate for each request.
type identityCache struct {
	bySignature sync.Map // string → pki.Identity
	added       atomic.Int64
}

// lookUp returns the identity in a certificate, which must be one of the cluster's.
func (c *identityCache) lookUp(cert *x509.Certificate, clusterID cluster.ID) (pki.Identity, error) {
	if cached, ok := c.bySignature.Load(string(cert.Signature)); ok {
		return cached.(pki.Identity), nil
	}
	id, err := pki.IdentityOf(cert)
	if err != nil || id.Cluster != clusterID {
		return pki.Identity{}, errkind.Denied.Errorf("the certificate is not one of this cluster's")
	}
	added := c.added.Add(1)
	if added%maxCachedIdentities == 0 {
		c.bySignature.Clear()
	}
	cached, _ := c.bySignature.LoadOrStore(string(cert.Signature), id)
	return cached.(pki.Identity), nil
}
