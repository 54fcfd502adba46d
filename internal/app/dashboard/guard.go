package dashboard

import (
	"crypto/subtle"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"github.com/strew/strew/internal/base/errkind"
)

// policy lets a page load the dashboard's own files and nothing else, inline or not.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// Listen binds host:port, which must be on loopback: the dashboard has no TLS.
func Listen(addr string) (net.Listener, error) {
	host, port, _ := net.SplitHostPort(addr) // the port is empty after an error
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return nil, errkind.Invalid.Errorf("--listen is %q; write it as host:port, like 127.0.0.1:8400", addr)
	}
	if !isLoopback(host) {
		return nil, errkind.Invalid.Errorf("the dashboard binds only to loopback, and %q is not; use 127.0.0.1:%s, and ssh -L to reach it from another machine", addr, port)
	}
	if strings.EqualFold(host, "localhost") {
		host = "127.0.0.1" // whatever a resolver says
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(host, port))
	if err != nil {
		return nil, fmt.Errorf("%w; give another --listen", err)
	}
	return listener, nil
}

func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

// guard refuses what a page of another site can make a browser send. Such a page
// has another origin, or, if its name was rebound to loopback, another host. The
// host's port is free, since a tunnel may change it.
func guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")

		origin, site := r.Header.Get("Origin"), r.Header.Get("Sec-Fetch-Site")
		// A link from elsewhere may open a page, which does nothing until it is used.
		link := r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document"
		switch {
		case !isLoopback((&url.URL{Host: r.Host}).Hostname()):
			writeError(w, errkind.Denied.Errorf("the dashboard answers only to localhost; open the address that strew ui printed"))
		case origin != "" && origin != "http://"+r.Host, site != "" && site != "same-origin" && site != "none" && !link:
			writeError(w, errkind.Denied.Errorf("the dashboard takes no request from another origin"))
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func (d *Dashboard) withToken(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+d.token)) != 1 {
			w.Header().Set("WWW-Authenticate", "Bearer")
			http.Error(w, "This needs the token. Open the address that strew ui printed, which is new each time it starts.", http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r)
	})
}
