package processes

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
)

// A Cluster is a running cluster.
type Cluster struct {
	local *localcluster.Cluster

	mu    sync.Mutex
	nodes []cluster.NodeName
}

var _ interface {
	rig.Live
	rig.Files
	rig.Spares
} = (*Cluster)(nil)

// Start returns when the cluster is ready. Whatever the spec calls its zones,
// they are named zone1, zone2 and so on.
func Start(ctx context.Context, spec rig.Spec) (*Cluster, error) {
	o := localcluster.Options{Nodes: spec.Nodes, Zones: len(spec.Zones), Goal: spec.Goal}
	u := spec.Upkeep
	for flag, d := range map[string]time.Duration{"away": u.Away, "grace": u.Grace, "lease": u.Lease, "sweep": u.Sweep, "scrub-rest": u.ScrubRest} {
		if d != 0 {
			o.NodeFlags = append(o.NodeFlags, "--"+flag+"="+d.String())
		}
	}
	launched, err := localcluster.Launch(ctx, o)
	if err != nil {
		return nil, err
	}
	c, err := Adopt(launched)
	if err != nil {
		return nil, errors.Join(err, launched.Destroy())
	}
	return c, nil
}

// Adopt makes a rig of a local cluster that is running. Close destroys it.
func Adopt(running *localcluster.Cluster) (*Cluster, error) {
	names, err := running.Names()
	return &Cluster{local: running, nodes: names}, err
}

// Close kills the nodes and removes their files.
func (c *Cluster) Close() error { return c.local.Destroy() }

// Nodes returns those that have not been retired.
func (c *Cluster) Nodes() []cluster.NodeName {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.nodes)
}

// Client connects as the admin.
func (c *Cluster) Client(ctx context.Context, _ rig.Party) (*client.Client, error) {
	return client.Open(ctx, c.local.ConfigFile())
}

// Peers connects as the admin.
func (c *Cluster) Peers(ctx context.Context, _ rig.Party) (*peers.Peers, error) {
	return c.local.Connect(ctx)
}

// Kill sends SIGKILL.
func (c *Cluster) Kill(ctx context.Context, node cluster.NodeName) error {
	return c.local.Kill(ctx, node)
}

// Start returns when the node listens.
func (c *Cluster) Start(ctx context.Context, node cluster.NodeName) error {
	return c.local.Start(ctx, node)
}

// Pause sends SIGSTOP. It fails if the node has ended.
func (c *Cluster) Pause(ctx context.Context, node cluster.NodeName) error {
	return c.local.Pause(ctx, node)
}

// Resume sends SIGCONT. It fails if the node has ended.
func (c *Cluster) Resume(ctx context.Context, node cluster.NodeName) error {
	return c.local.Resume(ctx, node)
}

// Wipe kills a node, and starts it again with an empty data directory.
func (c *Cluster) Wipe(ctx context.Context, node cluster.NodeName) error {
	return c.local.Wipe(ctx, node)
}

// DataDir returns the path of a node's data directory.
func (c *Cluster) DataDir(node cluster.NodeName) string { return c.local.DataDir(node) }

// Provision starts a new node that waits to be added to the roster.
func (c *Cluster) Provision(ctx context.Context) (cluster.Node, error) {
	entries, err := c.local.Provision(ctx, 1)
	if err != nil {
		return cluster.Node{}, err
	}
	if err := c.Start(ctx, entries[0].Name); err != nil {
		return cluster.Node{}, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.nodes = append(c.nodes, entries[0].Name)
	return entries[0], c.reseed()
}

// Retire kills a node and removes its data.
func (c *Cluster) Retire(ctx context.Context, node cluster.NodeName) error {
	if err := c.Kill(ctx, node); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.nodes = slices.DeleteFunc(c.nodes, func(n cluster.NodeName) bool { return n == node })
	return errors.Join(c.reseed(), os.RemoveAll(c.DataDir(node)))
}

// reseed lets new clients find the cluster when all its founders have gone.
func (c *Cluster) reseed() error {
	nodes, err := c.local.List()
	if err != nil {
		return err
	}
	admin, err := config.LoadClient(c.local.ConfigFile())
	if err != nil {
		return err
	}
	admin.Nodes = nil
	for _, n := range nodes {
		if slices.Contains(c.nodes, n.Name) {
			admin.Nodes = append(admin.Nodes, config.Seed{Name: n.Name, Addr: n.Addr})
		}
	}
	return admin.Replace(c.local.ConfigFile())
}

// SaveLogs copies the log of every node that has run.
func (c *Cluster) SaveLogs(_ context.Context, dir string) error {
	names, err := c.local.Names()
	for _, name := range names {
		err = errors.Join(err, copyLog(c.local.LogFile(name), filepath.Join(dir, string(name)+".log")))
	}
	return err
}

func copyLog(from, to string) error {
	src, err := os.Open(from)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer src.Close() //nolint:errcheck // it was only read
	dst, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(dst, src)
	return errors.Join(err, dst.Close())
}
