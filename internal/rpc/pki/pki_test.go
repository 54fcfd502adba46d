package pki

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/test/must"
)

var (
	now = time.Now().Truncate(time.Second).UTC()
	ca  = must.Have(NewAuthority("c1", now))
)

func issue(a *Authority, role Role, name string) Credential {
	return must.Have(a.Issue(Identity{Role: role, Name: name}, now))
}

func TestAnIdentityComesBack(t *testing.T) {
	maxGrants := slices.Repeat([]Grant{{cluster.BucketName(strings.Repeat("b", 63)), Read | Write}}, MaxGrants)
	serials := map[Serial]bool{}
	for _, id := range []Identity{
		{Role: Node, Name: "node1"},
		{Role: Admin, Name: "Zoë, OU=node", Expires: now.Add(time.Hour)},
		{Role: Client, Name: "backup", Grants: []Grant{{"a.b", Write}, {AnyBucket, Read}, {"c", Read | Write}}},
		{Role: Client, Name: "largest", Grants: maxGrants},
	} {
		credential := must.Have(ca.Issue(id, now))
		got := must.Have(credential.Identity())
		id.Cluster, id.Serial, id.Expires = "c1", got.Serial, cmp.Or(id.Expires, now.Add(DefaultLifetime))
		if !reflect.DeepEqual(got, id) || len(got.Serial) < 24 || serials[got.Serial] {
			t.Errorf("got %+v, want %+v with a fresh serial", got, id)
		}
		serials[got.Serial] = true
		if seen, err := handshake(t, must.Have(credential.ClientTLS("n")), must.Have(issue(ca, Node, "n").ServerTLS())); !reflect.DeepEqual(seen, id) {
			t.Errorf("the server saw %+v, %v", seen, err)
		}
	}
}

func TestMay(t *testing.T) {
	client := Identity{Role: Client, Grants: []Grant{{AnyBucket, Read}, {"mine", Write}}}
	dropBox := Identity{Role: Client, Grants: []Grant{{"mine", Write}}}
	for i, c := range []struct {
		id     Identity
		bucket cluster.BucketName
		right  Right
		want   bool
	}{
		{Identity{Role: Admin}, "any", Read | Write, true},
		{Identity{Role: Node, Grants: client.Grants}, "mine", Read, false},
		{Identity{Grants: client.Grants}, "mine", Read, false},
		{Identity{Role: Client}, "mine", 0, false},
		{client, "mine", Read | Write, true},
		{client, "other", Read, true},
		{client, "other", Read | Write, false},
		{dropBox, "mine", Read, false},
		{dropBox, "mine2", Write, false},
		{dropBox, AnyBucket, Write, false},
	} {
		if got := c.id.May(c.bucket, c.right); got != c.want {
			t.Errorf("case %d: got %t", i, got)
		}
	}
}

func TestIssueRefuses(t *testing.T) {
	for want, id := range map[string]Identity{
		"no role":            {Name: "a"},
		"cannot name a node": {Role: Node, Name: "A"},
		"printable":          {Role: Client, Name: "a\x1b[2J"},
		"takes no grants":    {Role: Admin, Name: "a", Grants: []Grant{{"b", Read}}},
		"no known right":     {Role: Client, Name: "a", Grants: []Grant{{"b", 4}}},
		"name a bucket":      {Role: Client, Name: "a", Grants: []Grant{{"b:c", Read}}},
		"at most 200":        {Role: Client, Name: "a", Grants: make([]Grant, MaxGrants+1)},
		`not of "c2"`:        {Role: Admin, Name: "a", Cluster: "c2"},
		"cannot expire":      {Role: Admin, Name: "a", Expires: now},
		"the authority does": {Role: Admin, Name: "a", Expires: now.AddDate(200, 0, 0)},
	} {
		if _, err := ca.Issue(id, now); !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestMixedPartsAreNamed(t *testing.T) {
	a, b := issue(ca, Admin, "a"), issue(must.Have(NewAuthority("c1", now)), Admin, "a")
	for want, c := range map[string]Credential{
		"does not belong":         {a.CA, a.Certificate, b.Key},
		"not issued by":           {b.CA, a.Certificate, a.Key},
		"private key is missing":  {a.CA, a.Certificate, a.Key[:60]},
		"the certificate is miss": {a.CA, a.Key, a.Key},
		"authority's certificate": {a.Certificate, a.Certificate, a.Key},
		"names no cluster":        {a.CA, a.CA, ca.Key},
	} {
		if _, err := c.Identity(); !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := a.ServerTLS(); err == nil {
		t.Error("an admin may serve")
	}
}

// handshake returns whom the server saw, if the client got a byte from it.
func handshake(t testing.TB, client, server *tls.Config) (peer Identity, err error) {
	listener := must.Have(net.Listen("tcp", "127.0.0.1:0"))
	near := must.Have(net.Dial("tcp", listener.Addr().String()))
	far := must.Have(listener.Accept())
	served := make(chan error)
	go func() {
		conn := tls.Server(far, server)
		err := conn.Handshake()
		if err == nil {
			peer, err = IdentityOf(conn.ConnectionState().PeerCertificates[0])
			_, _ = conn.Write([]byte{1})
		}
		served <- err
	}()
	_, err = io.ReadFull(tls.Client(near, client), make([]byte, 1))
	_ = near.Close()
	err = errors.Join(err, <-served)
	if err := cmp.Or(far.Close(), listener.Close()); err != nil {
		t.Error(err)
	}
	return peer, err
}

func TestWhoGetsThrough(t *testing.T) {
	twin := must.Have(NewAuthority("c1", now)) // the same cluster ID under another key
	node, admin := issue(ca, Node, "10.0..1"), issue(ca, Admin, "10.0..1")
	serving := func(c Credential) func(_, s *tls.Config) {
		return func(_, s *tls.Config) { s.Certificates = must.Have(c.ClientTLS("")).Certificates }
	}
	showing := func(cred Credential) func(c, _ *tls.Config) {
		return func(c, _ *tls.Config) { c.GetClientCertificate = must.Have(cred.ClientTLS("")).GetClientCertificate }
	}
	clock := func(offset time.Duration) func(c, s *tls.Config) {
		return func(c, s *tls.Config) {
			c.Time = func() time.Time { return now.Add(offset) }
			s.Time = c.Time
		}
	}
	for name, c := range map[string]struct {
		edit func(client, server *tls.Config)
		want string
	}{
		"a node":              {showing(issue(ca, Node, "other")), ""},
		"clocks a day behind": {clock(-day), ""},
		"after expiry":        {clock(DefaultLifetime + day), "expired"},
		"an expired client":   {showing(must.Have(ca.Issue(Identity{Role: Admin, Name: "a", Expires: now.Add(-time.Hour)}, now.Add(-day)))), "expired"},
		"no certificate":      {func(c, _ *tls.Config) { c.GetClientCertificate, c.Certificates = nil, nil }, "certificate required"},
		"a stranger":          {showing(issue(twin, Admin, "a")), "unknown authority"},
		"TLS 1.2":             {func(c, _ *tls.Config) { c.MinVersion, c.MaxVersion = tls.VersionTLS12, tls.VersionTLS12 }, "protocol version"},
		"HTTP/2 alone":        {func(c, _ *tls.Config) { c.NextProtos = []string{"h2"} }, "no application protocol"},
		"another node serves": {serving(issue(ca, Node, "other")), "node other answered at the address of 10.0..1"},
		"an admin serves":     {serving(admin), "failed to verify"},
		"a stranger serves":   {serving(issue(twin, Node, "10.0..1")), "unknown authority"},
	} {
		client, server := must.Have(admin.ClientTLS("10.0..1")), must.Have(node.ServerTLS())
		c.edit(client, server)
		if _, err := handshake(t, client, server); (err == nil) != (c.want == "") || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

func TestKeysAreNeverShown(t *testing.T) {
	credential := issue(ca, Admin, "root")
	var out bytes.Buffer
	for _, value := range []any{credential, &credential, ca, *ca} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
			fmt.Fprintf(&out, verb+verb, value, []any{value})
		}
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "value", value)
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "value", value)
	}
	if text := out.String(); strings.Contains(text, "PRIVATE") || !strings.Contains(text, "of admin root") {
		t.Error(text)
	}
}

func BenchmarkHandshake(b *testing.B) {
	client, server := must.Have(issue(ca, Admin, "a").ClientTLS("n")), must.Have(issue(ca, Node, "n").ServerTLS())
	for b.Loop() {
		must.Have(handshake(b, client, server))
	}
}

func BenchmarkClientTLS(b *testing.B) {
	credential := issue(ca, Admin, "a")
	for b.Loop() {
		must.Have(credential.ClientTLS("n"))
	}
}
