package dashboard

import (
	"bytes"
	"context"
	"crypto/rand"
	"embed"
	"errors"
	"html/template"
	"net"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

//go:embed static views
var files embed.FS

// requestTimeout bounds the work for one view or action.
const requestTimeout = time.Minute

// Warnings returns the sentences that strew status prints under "Needs attention".
type Warnings func(s *admin.Status, own pki.Identity, now time.Time) []string

// Options say what to show.
type Options struct {
	Peers    *peers.Peers
	Warnings Warnings
	Local    *localcluster.Cluster // whose nodes the page may break; nil for any other cluster
}

// A Dashboard is bound to an address, and has a token of its own.
type Dashboard struct {
	Options
	listener net.Listener
	token    string
	views    *template.Template

	watcher       *watcher
	objectLookups singleflight.Group // for the viewers of one object
	planning      wait.Mutex         // one plan at a time, as each takes a processor
}

// New returns a dashboard that is to serve on a listener from [Listen].
func New(listener net.Listener, o Options) *Dashboard {
	return &Dashboard{
		Options: o, listener: listener, token: rand.Text(), planning: wait.NewMutex(),
		views: template.Must(template.New("").Funcs(wording).ParseFS(files, "views/*.html")),
	}
}

// URL returns the address to open. The token is in its fragment, which browsers send nowhere.
func (d *Dashboard) URL() string {
	return "http://" + d.listener.Addr().String() + "/#token=" + d.token
}

// Serve returns when ctx has ended and the actions under way have finished. It closes the listener.
func (d *Dashboard) Serve(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	d.watcher = newWatcher(ctx, d.inspect)
	defer d.watcher.wait()
	defer cancel()
	server := &http.Server{
		Handler: d.routes(), BaseContext: func(net.Listener) context.Context { return ctx },
		ReadTimeout: requestTimeout, WriteTimeout: 2 * requestTimeout,
	}
	served := make(chan error, 1)
	go func() { served <- server.Serve(d.listener) }()
	select {
	case err := <-served:
		return err
	case <-ctx.Done():
	}
	grace, end := context.WithTimeout(context.WithoutCancel(ctx), requestTimeout)
	defer end()
	err := server.Shutdown(grace)
	if ended := <-served; !errors.Is(ended, http.ErrServerClosed) {
		return ended
	}
	return err
}

func (d *Dashboard) routes() http.Handler {
	mux := http.NewServeMux()
	page := func(path, viewPath string, view http.Handler) {
		mux.HandleFunc("GET "+path, func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, files, "static/shell.html") })
		mux.Handle("GET "+viewPath, d.withToken(view))
	}
	page("/{$}", "/view/{$}", render(d, "cluster.html", d.clusterView))
	page("/objects", "/view/objects", render(d, "objects.html", d.objectsView))
	page("/object", "/view/object", render(d, "object.html", d.objectView))
	page("/planner", "/view/planner", render(d, "planner.html", d.plannerView))
	mux.Handle("GET /static/{file}", http.FileServerFS(files))
	mux.Handle("POST /nodes/{node}/{action}", d.withToken(http.HandlerFunc(d.act)))
	return guard(mux)
}

// render serves a view, whole or not at all.
func render[V any](d *Dashboard, name string, view func(context.Context, url.Values) (V, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
		defer cancel()
		var page bytes.Buffer
		v, err := view(ctx, r.URL.Query())
		if err == nil {
			err = d.views.ExecuteTemplate(&page, name, v)
		}
		if err != nil {
			writeError(w, err)
			return
		}
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_, _ = page.WriteTo(w) // the viewer may have left
	}
}

// writeError answers with an error, as plain text.
func writeError(w http.ResponseWriter, err error) {
	status := http.StatusInternalServerError
	switch {
	case errors.Is(err, errkind.Invalid):
		status = http.StatusBadRequest
	case errors.Is(err, errkind.Denied):
		status = http.StatusForbidden
	case errors.Is(err, errkind.NotFound):
		status = http.StatusNotFound
	case errors.Is(err, errkind.Unavailable):
		status = http.StatusServiceUnavailable
	}
	http.Error(w, sentence(err.Error()), status)
}
