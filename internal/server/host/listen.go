package host

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

const (
	// headerTimeout bounds a handshake, and a request's headers. It is long because on a
	// congested link they wait behind the client's other transfers. The limitListener
	// keeps strangers from making use of that time.
	headerTimeout = 40 * time.Second
	// idleTimeout is longer than a client keeps an unused connection, so that the client
	// is the one to close it.
	idleTimeout = 2 * wire.IdleConnTimeout
	// maxHeaderBytes is a generous bound on a request's headers.
	maxHeaderBytes = 4 << 10

	// On closing, the requests under way get drainTimeout to finish. They are counted
	// every drainStep.
	drainTimeout = 2 * time.Second
	drainStep    = 10 * time.Millisecond
)

// listenTLS is the real Host.Listen.
func listenTLS(credential pki.Credential, addr string, handler http.Handler, log *slog.Logger) (io.Closer, error) {
	config, err := credential.ServerTLS()
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, errkind.Invalid.Errorf("%w; free that address, or give the node another", err)
	}
	limited := &limitListener{Listener: listener}
	server := &drainingServer{handler: handler}
	server.Server = &http.Server{
		Handler:           server,
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ConnState:         limited.track,
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return wire.ConnContext(ctx, &unwrapTLS(conn).BufferedConn)
		},
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug), // mostly strangers' failed handshakes
	}
	go func() {
		err := server.Serve(tls.NewListener(limited, config))
		if !errors.Is(err, http.ErrServerClosed) {
			log.Error("the listener failed", "error", err)
		}
	}()
	return server, nil
}

// A drainingServer gives the requests under way a moment to finish when it is closed.
// Shutdown alone would also wait for connections that were dialled and never used.
type drainingServer struct {
	*http.Server
	handler  http.Handler
	underWay atomic.Int64
}

func (d *drainingServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	d.underWay.Add(1)
	defer d.underWay.Add(-1)
	d.handler.ServeHTTP(w, r)
}

func (d *drainingServer) Close() error {
	for waited := drainStep; waited < drainTimeout; waited += drainStep {
		ctx, cancel := context.WithTimeout(context.Background(), drainStep)
		err := d.Shutdown(ctx)
		cancel()
		if err == nil || d.underWay.Load() == 0 {
			break
		}
	}
	return d.Server.Close()
}
