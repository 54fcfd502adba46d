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

// A Network gives the transport to one node. The simulator has its own.
type Network func(credential pki.Credential, node cluster.NodeName, addr string) (http.RoundTripper, error)

const (
	// dialTimeout is how long connecting, and then the handshake, may take on a clear path.
	dialTimeout = 5 * time.Second
	// IdleConnTimeout is how long a client keeps an unused connection. Nodes keep it longer.
	IdleConnTimeout = time.Minute
	// maxConnections bounds those to one node, and so what piles up when it stalls.
	maxConnections = 128
	// writeBufferBytes holds a small frame with its HTTP header, so that they leave in one write.
	writeBufferBytes = 16 << 10
	// maxResponseHeaderBytes is a generous bound on the few headers that a node sends.
	maxResponseHeaderBytes = 4 << 10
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
	dialNode := func(ctx context.Context, _, _ string) (net.Conn, error) {
		addr, err := locate()
		if err != nil {
			return nil, &net.OpError{Op: "dial", Net: "tcp", Err: err}
		}
		return dial(ctx, addr, config)
	}
	return NewBundler(&http.Transport{
		DialTLSContext:         dialNode,
		MaxConnsPerHost:        maxConnections,
		MaxIdleConnsPerHost:    maxConnections,
		IdleConnTimeout:        IdleConnTimeout,
		DisableCompression:     true,
		WriteBufferSize:        writeBufferBytes,
		MaxResponseHeaderBytes: maxResponseHeaderBytes,
	}), nil
}

// dial connects to a node and makes the handshake.
func dial(ctx context.Context, addr string, config *tls.Config) (net.Conn, error) {
	// net/http lets a dial outlast its request, so the dial needs a timeout of its own.
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	progress := NewProgress()
	progress.start(ctx, 0)
	stopWatching := progress.watch(dialTimeout, func() { cancel(os.ErrDeadlineExceeded) })
	defer stopWatching()

	// With the shared resolver, it could share the failure of a look-up that began
	// while the node's container was still down.
	dialer := &net.Dialer{Resolver: new(net.Resolver)}
	raw, err := dialer.DialContext(ctx, "tcp", addr)
	if err != nil {
		if ctx.Err() != nil {
			err = &net.OpError{Op: "dial", Net: "tcp", Err: context.Cause(ctx)}
		}
		return nil, err
	}
	progress.noteLocalProgress()

	under := &BufferedConn{Conn: raw}
	conn := tls.Client(under, config)
	if err := handshake(ctx, conn); err != nil {
		_ = raw.Close() // the handshake's error is the one to tell
		return nil, err
	}
	return clientConn{Conn: conn, under: under}, nil
}

// handshake runs the TLS handshake, and refuses a certificate that [WithRevoked] lists.
func handshake(ctx context.Context, conn *tls.Conn) error {
	if err := conn.HandshakeContext(ctx); err != nil {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return err
	}
	revoked, ok := ctx.Value(revokedKey{}).([]string)
	if !ok {
		return nil
	}
	id, err := pki.IdentityOf(conn.ConnectionState().PeerCertificates[0])
	if err != nil || slices.Contains(revoked, string(id.Serial)) {
		return errors.New("its certificate has been revoked")
	}
	return nil
}
