package localcluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// stopTimeout is how long Stop waits for a node before it kills it.
const stopTimeout = 15 * time.Second

// A State is what a node's process is doing.
type State string

// The states.
const (
	Running State = "running"
	Paused  State = "paused"
	Stopped State = "stopped"
)

// A Node is one node as it is now.
type Node struct {
	Name    cluster.NodeName `json:"name"`
	PID     int              `json:"pid"` // 0 if it is stopped
	Addr    string           `json:"addr"`
	DataDir string           `json:"data_dir"`
	State   State            `json:"state"`
	Gossip  string           `json:"gossip"`
	Zone    cluster.Zone     `json:"zone,omitempty"`
	Monitor string           `json:"monitor,omitempty"` // where it serves /metrics, /healthz and /readyz
	Log     string           `json:"log"`
}

// List returns the nodes in the order of their numbers.
func (c *Cluster) List() ([]Node, error) {
	m, err := c.load()
	if err != nil {
		return nil, err
	}
	nodes := make([]Node, len(m.Nodes))
	for i, n := range m.Nodes {
		nodes[i] = Node{Name: n.Name, Addr: n.Addr, Gossip: n.Gossip, Monitor: m.monitorAddr(n.Name), Zone: n.Zone, DataDir: c.DataDir(n.Name), Log: c.LogFile(n.Name), State: Stopped}
		pid, err := lockHolder(c.aliveFile(n.Name))
		if err != nil {
			return nil, err
		}
		if pid != 0 {
			nodes[i].State = stateOf(pid)
			if nodes[i].State != Stopped {
				nodes[i].PID = pid
			}
		}
	}
	return nodes, nil
}

// Names returns the nodes' names in the order of their numbers.
func (c *Cluster) Names() ([]cluster.NodeName, error) {
	m, err := c.load()
	if err != nil {
		return nil, err
	}
	return m.names(), nil
}

// Up starts the nodes that are stopped and resumes those that are paused. It
// returns when the cluster serves, as AwaitReady does.
func (c *Cluster) Up(ctx context.Context) error {
	names, err := c.Names()
	if err == nil {
		err = c.Start(ctx, names...)
	}
	if err != nil {
		return err
	}
	return c.AwaitReady(ctx)
}

// Down stops every node, and keeps its data.
func (c *Cluster) Down(ctx context.Context) error {
	names, err := c.Names()
	if err != nil {
		return err
	}
	return c.Stop(ctx, names...)
}

// Start returns when the nodes listen. It resumes one that is paused.
func (c *Cluster) Start(ctx context.Context, names ...cluster.NodeName) error {
	return c.forEachNode(ctx, names, func(m *manifest, name cluster.NodeName) error {
		if found, err := c.signal(ctx, name, sigResume, Running); found || err != nil {
			return err
		}
		return c.spawn(ctx, m, name)
	})
}

// Stop sends SIGTERM and returns when the nodes are dead. It kills one that takes too long.
func (c *Cluster) Stop(ctx context.Context, names ...cluster.NodeName) error {
	return c.forEachNode(ctx, names, func(_ *manifest, name cluster.NodeName) error {
		gently, cancel := context.WithTimeout(ctx, stopTimeout)
		defer cancel()
		_, err := c.signal(gently, name, sigResume, Running)
		if err == nil {
			_, err = c.signal(gently, name, syscall.SIGTERM, Stopped)
		}
		if err != nil && ctx.Err() == nil {
			return c.kill(ctx, name)
		}
		return err
	})
}

// Kill sends SIGKILL and returns when the nodes are dead.
func (c *Cluster) Kill(ctx context.Context, names ...cluster.NodeName) error {
	return c.forEachNode(ctx, names, func(_ *manifest, name cluster.NodeName) error { return c.kill(ctx, name) })
}

func (c *Cluster) kill(ctx context.Context, name cluster.NodeName) error {
	_, err := c.signal(ctx, name, os.Kill, Stopped)
	return err
}

// Pause sends SIGSTOP and returns when the nodes stand still. Their connections stay open.
func (c *Cluster) Pause(ctx context.Context, names ...cluster.NodeName) error {
	return c.signalLive(ctx, names, sigPause, Paused)
}

// Resume lets paused nodes go on.
func (c *Cluster) Resume(ctx context.Context, names ...cluster.NodeName) error {
	return c.signalLive(ctx, names, sigResume, Running)
}

func (c *Cluster) signalLive(ctx context.Context, names []cluster.NodeName, sig os.Signal, want State) error {
	nodes, err := c.List()
	if err != nil {
		return err
	}
	for _, n := range nodes {
		if n.State == Stopped && slices.Contains(names, n.Name) {
			return errkind.Invalid.Errorf("%s is stopped; start it with strew local start %[1]s", n.Name)
		}
	}
	return c.forEachNode(ctx, names, func(_ *manifest, name cluster.NodeName) error {
		_, err := c.signal(ctx, name, sig, want)
		return err
	})
}

// Wipe kills the nodes, deletes their data and starts them again. It returns
// when they listen, which is before they have caught up.
func (c *Cluster) Wipe(ctx context.Context, names ...cluster.NodeName) error {
	return c.forEachNode(ctx, names, func(m *manifest, name cluster.NodeName) error {
		if err := c.kill(ctx, name); err != nil {
			return err
		}
		if err := os.RemoveAll(c.DataDir(name)); err != nil {
			return err
		}
		return c.spawn(ctx, m, name)
	})
}

// forEachNode acts on the nodes concurrently, holding the lock on each one's
// controlFile. If a name is unknown, it acts on none.
func (c *Cluster) forEachNode(ctx context.Context, names []cluster.NodeName, act func(*manifest, cluster.NodeName) error) error {
	m, err := c.load()
	if err != nil {
		return err
	}
	known := m.names()
	for _, name := range names {
		if !slices.Contains(known, name) {
			return errkind.NotFound.Errorf("the local cluster has no node %q; see strew local ls", name)
		}
	}
	for _, folder := range folders {
		if err := os.MkdirAll(c.path(folder), 0o700); err != nil {
			return err
		}
	}
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	errs := make([]error, len(names))
	var acting sync.WaitGroup
	for i, name := range names {
		acting.Go(func() {
			release, err := lockExclusive(ctx, c.controlFile(name))
			if err != nil {
				errs[i] = err
				return
			}
			defer release()
			errs[i] = act(m, name)
		})
	}
	acting.Wait()
	return cmp.Or(errs...)
}

// signal signals the node if it is alive, and waits until it is in that state or dead.
func (c *Cluster) signal(ctx context.Context, name cluster.NodeName, sig os.Signal, want State) (alive bool, err error) {
	pid, err := lockHolder(c.aliveFile(name))
	if pid == 0 {
		return false, err
	}
	// On Linux this pins the process, so that the second look leaves no gap in
	// which the pid could pass to another.
	process, err := os.FindProcess(pid)
	if err != nil {
		return false, err
	}
	defer process.Release() //nolint:errcheck // it only closes a descriptor
	if holder, err := lockHolder(c.aliveFile(name)); holder != pid {
		return false, err
	}
	if err := process.Signal(sig); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return true, fmt.Errorf("cannot signal %s, which has pid %d: %w", name, pid, err)
	}
	// The lock goes a moment before the ports do, so it is the process that is watched.
	var state State
	err = poll(ctx, func() bool {
		state = stateOf(pid)
		return state == want || state == Stopped
	})
	return state != Stopped, err
}

// poll returns once done reports true. It asks often at first, and then less often.
func poll(ctx context.Context, done func() bool) error {
	for pause := time.Millisecond; !done(); pause = min(2*pause, 50*time.Millisecond) {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}
