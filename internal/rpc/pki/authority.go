package pki

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

const (
	day = 24 * time.Hour

	// DefaultLifetime is how long a credential lasts unless its identity says otherwise.
	DefaultLifetime = 3653 * day

	authorityLifetime = 10 * DefaultLifetime

	// backdating lets a host whose clock is behind accept a new certificate.
	backdating = 2 * day
)

// An Authority is a cluster's CA, in PEM. Printing or logging it omits the key.
type Authority struct {
	Certificate string `json:"certificate"`
	Key         string `json:"key"`
	// Other is the certificate of a second CA that its credentials trust, while
	// one of the two replaces the other.
	Other string `json:"other,omitempty"`
}

// NewAuthority makes the CA of a new cluster.
func NewAuthority(id cluster.ID, now time.Time) (*Authority, error) {
	if id == "" {
		return nil, errkind.Invalid.Errorf("an authority needs the ID of its cluster")
	}
	cert, key, err := sign(&x509.Certificate{
		Subject:   pkix.Name{Organization: []string{string(id)}, CommonName: "strew authority"},
		NotBefore: now.Add(-backdating), NotAfter: now.Add(authorityLifetime),
		KeyUsage: x509.KeyUsageCertSign,
		IsCA:     true, BasicConstraintsValid: true, MaxPathLenZero: true,
	}, nil, nil)
	if err != nil {
		return nil, err
	}
	return &Authority{Certificate: cert, Key: key}, nil
}

// Cluster returns the ID of the authority's cluster, or why it cannot issue.
func (a *Authority) Cluster() (cluster.ID, error) {
	ca, _, err := a.parse()
	if err != nil {
		return "", err
	}
	return cluster.ID(ca.Subject.Organization[0]), nil
}

// Expires returns when the authority ends, and with it all that it has issued.
func (a *Authority) Expires() (time.Time, error) {
	ca, err := parseCA(a.Certificate)
	if err != nil {
		return time.Time{}, err
	}
	return ca.NotAfter, nil
}

// Trusted returns what its credentials have as their CA.
func (a *Authority) Trusted() string {
	if a.Other == "" {
		return a.Certificate
	}
	return strings.TrimSpace(a.Certificate) + "\n" + a.Other
}

func (a *Authority) parse() (*x509.Certificate, ed25519.PrivateKey, error) {
	ca, err := parseCA(a.Certificate)
	if err == nil && a.Other != "" {
		_, err = parseCA(a.Other)
	}
	if err != nil {
		return nil, nil, err
	}
	key, err := parseKey(a.Key, ca)
	return ca, key, err
}

// Issue makes a credential with a fresh key and serial. An empty Cluster is the
// authority's own, and a zero Expires is DefaultLifetime from now.
func (a *Authority) Issue(id Identity, now time.Time) (Credential, error) {
	ca, caKey, err := a.parse()
	if err != nil {
		return Credential{}, err
	}
	own := cluster.ID(ca.Subject.Organization[0])
	if id.Cluster != "" && id.Cluster != own {
		return Credential{}, errkind.Invalid.Errorf("this is the authority of cluster %q, not of %q; use that cluster's own", own, id.Cluster)
	}
	id.Cluster = own
	if id.Expires.IsZero() {
		id.Expires = now.Add(min(DefaultLifetime, ca.NotAfter.Sub(now)))
	}
	if !id.Expires.After(now) || id.Expires.After(ca.NotAfter) {
		return Credential{}, errkind.Invalid.Errorf("a credential cannot expire at %s; choose a time between now and %s, when the authority does",
			id.Expires.UTC().Format(time.RFC3339), ca.NotAfter.Format(time.DateOnly))
	}
	if err := id.check(); err != nil {
		return Credential{}, err
	}
	template := &x509.Certificate{
		NotBefore: now.Add(-backdating), NotAfter: id.Expires,
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
		BasicConstraintsValid: true,
	}
	id.describe(template)
	if id.Role == Node {
		template.ExtKeyUsage = append(template.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
		template.DNSNames = []string{serverName}
	}
	cert, key, err := sign(template, ca, caKey)
	if err != nil {
		return Credential{}, err
	}
	return Credential{CA: a.Trusted(), Certificate: cert, Key: key}, nil
}

// sign draws a key and certifies it. Without an issuer the certificate signs itself.
func sign(template, issuer *x509.Certificate, issuerKey ed25519.PrivateKey) (cert, key string, err error) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return "", "", fmt.Errorf("draw a key: %w", err)
	}
	if issuer == nil {
		issuer, issuerKey = template, private
	}
	template.SerialNumber = newSerial(issuerKey.Public().(ed25519.PublicKey), template.NotAfter)
	certDER, err := x509.CreateCertificate(rand.Reader, template, issuer, public, issuerKey)
	if err != nil {
		return "", "", fmt.Errorf("sign a certificate: %w", err)
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return "", "", fmt.Errorf("encode a key: %w", err)
	}
	return encodePEM(certificateBlock, certDER), encodePEM(keyBlock, keyDER), nil
}

func (a Authority) String() string {
	ca, err := parseCA(a.Certificate)
	if err != nil {
		return "unreadable authority"
	}
	return fmt.Sprintf("authority of cluster %q", ca.Subject.Organization[0])
}

// Format prints String under every verb, so that none shows the key.
func (a Authority) Format(f fmt.State, _ rune) { fmt.Fprint(f, a.String()) }

// LogValue keeps the key out of logs.
func (a Authority) LogValue() slog.Value { return slog.StringValue(a.String()) }
