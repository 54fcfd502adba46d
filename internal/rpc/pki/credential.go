package pki

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// serverName is the one DNS name in every node's certificate. It lets crypto/tls
// verify the chain in its usual way although a node's name need not be a host name.
const serverName = "node.strew.invalid"

// A Credential is all that one party needs to prove who it is and to recognize
// its cluster, in PEM. Printing or logging it omits the key.
type Credential struct {
	CA          string `json:"ca"` // two while one replaces the other
	Certificate string `json:"certificate"`
	Key         string `json:"key"`
}

// Leaf returns the bearer's certificate.
func (c Credential) Leaf() (*x509.Certificate, error) {
	leaf, err := x509.ParseCertificate(decodePEM(certificateBlock, c.Certificate))
	if err != nil {
		return nil, unusable("the certificate is missing or damaged")
	}
	return leaf, nil
}

// Identity returns who the bearer is, once it has checked that the three parts
// belong together. It does not look at the clock.
func (c Credential) Identity() (Identity, error) {
	p, err := c.parse()
	if err != nil {
		return Identity{}, err
	}
	return IdentityOf(p.own.Leaf)
}

// ServerTLS returns a node's configuration for listening. It admits only
// bearers of the cluster's certificates, whatever their role.
func (c Credential) ServerTLS() (*tls.Config, error) {
	p, err := c.parse()
	if err != nil {
		return nil, err
	}
	if p.role != Node {
		return nil, errkind.Invalid.Errorf("a credential with the %s role cannot serve; use a node's", p.role)
	}
	config := p.config(func(Identity) error { return nil })
	config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, p.roots
	return config, nil
}

// ClientTLS returns a configuration that accepts only the named node, at
// whatever address.
func (c Credential) ClientTLS(node cluster.NodeName) (*tls.Config, error) {
	p, err := c.parse()
	if err != nil {
		return nil, err
	}
	config := p.config(func(peer Identity) error {
		if peer.Role != Node || peer.Name != string(node) {
			return fmt.Errorf("%s %s answered at the address of %s; correct the address", peer.Role, peer.Name, node)
		}
		return nil
	})
	config.ServerName, config.RootCAs = serverName, p.roots
	// Offered even to a server that asks for another authority's, so that a
	// refusal says "unknown authority" and not "certificate required".
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &p.own, nil }
	return config, nil
}

// parsed is a credential ready for use. It never changes.
type parsed struct {
	source  Credential
	cluster cluster.ID
	role    Role
	own     tls.Certificate
	roots   *x509.CertPool
	issuers []string // the roots' tags, as serials have them
}

// lastParsed caches the credential that was parsed last. Without it, a process would check
// the same signature again for each node that it calls.
var lastParsed atomic.Pointer[parsed]

func (c Credential) parse() (*parsed, error) {
	if p := lastParsed.Load(); p != nil && p.source == c {
		return p, nil
	}
	authorities, err := parseCAs(c.CA)
	if err != nil {
		return nil, err
	}
	leaf, err := c.Leaf()
	if err != nil {
		return nil, err
	}
	key, err := parseKey(c.Key, leaf)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(authorities, func(ca *x509.Certificate) bool { return leaf.CheckSignatureFrom(ca) == nil }) {
		return nil, unusable("the certificate was not issued by the authority beside it")
	}
	id, err := IdentityOf(leaf)
	if err != nil {
		return nil, errkind.Invalid.Wrap(err)
	}
	p := &parsed{
		source: c, cluster: id.Cluster, role: id.Role,
		own:   tls.Certificate{Certificate: [][]byte{leaf.Raw}, PrivateKey: key, Leaf: leaf},
		roots: x509.NewCertPool(),
	}
	for _, ca := range authorities {
		p.roots.AddCert(ca)
		key, _ := ca.PublicKey.(ed25519.PublicKey) // no other kind of key issues serials
		p.issuers = append(p.issuers, issuerTag(key))
	}
	lastParsed.Store(p)
	return p, nil
}

// config returns what both ends share. accept sees the peer after crypto/tls
// has verified its chain.
func (p *parsed) config(accept func(peer Identity) error) *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		NextProtos:   []string{"http/1.1"},
		Certificates: []tls.Certificate{p.own},
		// Connections are kept, so a ticket would cost every handshake and save few.
		SessionTicketsDisabled: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.VerifiedChains) == 0 {
				return errkind.Denied.Errorf("the peer showed no certificate")
			}
			peer, err := IdentityOf(state.VerifiedChains[0][0])
			if err != nil {
				return err
			}
			if peer.Cluster != p.cluster {
				return errkind.Denied.Errorf("the peer belongs to cluster %q, not to %q", peer.Cluster, p.cluster)
			}
			return accept(peer)
		},
	}
}

func (c Credential) String() string {
	leaf, _ := c.Leaf()
	id, err := IdentityOf(leaf)
	if err != nil {
		return "unreadable credential"
	}
	return fmt.Sprintf("credential %s of %s %s", id.Serial, id.Role, id.Name)
}

// Format prints String under every verb, so that none shows the key.
func (c Credential) Format(f fmt.State, _ rune) { fmt.Fprint(f, c.String()) }

// LogValue keeps the key out of logs.
func (c Credential) LogValue() slog.Value { return slog.StringValue(c.String()) }
