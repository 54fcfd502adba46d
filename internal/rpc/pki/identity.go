package pki

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"net/url"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// Limits of one identity. They keep a certificate within a TLS handshake.
const (
	MaxGrants    = 200
	MaxNameBytes = 64
)

// A Role is the kind of party that bears a certificate.
type Role string

// The roles.
const (
	Node   Role = "node"
	Client Role = "client"
	Admin  Role = "admin"
)

// A Right is a set of things that a client may do in a bucket. They are kept
// apart here, but nodes let a client that may write also read.
type Right uint8

// The rights.
const (
	Read Right = 1 << iota
	Write
)

var rightNames = map[Right]string{Read: "read", Write: "write", Read | Write: "read+write"}

func (r Right) String() string {
	if name, ok := rightNames[r]; ok {
		return name
	}
	return "none"
}

// AnyBucket in a grant stands for every bucket, present and future.
const AnyBucket cluster.BucketName = "*"

// A Grant gives a client rights in a bucket.
type Grant struct {
	Bucket cluster.BucketName
	Rights Right
}

func (g Grant) String() string { return g.Rights.String() + ":" + string(g.Bucket) }

// An Identity is what a certificate says of its bearer.
type Identity struct {
	Cluster cluster.ID
	Role    Role
	Name    string
	Grants  []Grant // of a client only
	Serial  Serial
	Expires time.Time
}

// May reports whether the bearer has all of the rights r in a bucket. An admin
// always has them and a node never does.
func (id Identity) May(bucket cluster.BucketName, r Right) bool {
	if id.Role != Client {
		return id.Role == Admin
	}
	var held Right
	for _, g := range id.Grants {
		if g.Bucket == bucket || g.Bucket == AnyBucket {
			held |= g.Rights
		}
	}
	return r != 0 && held&r == r
}

func (id Identity) check() error {
	switch {
	case id.Role != Node && id.Role != Client && id.Role != Admin:
		return errkind.Invalid.Errorf("there is no role %q; choose node, client or admin", id.Role)
	case id.Role != Client && len(id.Grants) > 0:
		return errkind.Invalid.Errorf("the %s role takes no grants; leave them out or choose the client role", id.Role)
	case id.Role == Node:
		return cluster.NodeName(id.Name).Check()
	case id.Name == "" || len(id.Name) > MaxNameBytes || !printable(id.Name):
		return errkind.Invalid.Errorf("%.80q cannot name a credential; use 1 to %d bytes of printable text", id.Name, MaxNameBytes)
	case len(id.Grants) > MaxGrants:
		return errkind.Invalid.Errorf("a credential has at most %d grants, not %d; issue several or grant every bucket", MaxGrants, len(id.Grants))
	}
	for _, g := range id.Grants {
		if _, ok := rightNames[g.Rights]; !ok {
			return errkind.Invalid.Errorf("the grant for bucket %q names no known right; choose read, write or both", g.Bucket)
		}
		if g.Bucket != AnyBucket {
			if err := g.Bucket.Check(); err != nil {
				return err
			}
		}
	}
	return nil
}

func printable(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}

const grantScheme = "strew"

// describe writes the identity into a certificate. IdentityOf is its inverse.
func (id Identity) describe(cert *x509.Certificate) {
	cert.Subject = pkix.Name{
		Organization:       []string{string(id.Cluster)},
		OrganizationalUnit: []string{string(id.Role)},
		CommonName:         id.Name,
	}
	for _, g := range id.Grants {
		cert.URIs = append(cert.URIs, &url.URL{Scheme: grantScheme, Opaque: g.String()})
	}
}

// IdentityOf reads a certificate that the caller has verified, as a TLS
// handshake does. Its error is of kind errkind.Denied.
func IdentityOf(leaf *x509.Certificate) (Identity, error) {
	if leaf == nil || leaf.IsCA || len(leaf.Subject.Organization) != 1 || len(leaf.Subject.OrganizationalUnit) != 1 {
		return Identity{}, errkind.Denied.Errorf("the certificate names no cluster and role; use one that strew issued")
	}
	id := Identity{
		Cluster: cluster.ID(leaf.Subject.Organization[0]),
		Role:    Role(leaf.Subject.OrganizationalUnit[0]),
		Name:    leaf.Subject.CommonName,
		Serial:  Serial(leaf.SerialNumber.Text(16)),
		Expires: leaf.NotAfter,
	}
	for _, uri := range leaf.URIs {
		rights, bucket, _ := strings.Cut(uri.Opaque, ":")
		grant := Grant{Bucket: cluster.BucketName(bucket)}
		for r, name := range rightNames {
			if uri.Scheme == grantScheme && name == rights {
				grant.Rights = r
			}
		}
		id.Grants = append(id.Grants, grant)
	}
	if err := id.check(); err != nil {
		return Identity{}, errkind.Denied.Errorf("the certificate is not one that strew issued: %w", err)
	}
	return id, nil
}
