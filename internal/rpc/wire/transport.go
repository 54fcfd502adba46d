package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/pki"
)

// A Network gives the way to one node. The simulator has its own.
type Network func(credential pki.Credential, node cluster.NodeName, addr string) (http.RoundTripper, error)

const (
	// dialTime is how long connecting, and then the handshake, may take on a clear path.
	dialTime = 5 * time.Second
	// IdleTime is how long a client keeps an unused connection. Nodes keep it longer.
	IdleTime = time.Minute
	// connections bounds those to one node, and so what piles up when it stalls.
	connections = 128
)

type revokedKey struct{}

// WithRevoked returns a context under which no connection is made to a node whose
// certificate has one of these serial numbers.
func WithRevoked(ctx context.Context, revoked []string) context.Context {
	return context.WithValue(ctx, revokedKey{}, revoked)
}

// TLS is the real network. A connection is used only after the peer has proved
// to be the node that was asked for, whatever answers at its address.
func TLS(credential pki.Credential, node cluster.NodeName, addr string) (http.RoundTripper, error) {
	return TLSAt(credential, node, func() (string, error) { return addr, nil })
}

// TLSAt is [TLS] for a node whose address is looked up for each connection.
func TLSAt(credential pki.Credential, node cluster.NodeName, locate func() (string, error)) (http.RoundTripper, error) {
	config, err := credential.ClientTLS(node)
	if err != nil {
		return nil, err
	}
	return NewBundler(&http.Transport{
		DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			addr, err := locate()
			if err != nil {
				return nil, &net.OpError{Op: "dial", Net: "tcp", Err: err}
			}
			return dial(ctx, addr, config)
		},
		MaxConnsPerHost: connections, MaxIdleConnsPerHost: connections, IdleConnTimeout: IdleTime,
		DisableCompression: true, WriteBufferSize: 16 << 10, MaxResponseHeaderBytes: 4 << 10,
	}), nil
}

func dial(ctx context.Context, addr string, config *tls.Config) (net.Conn, error) {
	// net/http lets a dial outlast its request, so it needs a watch of its own.
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	progress := NewProgress()
	progress.start(ctx, 0)
	defer progress.watch(dialTime, func() { cancel(os.ErrDeadlineExceeded) })()

	// A resolver of its own, or it could share the failure of a look-up that began
	// while the node's container was still down.
	raw, err := (&net.Dialer{Resolver: new(net.Resolver)}).DialContext(ctx, "tcp", addr)
	if err != nil && ctx.Err() != nil {
		err = &net.OpError{Op: "dial", Net: "tcp", Err: context.Cause(ctx)}
	}
	if err != nil {
		return nil, err
	}
	progress.stepped()
	under := &BufferedConn{Conn: raw}
	conn := tls.Client(under, config)
	if err = conn.HandshakeContext(ctx); err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if revoked, ok := ctx.Value(revokedKey{}).([]string); ok && err == nil {
		if id, bad := pki.IdentityOf(conn.ConnectionState().PeerCertificates[0]); bad != nil || slices.Contains(revoked, string(id.Serial)) {
			err = errors.New("its certificate has been revoked")
		}
	}
	if err != nil {
		_ = raw.Close() // the handshake's error is the one to tell
		return nil, err
	}
	return sending{conn, under}, nil
}
