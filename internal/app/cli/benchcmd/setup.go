package benchcmd

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/bench"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// A setup holds the targets of a run, and the steps that remove them afterwards.
type setup struct {
	*flags
	bench *bench.Bench
	names []string // of the targets
	plan  plan.Plan
	// bucket is that of the first target.
	bucket cluster.BucketName

	own       *localcluster.Cluster // nil with --configured
	processes atomic.Pointer[[]int]
	undo      []func(context.Context) error
}

func (s *setup) tearDown(ctx context.Context) (err error) {
	for _, undo := range slices.Backward(s.undo) {
		err = errors.Join(err, undo(ctx))
	}
	return err
}

// add adds a target, and returns a function that removes what is stored on it.
func (s *setup) add(name string, target bench.Target) func(context.Context) error {
	index := len(s.names)
	s.names, s.bench.Targets = append(s.names, name), append(s.bench.Targets, target)
	return func(ctx context.Context) error { return s.bench.Clean(ctx, index) }
}

func (s *setup) prepare(cmd *cobra.Command) error {
	ctx, scratch := cmd.Context(), "strew-bench-"+strings.ToLower(rand.Text()[:10])
	goal, err := s.planned.Goal()
	if err != nil {
		return err
	}
	if s.reshare && goal.Scheme == plan.Replicate {
		return errkind.Invalid.Errorf("the scheme replicate shares no secret, so there is nothing to reshare; leave out --reshare")
	}
	endpoints, err := s.endpoints(scratch)
	if err != nil {
		return err
	}
	if s.configured {
		err = s.useConfigured(cmd, scratch, goal)
	} else {
		err = s.launch(ctx, goal)
	}
	if err != nil {
		return err
	}

	if s.disk {
		dir, err := os.MkdirTemp("", scratch)
		if err != nil {
			return err
		}
		s.undo = append(s.undo, func(context.Context) error { return os.RemoveAll(dir) })
		disk := bench.Disk{Dir: dir, M: max(s.plan.M, 1), N: s.plan.N}
		if s.plan.Scheme == plan.Replicate {
			disk.N = s.plan.Replicas
		}
		s.add("disk", disk)
	}
	for _, endpoint := range endpoints {
		if err := endpoint.Create(ctx); err != nil {
			return fmt.Errorf("make a scratch bucket: %w; check the endpoint and its keys", err)
		}
		s.undo = append(s.undo, endpoint.Destroy, s.add(endpoint.Bucket.Host, endpoint))
	}
	return nil
}

func (s *setup) useConfigured(cmd *cobra.Command, scratch string, goal plan.Goal) error {
	c, err := session.Client(cmd)
	if err != nil {
		return err
	}
	s.undo = append(s.undo, func(context.Context) error { return c.Close() })
	info, err := c.CreateBucket(cmd.Context(), scratch, goal)
	if err != nil {
		return err
	}
	s.plan, s.bucket = info.Plan, cluster.BucketName(scratch)
	s.undo = append(s.undo, func(ctx context.Context) error { return c.RemoveBucket(ctx, scratch) }, s.add("strew", bench.Strew{Bucket: c.Bucket(scratch)}))
	return nil
}

func (s *setup) launch(ctx context.Context, goal plan.Goal) (err error) {
	roster, err := plancmd.EvenRoster(s.nodes, 0)
	if err != nil {
		return err
	}
	if s.plan, err = cluster.ChoosePlan(roster, goal); err != nil {
		return err
	}
	if s.kill > s.plan.ReadsSurvive() || s.stall > min(s.plan.ReadsSurvive(), s.plan.WritesSurvive(s.nodes)) {
		return errkind.Invalid.Errorf("under this plan reads survive %d failures and writes %d; kill or stall no more than that", s.plan.ReadsSurvive(), s.plan.WritesSurvive(s.nodes))
	}
	if s.own, err = localcluster.Launch(ctx, localcluster.Options{Nodes: s.nodes, Goal: goal}); err != nil {
		return err
	}
	s.undo = append(s.undo, func(context.Context) error { return s.own.Destroy() })
	names, err := s.own.Names()
	if err != nil {
		return err
	}

	// Each variant has a client and a bucket of its own, so none knows of another's failures.
	variant := func(name string) (bench.Strew, error) {
		c, err := client.Open(ctx, s.own.ConfigFile())
		if err != nil {
			return bench.Strew{}, err
		}
		s.undo = append(s.undo, func(context.Context) error { return c.Close() })
		_, err = c.CreateBucket(ctx, name, goal)
		return bench.Strew{Bucket: c.Bucket(name)}, err
	}
	s.bucket = "healthy"
	healthy, err := variant(string(s.bucket))
	s.add("strew", healthy)
	if s.kill > 0 && err == nil {
		var b bench.Strew
		b, err = variant("killed")
		s.add(fmt.Sprintf("%d killed", s.kill), &faultyTarget{Strew: b, setup: s, nodes: names[:s.kill], fail: s.own.Kill, restore: s.own.Start})
	}
	if s.stall > 0 && err == nil {
		var b bench.Strew
		b, err = variant("stalled")
		s.add(fmt.Sprintf("%d stalled", s.stall), &faultyTarget{Strew: b, setup: s, nodes: names[:s.stall], fail: s.own.Pause, restore: s.own.Resume, storesToo: true})
	}
	return errors.Join(err, s.findProcesses())
}

// timeResharing has the objects of the first target reshared.
func (s *setup) timeResharing(cmd *cobra.Command, stores bench.Figures) (_ *resharing, err error) {
	ctx := cmd.Context()
	var p *peers.Peers
	if s.configured {
		p, err = session.Peers(cmd)
	} else {
		p, err = s.own.Connect(ctx)
	}
	if err != nil {
		return nil, err
	}
	defer p.Close()
	_, b, err := p.Bucket(ctx, s.bucket)
	if err != nil {
		return nil, err
	}
	timed, err := s.bench.Reshare(ctx, 0, p, b.ID)
	if err != nil {
		return nil, fmt.Errorf("reshare: %w", err)
	}
	return &resharing{timed, timed.OperationsPerSecond / stores.OperationsPerSecond}, nil
}

func (s *setup) findProcesses() error {
	nodes, err := s.own.List()
	pids := make([]int, len(nodes))
	for i, n := range nodes {
		pids[i] = n.PID
	}
	s.processes.Store(&pids)
	return err
}

func (s *setup) pids() []int {
	if pids := s.processes.Load(); pids != nil {
		return *pids
	}
	return nil
}

// A faultyTarget is a bucket of the bench's own cluster, with some nodes failed while it
// is timed.
type faultyTarget struct {
	bench.Strew
	*setup
	nodes         []cluster.NodeName
	fail, restore func(context.Context, ...cluster.NodeName) error
	storesToo     bool
}

func (b *faultyTarget) Stage(ctx context.Context, stage bench.Stage) error {
	switch {
	case stage == bench.Stores && b.storesToo, stage == bench.Gets && !b.storesToo:
		return b.fail(ctx, b.nodes...)
	case stage == bench.Done:
		return errors.Join(b.restore(ctx, b.nodes...), b.awaitHealth(ctx), b.findProcesses())
	}
	return nil
}

// awaitHealth finishes the repairs after one target, so that they do not slow the next.
func (s *setup) awaitHealth(ctx context.Context) error {
	if err := s.own.AwaitReady(ctx); err != nil {
		return err
	}
	p, err := s.own.Connect(ctx)
	if err != nil {
		return err
	}
	defer p.Close()
	if b := p.Map().BucketNamed("stalled"); b != nil {
		_, err = heal.Repair{Bucket: b.ID}.Run(ctx, p)
	}
	return err
}

func (s *setup) endpoints(scratch string) (endpoints []bench.S3, err error) {
	transport := &http.Transport{MaxIdleConnsPerHost: maxClients, DisableCompression: true, TLSClientConfig: &tls.Config{}}
	if s.s3CA != "" {
		pem, err := readAtMost(s.s3CA, 1<<20)
		transport.TLSClientConfig.RootCAs = x509.NewCertPool()
		if err != nil || !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(pem) {
			return nil, errkind.Invalid.Errorf("--s3-ca %q is not a readable file of PEM certificates; name one", s.s3CA)
		}
	}
	for i, text := range slices.Concat(s.s3, s.s3Plain) {
		u, err := url.Parse(text)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || strings.Trim(u.Path, "/") != "" {
			return nil, errkind.Invalid.Errorf("an S3 endpoint is a URL with nothing but a host, such as https://127.0.0.1:9000; write it so")
		}
		endpoint := bench.S3{
			Bucket: u.JoinPath(scratch), Region: s.region, Encrypt: i < len(s.s3), Client: &http.Client{Transport: transport},
			AccessKey: os.Getenv("AWS_ACCESS_KEY_ID"), SecretKey: os.Getenv("AWS_SECRET_ACCESS_KEY"),
		}
		if endpoint.AccessKey == "" || endpoint.SecretKey == "" {
			return nil, errkind.Invalid.Errorf("there are no keys for %s; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY", u.Host)
		}
		endpoints = append(endpoints, endpoint)
	}
	return endpoints, nil
}

func readAtMost(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // it was only read
	return io.ReadAll(io.LimitReader(f, limit))
}
