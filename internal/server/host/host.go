// Package host is what a node runs on: network, disk and clock. The simulator
// replaces them, so that it breaks the real code and the node has no test hooks.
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

	"github.com/hashicorp/memberlist"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/disk"
)

// A Host is one node's surroundings. The last four fields default to the real ones.
type Host struct {
	peers.Settings // towards other nodes

	// Listen serves handler, whose requests carry the peer's verified
	// certificate, until it is closed.
	Listen func(credential pki.Credential, addr string, handler http.Handler, log *slog.Logger) (io.Closer, error)

	Gossip         func() memberlist.Transport // called each time that gossip starts
	GossipInterval time.Duration
	RaftTick       time.Duration
	Disk           disk.Disk
}

// Real returns the machine that the process runs on.
func Real() Host { return Host{Settings: peers.Defaults(), Listen: listenTLS} }

// greetingTime bounds a handshake, and a request's headers. On a congested link
// they wait behind the client's other transfers. The gate keeps strangers from
// making use of that time.
const greetingTime = 40 * time.Second

func listenTLS(credential pki.Credential, addr string, handler http.Handler, log *slog.Logger) (io.Closer, error) {
	config, err := credential.ServerTLS()
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, errkind.Invalid.Errorf("%w; free that address, or give the node another", err)
	}
	server, gate := &draining{handler: handler}, &gate{Listener: listener}
	server.Server = &http.Server{
		Handler: server, ReadHeaderTimeout: greetingTime, IdleTimeout: 2 * wire.IdleTime, MaxHeaderBytes: 4 << 10,
		ConnState: gate.track,
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return wire.ConnContext(ctx, &gatedUnder(conn).BufferedConn)
		},
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug), // mostly strangers' failed handshakes
	}
	go func() {
		if err := server.Serve(tls.NewListener(gate, config)); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the listener failed", "error", err)
		}
	}()
	return server, nil
}

// draining gives the requests under way a moment to finish when it is closed.
// Shutdown alone would also wait for connections that were dialled and never used.
type draining struct {
	*http.Server
	handler  http.Handler
	underWay atomic.Int64
}

func (d *draining) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	d.underWay.Add(1)
	defer d.underWay.Add(-1)
	d.handler.ServeHTTP(w, r)
}

func (d *draining) Close() error {
	const step, most = 10 * time.Millisecond, 2 * time.Second
	for waited := step; waited < most; waited += step {
		ctx, cancel := context.WithTimeout(context.Background(), step)
		err := d.Shutdown(ctx)
		if cancel(); err == nil || d.underWay.Load() == 0 {
			break
		}
	}
	return d.Server.Close()
}
