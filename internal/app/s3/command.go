package s3

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/program"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/server/monitor"
)

// The keys are not flags, which any user of the machine can read.
const (
	accessKeyVariable = "STREW_S3_ACCESS_KEY"
	secretKeyVariable = "STREW_S3_SECRET_KEY"
)

// domainPattern allows a last dot and a port, which make no difference.
var domainPattern = regexp.MustCompile(`^[\w-]+(\.[\w-]+)*\.?(:\d+)?$`)

// Main runs the process's command line and returns its exit code. A first
// interrupt lets the requests under way finish, and a second ends the process.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	return run(ctx, os.Args[1:], os.Stdout, os.Stderr)
}

type flags struct {
	listen, monitor, certFile, keyFile string
	domains                            []string
	maxRequests                        int
}

// Command returns the root of strew-s3's commands.
func Command() *cobra.Command {
	var f flags
	cmd := &cobra.Command{
		Use:   "strew-s3",
		Short: "Serve a strew cluster to S3 clients",
		Long: `strew-s3 serves a strew cluster to S3 clients, in region ` + Region + `.

Clients sign with the keys in ` + accessKeyVariable + ` and ` + secretKeyVariable + `, and
may then do whatever the config's credential may. The gateway keeps no state, so
several can serve one cluster.

A request names its bucket in the path, or in the host as BUCKET.DOMAIN, for each
name given to --domain. BUCKET.localhost needs no flag if that bucket exists. Any
other host name that begins with a bucket's name and a dot is refused.`,
		Example: `  export ` + accessKeyVariable + `=strew ` + secretKeyVariable + `=$(openssl rand -hex 20)
  strew-s3
  strew-s3 --config client.json --listen :9000 --domain s3.example.com --tls-cert cert.pem --tls-key key.pem`,
		Args:          func(cmd *cobra.Command, args []string) error { return wrongUsage(cmd, cobra.NoArgs(cmd, args)) },
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE:          func(cmd *cobra.Command, _ []string) error { return serve(cmd, f) },
	}
	fs := cmd.Flags()
	fs.String("config", "", "the cluster's config `file` (default $STREW_CONFIG, else the local cluster's)")
	fs.StringVar(&f.listen, "listen", "127.0.0.1:9000", "the `address` to serve on, as host:port")
	fs.StringSliceVar(&f.domains, "domain", nil, "the gateway's host `names`; it serves BUCKET.NAME and NAME/BUCKET")
	fs.StringVar(&f.monitor, "monitor", "", "serve /metrics, /healthz and /readyz at this `address`, over plain HTTP")
	fs.StringVar(&f.certFile, "tls-cert", "", "serve HTTPS with the certificate chain in this PEM `file`")
	fs.StringVar(&f.keyFile, "tls-key", "", "the PEM `file` with the certificate's private key")
	fs.IntVar(&f.maxRequests, "max-requests", defaultMaxRequests, "answer SlowDown beyond this `number` of requests at once")
	cmd.SetFlagErrorFunc(wrongUsage)
	program.Finish(cmd)
	return cmd
}

func wrongUsage(cmd *cobra.Command, err error) error {
	if err == nil {
		return nil
	}
	return errkind.Invalid.Errorf("%w; see %s --help", err, cmd.CommandPath())
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	cmd := Command()
	cmd.SetArgs(append([]string{}, args...)) // nil would mean os.Args
	cmd.SetOut(stdout)
	cmd.SetErr(stderr)

	err := cmd.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	fmt.Fprintf(stderr, "strew-s3: %s\n", show.Line(err.Error()))
	return int(errkind.Of(err))
}

func serve(cmd *cobra.Command, f flags) error {
	o, err := f.options()
	if err != nil {
		return err
	}
	o.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
	configPath, err := session.ConfigPath(cmd)
	if err != nil {
		return err
	}
	p, err := session.Peers(cmd)
	if err != nil {
		return err
	}
	defer p.Close()

	listener, err := net.Listen("tcp", f.listen)
	if err != nil {
		return fmt.Errorf("%w; give another --listen", err)
	}
	url := "https://" + listener.Addr().String()
	if o.TLS == nil {
		url = "http://" + listener.Addr().String()
		if addr, ok := listener.Addr().(*net.TCPAddr); ok && !addr.IP.IsLoopback() {
			o.Log.Warn("objects cross the network unencrypted; give --tls-cert and --tls-key")
		}
	}
	if f.monitor != "" {
		m, err := monitor.StartGateway(f.monitor, p, o.Log)
		if err != nil {
			_ = listener.Close() // the first error is the one to tell
			return err
		}
		defer m.Close()
		listener = m.Count(listener)
		o.Observe = func(r Request) { m.Observe(r.Action, r.Status, r.Elapsed) }
	}
	o.Log.Info("serving S3", "url", url, "region", Region)
	ctx, stop := context.WithCancel(cmd.Context())
	replaced := make(chan error, 1)
	go func() {
		defer stop()
		replaced <- awaitReplacement(ctx, p, configPath)
	}()
	err = Serve(ctx, listener, p, o)
	stop()
	return cmp.Or(err, <-replaced)
}

// options checks all that can be checked without the cluster.
func (f flags) options() (Options, error) {
	o := Options{AccessKey: os.Getenv(accessKeyVariable), SecretKey: os.Getenv(secretKeyVariable), MaxRequests: f.maxRequests, Domains: f.domains}
	for _, domain := range f.domains {
		if !domainPattern.MatchString(domain) {
			return o, errkind.Invalid.Errorf("--domain is %.80q; give a host name alone, such as s3.example.com", domain)
		}
	}
	_, _, addrErr := net.SplitHostPort(f.listen)
	switch {
	case o.AccessKey == "" || o.SecretKey == "":
		return o, errkind.Invalid.Errorf("the gateway has no keys; set %s and %s to those that clients will sign with", accessKeyVariable, secretKeyVariable)
	case strings.ContainsFunc(o.AccessKey, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune("/,=", r) }):
		return o, errkind.Invalid.Errorf("%s cannot be part of a signature; use printable ASCII without spaces, slashes, commas or equals signs", accessKeyVariable)
	case addrErr != nil:
		return o, errkind.Invalid.Errorf("--listen is %q; write it as host:port, or :port for every interface", f.listen)
	case f.maxRequests < 1:
		return o, errkind.Invalid.Errorf("--max-requests is %d; give 1 or more", f.maxRequests)
	case (f.certFile == "") != (f.keyFile == ""):
		return o, errkind.Invalid.Errorf("HTTPS takes both --tls-cert and --tls-key; give the other too")
	case f.certFile != "":
		certificate, err := tls.LoadX509KeyPair(f.certFile, f.keyFile)
		if err != nil {
			return o, errkind.Invalid.Errorf("%w; give --tls-cert and --tls-key a certificate and its key, in PEM", err)
		}
		o.TLS = &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
	}
	return o, nil
}
