package node

import (
	"context"
	"errors"
	"time"

	"github.com/strew/strew/internal/base/inject"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/server/host"
)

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
	mon, err := startMonitoring(c, file)
	if err != nil {
		return nil, err
	}
	s, err := openWithOneRetry(c, file, h, mon)
	if err != nil {
		mon.close()
		return nil, err
	}
	ctx, stop := context.WithCancel(ctx)
	n := &Node{stop: stop, done: make(chan struct{})}
	go func() {
		defer close(n.done)
		defer mon.close()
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

// openWithOneRetry opens a server, and tries once more if the store failed after it had
// opened. The second opening sets the damage aside.
func openWithOneRetry(c Config, file *config.Node, h host.Host, mon *monitoring) (*server, error) {
	s, err := open(c, file, h, mon)
	failure, storeFailed := errors.AsType[storeFailure](err)
	if !storeFailed {
		return s, err
	}
	s, err = open(c, file, h, mon)
	if err != nil {
		return nil, err
	}
	s.noteReopening(failure)
	return s, nil
}

// stableAfter is how long a server must have run for its successor to be opened at once.
// The pause grows only for servers that fail sooner, so that they do not spin.
const stableAfter = time.Minute

// supervise opens the server again whenever its store fails or its address changes.
// Opening is what sets damaged files aside, so a failure never needs an operator's restart.
func supervise(ctx context.Context, s *server) error {
	h, mon := s.host, s.monitoring
	var pause time.Duration
	for {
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
		if time.Since(opened) > stableAfter {
			pause = 0
		}
		for {
			if wait.Sleep(ctx, pause) != nil {
				return nil
			}
			pause = nextReopenPause(pause, h.Timing)
			var err error
			s, err = open(c, file, h, mon)
			if err == nil {
				break
			}
			c.Log.Error("the node cannot start again", "error", err, "next_try_in", pause)
		}
		if cause != nil {
			s.noteReopening(cause)
		}
	}
}

// nextReopenPause backs off exponentially, by default from 100 ms to 10 s.
func nextReopenPause(last time.Duration, timing peers.Timing) time.Duration {
	minPause := timing.StragglerWait / 10
	maxPause := 2 * timing.IdleTimeout
	return min(2*last+minPause, maxPause)
}
