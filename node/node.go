// Package node is strew's storage server. A node keeps seats and replicas of
// records in one data directory, answers clients over mutual TLS, and repairs
// its share of the cluster in the background.
//
// Most people run the strew-node command, which is [Start] with flags.
package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/inject"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/server/host"
)

// What a [Config] assumes where it says nothing.
const (
	DefaultAway      = 15 * time.Minute
	DefaultGrace     = 15 * time.Minute
	DefaultLease     = 10 * time.Minute
	DefaultSweep     = 10 * time.Second
	DefaultScrubRate = 16 << 20
)

// DefaultScrubRest is a rest that finds damage within minutes, and keeps a disk
// busy. A [Config] has it only if it says so; one that says nothing rests a week.
const DefaultScrubRest = 10 * time.Minute

// Config says which node to run, and how. Only File and DataDir are required.
type Config struct {
	// File is the node's identity, as written by `strew cluster init`. It lives
	// outside DataDir, so that a node outlives its disk.
	File    string
	DataDir string // made if it is missing

	// Advertise and GossipAdvertise are the host:port at which others reach the
	// node; by default those in File. Listen and GossipListen are what it binds;
	// by default the advertised ones.
	Advertise, GossipAdvertise string
	Listen, GossipListen       string
	// Monitor is the host:port at which /metrics, /healthz and /readyz are served,
	// over plain HTTP to anyone; by default nowhere.
	Monitor string

	Quota int64 // the most bytes in DataDir; by default what the file system has

	Away      time.Duration // how long another node may be down before its seats move
	Grace     time.Duration // how long a replaced version stays for the reads under way
	Lease     time.Duration // how long an upload may be silent before it is aborted
	Sweep     time.Duration // between looks for something to repair or collect
	ScrubRate int64         // bytes a second at which all data is reread
	ScrubRest time.Duration // between the end of one such pass and the next; by default a week

	Log *slog.Logger // by default slog's
}

func (c Config) withDefaults(file *config.Node) (Config, error) {
	if min(c.Away, c.Grace, c.Lease, c.Sweep, c.ScrubRest) < 0 || min(c.Quota, c.ScrubRate) < 0 {
		return c, errkind.Invalid.Errorf("a node's times, rate and quota cannot be negative; leave one at zero for its default")
	}
	if c.DataDir == "" {
		return c, errkind.Invalid.Errorf("the node has no data directory; name one")
	}
	self := file.Self()
	c.Advertise, c.GossipAdvertise = cmp.Or(c.Advertise, self.Addr), cmp.Or(c.GossipAdvertise, self.Gossip)
	c.Listen, c.GossipListen = cmp.Or(c.Listen, c.Advertise), cmp.Or(c.GossipListen, c.GossipAdvertise)
	c.Away, c.Grace, c.Lease = cmp.Or(c.Away, DefaultAway), cmp.Or(c.Grace, DefaultGrace), cmp.Or(c.Lease, DefaultLease)
	c.Sweep, c.ScrubRest = cmp.Or(c.Sweep, DefaultSweep), cmp.Or(c.ScrubRest, disk.ScrubRest)
	c.ScrubRate = cmp.Or(c.ScrubRate, DefaultScrubRate)
	c.Log = cmp.Or(c.Log, slog.Default()).With("node", file.Name)
	return c, nil
}

// A Node is a running node.
type Node struct {
	stop context.CancelFunc
	done chan struct{}
	err  error
}

// Start opens the data directory and returns once the node listens. It goes on
// to find its peers, and to catch up if its directory is new or damaged.
// The node runs until the context ends or Close is called.
func Start(ctx context.Context, c Config) (*Node, error) {
	file, err := config.LoadNode(c.File)
	if err != nil {
		return nil, err
	}
	if c, err = c.withDefaults(file); err != nil {
		return nil, err
	}
	h := inject.For(ctx, host.Real())
	watcher, err := startMonitoring(c, file)
	if err != nil {
		return nil, err
	}
	s, err := open(c, file, h, watcher)
	if failure, ok := errors.AsType[storeFailure](err); ok {
		if s, err = open(c, file, h, watcher); err == nil {
			s.noteReopening(failure)
		}
	}
	if err != nil {
		watcher.close()
		return nil, err
	}
	ctx, stop := context.WithCancel(ctx)
	n := &Node{stop: stop, done: make(chan struct{})}
	go func() {
		defer close(n.done)
		defer watcher.close()
		n.err = supervise(ctx, s)
	}()
	return n, nil
}

// Close stops the node, after giving the requests under way a moment to finish.
// It returns when the node has stopped, also if its context ended before.
func (n *Node) Close() error {
	n.stop()
	<-n.done
	return n.err
}

// supervise opens the server again whenever its store fails. Opening is what
// sets damaged files aside, so a failure never needs an operator's restart.
func supervise(ctx context.Context, s *server) error {
	h, watcher := s.host, s.monitoring
	for pause := time.Duration(0); ; {
		opened := time.Now()
		select {
		case <-ctx.Done():
			return s.close()
		case <-s.store.Failed():
		case <-s.lifetime.Done(): // it has been given another address
		}
		c, file := s.nextConfig()
		cause := s.store.Err()
		if cause != nil {
			c.Log.Error("the store failed, and will be opened again", "error", cause)
		}
		_ = s.close() // it can only repeat the cause
		if time.Since(opened) > time.Minute {
			pause = 0
		}
		for s = nil; s == nil; {
			if wait.Sleep(ctx, pause) != nil {
				return nil
			}
			pause = min(2*pause+h.Timing.StragglerWait/10, 2*h.Timing.IdleTimeout)
			var err error
			if s, err = open(c, file, h, watcher); err != nil {
				c.Log.Error("the node cannot start again", "error", err, "next_try_in", pause)
			}
		}
		if cause != nil {
			s.noteReopening(cause)
		}
	}
}
