package s3

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"reflect"
	"time"

	"github.com/gofiber/fiber/v3"
	"github.com/versity/versitygw/s3api"
	"github.com/versity/versitygw/s3api/controllers"
	"golang.org/x/sync/semaphore"

	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/rpc/peers"
)

// Region is the one region that requests are signed for.
const Region = "us-east-1"

const (
	defaultMaxRequests = 256
	connectionsEach    = 16 // for each request allowed, as clients keep many idle

	headerTimeout   = time.Minute      // for a request's headers to arrive
	idleTimeout     = 2 * time.Minute  // for a connection to be idle, or a body to make no progress
	shutdownTimeout = 30 * time.Second // for requests to finish when the gateway stops
)

// Options say how to serve.
type Options struct {
	AccessKey, SecretKey string

	Domains     []string      // the gateway's own host names, before which a request may put its bucket
	TLS         *tls.Config   // nil for plain HTTP
	MaxRequests int           // at once; 0 for the default
	Log         *slog.Logger  // for the requests that fail through no fault of their own
	Observe     func(Request) // if not nil, told of every request, concurrently

	headerTimeout time.Duration // 0 for the default
}

// Serve answers S3 requests until ctx ends and those under way have finished.
// It closes the listener.
func Serve(ctx context.Context, listener net.Listener, p *peers.Peers, o Options) error {
	defer listener.Close() //nolint:errcheck // a shutdown has closed it already
	if o.AccessKey == "" || o.SecretKey == "" {
		return errors.New("the gateway has no keys")
	}
	o.Log, o.MaxRequests = cmp.Or(o.Log, slog.Default()), cmp.Or(o.MaxRequests, defaultMaxRequests)
	lifetime, end := context.WithCancel(context.WithoutCancel(ctx))
	defer end()
	app, err := newApp(&backend{
		lifetime: lifetime, peers: p, uploader: multipart.New(p), downloads: semaphore.NewWeighted(int64(o.MaxRequests)), owner: o.AccessKey, log: o.Log,
	}, o)
	if err != nil {
		return err
	}
	server := app.Server()
	server.Handler, server.ErrorHandler = app.Handler(), asBadRequest(server.ErrorHandler)
	server.ReadTimeout, server.IdleTimeout = cmp.Or(o.headerTimeout, headerTimeout), idleTimeout
	// Otherwise a body of type multipart/form-data goes to a temporary file, before
	// its signature is looked at, and never reaches the backend.
	server.DisablePreParseMultipartForm = true

	accepting := &clientListener{Listener: listener, secure: o.TLS != nil, serving: ctx, started: make(chan struct{})}
	served := make(chan error, 1)
	go func() {
		if o.TLS != nil {
			served <- server.Serve(tls.NewListener(accepting, o.TLS))
		} else {
			served <- server.Serve(accepting)
		}
	}()
	select {
	case err := <-served:
		return err
	case <-ctx.Done():
	}
	<-accepting.started // before that, there is nothing to shut down
	grace, cancel := context.WithTimeout(lifetime, shutdownTimeout)
	defer cancel()
	if err := server.ShutdownWithContext(grace); err != nil {
		o.Log.Warn("requests were cut off", "after", shutdownTimeout)
	}
	return <-served
}

func newApp(b *backend, o Options) (*fiber.App, error) {
	observer := observer(o.Observe)
	accounts := newAccounts(o)
	addresses := addressing{backend: b, accounts: accounts}
	for _, domain := range o.Domains {
		addresses.domains = append(addresses.domains, hostName(domain))
	}
	server, err := s3api.New(b, accounts.rootConfig(), Region, accounts, nil, nil, nil, observer,
		s3api.WithQuiet(), s3api.WithKeepAlive(), s3api.WithMpMaxParts(multipart.MaxParts),
		s3api.WithConcurrencyLimiter(connectionsEach*o.MaxRequests, o.MaxRequests),
		s3api.WithMiddleware("/", addresses.route),
		s3api.WithMiddleware("/", frameBody),
		s3api.WithMiddleware("/", controllers.WrapMiddleware(refuseAddress, nil, observer)),
		s3api.WithMiddleware("/", controllers.WrapMiddleware(guard, nil, observer)),
	)
	if err != nil {
		return nil, err
	}
	// versitygw serves only on listeners of its own, with no time limits, and has
	// no accessor for the application that it has built.
	app := reflect.ValueOf(server).Elem().FieldByName("app")
	if !app.IsValid() || app.Type() != reflect.TypeFor[*fiber.App]() {
		return nil, errors.New("this build has a version of versitygw that strew was not written for; use the one in go.mod")
	}
	return (*fiber.App)(app.UnsafePointer()), nil
}
