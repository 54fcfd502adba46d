package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/pki"
)

// A Network gives the way to one node. The simulator has its own.
type Network func(credential pki.Credential, node cluster.NodeName, addr string) (http.RoundTripper, error)

const (
	dialTime = 5 * time.Second
	// IdleTime is how long a client keeps an unused connection. Nodes keep it longer.
	IdleTime = time.Minute
	// connections bounds those to one node, and so what piles up when it stalls.
	connections = 128
)

type revokedKey struct{}

// Refusing returns a context under which no connection is made to a node whose
// certificate has one of these serial numbers.
func Refusing(ctx context.Context, revoked []string) context.Context {
	return context.WithValue(ctx, revokedKey{}, revoked)
}

// TLS is the real network. A connection is used only after the peer has proved
// to be the node that was asked for, whatever answers at its address.
func TLS(credential pki.Credential, node cluster.NodeName, addr string) (http.RoundTripper, error) {
	config, err := credential.ClientTLS(node)
	if err != nil {
		return nil, err
	}
	config.DynamicRecordSizingDisabled = true
	dialer := &tls.Dialer{NetDialer: &net.Dialer{Timeout: dialTime}, Config: config}
	return &http.Transport{
		DialTLSContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			conn, err := dialer.DialContext(ctx, network, addr)
			if revoked, ok := ctx.Value(revokedKey{}).([]string); ok && err == nil {
				id, err := pki.IdentityOf(conn.(*tls.Conn).ConnectionState().PeerCertificates[0])
				if err != nil || slices.Contains(revoked, string(id.Serial)) {
					return nil, errors.Join(errors.New("its certificate has been revoked"), conn.Close())
				}
			}
			return conn, err
		},
		MaxConnsPerHost: connections, MaxIdleConnsPerHost: connections, IdleConnTimeout: IdleTime,
		DisableCompression: true, WriteBufferSize: 16 << 10, MaxResponseHeaderBytes: 4 << 10,
	}, nil
}
