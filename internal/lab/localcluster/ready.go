package localcluster

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
)

// readyTimeout is how long AwaitReady waits, unless its context has a deadline.
const readyTimeout = 2 * time.Minute

// Connect returns the admin's view of the cluster, which the caller closes.
func (c *Cluster) Connect(ctx context.Context) (*peers.Peers, error) {
	file, err := config.LoadClient(c.ConfigFile())
	if err != nil {
		return nil, err
	}
	return peers.Connect(ctx, peers.Defaults(), file)
}

// AwaitReady returns when every node of the roster answers for all its records
// and the map can change. It fails at once if one of them is not running. The
// config then lists the roster, even if an Add was interrupted before it could.
func (c *Cluster) AwaitReady(ctx context.Context) error {
	waiting := ctx
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		waiting, cancel = context.WithTimeout(ctx, readyTimeout)
		defer cancel()
	}
	var p *peers.Peers
	var notReady error // why the cluster was not ready when last asked
	var fatal error    // why waiting cannot help
	check := func() (err error) {
		if p == nil {
			if p, err = c.Connect(waiting); err != nil {
				fatal = c.allRunning(nil)
				if errors.Is(err, errkind.Invalid) || errors.Is(err, errkind.Denied) {
					fatal = err
				}
				return err
			}
		}
		status, err := admin.Nodes(waiting, p)
		if err != nil {
			return err
		}
		if err = status.Unready(); err != nil {
			fatal = c.allRunning(status.Map)
		}
		return err
	}
	err := poll(waiting, func() bool {
		if err := check(); err == nil || notReady == nil || waiting.Err() == nil {
			notReady = err
		}
		return notReady == nil || fatal != nil
	})
	if p != nil {
		defer p.Close()
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return errkind.Unavailable.Errorf("the local cluster does not serve yet (%w); see the logs in %q", notReady, c.path(logFolder))
	}
	if err = errors.Join(err, fatal); err != nil {
		return err
	}
	return config.UpdateSeeds(c.ConfigFile(), p.Map())
}

// allRunning names a node that is needed and is not running. Without a map, all are needed.
func (c *Cluster) allRunning(m *cluster.Map) error {
	nodes, err := c.List()
	for _, n := range nodes {
		if n.State != Running && (m == nil || slices.Contains(m.Names(), n.Name)) {
			return errkind.Unavailable.Errorf("%s is %s; see %q, and run strew local start %[1]s", n.Name, n.State, n.Log)
		}
	}
	return err
}
