package memory

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/inject"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/powercut"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/server/host"
	"github.com/strew/strew/node"
)

// A member is one node through all its lives.
type member struct {
	file    *config.Node
	disk    *simDisk
	retired bool          // under Cluster.mu
	moved   *cluster.Node // its entry, if that is not the file's; under Cluster.mu

	lock    wait.Mutex // over what follows
	running *node.Node
	process *process
}

// kill cuts the node off from network and disk before closing it, so that
// nothing of its orderly shutdown is heard or stored.
func (m *member) kill() {
	if m.running != nil {
		m.process.end()
		_ = m.running.Close() // it can only complain of the disk that it lost
		m.running, m.process = nil, nil
	}
}

func (c *Cluster) enlist(file *config.Node) error {
	d := &simDisk{dir: c.DataDir(file.Name), syncTime: c.options.SyncTime, random: c.net.random, cache: powercut.New(c.DataDir(file.Name))}
	c.members = append(c.members, &member{file: file, disk: d, lock: wait.NewMutex()})
	return file.Save(c.NodeFile(file.Name))
}

// NodeFile returns the path of a node's identity.
func (c *Cluster) NodeFile(name cluster.NodeName) string {
	return filepath.Join(c.dir, string(name)+".json")
}

// DataDir returns the path of a node's data directory.
func (c *Cluster) DataDir(name cluster.NodeName) string { return filepath.Join(c.dir, string(name)) }

func (c *Cluster) member(name cluster.NodeName) (*member, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if i := slices.IndexFunc(c.members, func(m *member) bool { return m.file.Name == name }); i >= 0 {
		return c.members[i], nil
	}
	return nil, errkind.NotFound.Errorf("there is no node %q", name)
}

func (c *Cluster) with(name cluster.NodeName, do func(*member) error) error {
	m, err := c.member(name)
	if err != nil {
		return err
	}
	m.lock.Lock()
	defer m.lock.Unlock()
	return do(m)
}

// Start starts a node, and returns when it listens.
func (c *Cluster) Start(_ context.Context, name cluster.NodeName) error { return c.with(name, c.start) }

func (c *Cluster) start(m *member) (err error) {
	if m.running != nil {
		return nil
	}
	name, upkeep := m.file.Name, c.options.Upkeep
	settings := node.Config{
		File: c.NodeFile(name), DataDir: c.DataDir(name), Log: c.log,
		Away: upkeep.Away, Grace: upkeep.Grace, Lease: upkeep.Lease, Sweep: upkeep.Sweep, ScrubRest: upkeep.ScrubRest,
	}
	c.setFlags(m, &settings)
	if c.options.Configure != nil {
		c.options.Configure(name, &settings)
	}
	gossipAddr := settings.GossipAdvertise
	if gossipAddr == "" {
		gossipAddr = m.file.Self().Gossip
	}
	p := c.net.spawn(rig.Party(name))
	p.isNode = true
	h := host.Host{
		Settings: c.settings(p), Disk: m.disk.attach(p),
		Listen: func(_ pki.Credential, addr string, handler http.Handler, _ *slog.Logger) (io.Closer, error) {
			return p.listen(addr, handler)
		},
		Gossip:         func() memberlist.Transport { return p.openPort(gossipAddr) },
		GossipInterval: c.options.Timing.StragglerWait, RaftTick: c.options.Timing.StragglerWait / 10,
	}
	if c.options.WrapDisk != nil {
		h.Disk = c.options.WrapDisk(name, h.Disk)
	}
	m.running, err = node.Start(inject.With(context.Background(), h), settings)
	if err != nil {
		p.end()
		return err
	}
	m.process = p
	return nil
}

// setFlags applies what Move and ExtendLeases have asked for.
func (c *Cluster) setFlags(m *member, settings *node.Config) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if m.moved != nil {
		settings.Advertise, settings.GossipAdvertise = m.moved.Addr, m.moved.Gossip
	}
	if c.lease > 0 {
		settings.Lease, settings.Grace = c.lease, c.lease
	}
}

// ExtendLeases gives the nodes that start until restore is called this lease and grace period.
func (c *Cluster) ExtendLeases(to time.Duration) (restore func()) {
	set := func(lease time.Duration) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.lease = lease
	}
	set(to)
	return func() { set(0) }
}

// Kill ends a node as SIGKILL would.
func (c *Cluster) Kill(_ context.Context, name cluster.NodeName) error {
	return c.with(name, func(m *member) error {
		m.kill()
		return nil
	})
}

// Stop shuts a node down in good order, as SIGTERM would.
func (c *Cluster) Stop(_ context.Context, name cluster.NodeName) error {
	return c.with(name, func(m *member) (err error) {
		if m.running != nil {
			m.process.resume()
			err = m.running.Close()
			m.kill()
		}
		return err
	})
}

// Pause holds back every message to and from a node until Resume. Unlike those
// of a stopped process, its timers go on.
func (c *Cluster) Pause(_ context.Context, name cluster.NodeName) error {
	return c.with(name, func(m *member) error {
		if m.process != nil {
			m.process.pause()
		}
		return nil
	})
}

// Resume delivers what Pause held back.
func (c *Cluster) Resume(_ context.Context, name cluster.NodeName) error {
	return c.with(name, func(m *member) error {
		if m.process != nil {
			m.process.resume()
		}
		return nil
	})
}

// Wipe kills a node, and starts it again with an empty data directory.
func (c *Cluster) Wipe(_ context.Context, name cluster.NodeName) error {
	return c.with(name, func(m *member) error {
		m.kill()
		if err := os.RemoveAll(c.DataDir(name)); err != nil {
			return err
		}
		return c.start(m)
	})
}

// Provision starts a new node that waits to be added to the roster.
func (c *Cluster) Provision(ctx context.Context) (cluster.Node, error) {
	c.mu.Lock()
	entry := c.entry(len(c.members))
	file, err := c.files.Authority.NewNode(entry, c.roster(), time.Now())
	if err == nil {
		err = c.enlist(file)
	}
	c.mu.Unlock()
	if err != nil {
		return cluster.Node{}, err
	}
	return entry, c.Start(ctx, entry.Name)
}

// Retire kills a node and removes its data.
func (c *Cluster) Retire(_ context.Context, name cluster.NodeName) error {
	return c.with(name, func(m *member) error {
		m.kill()
		c.mu.Lock()
		m.retired = true
		c.mu.Unlock()
		return os.RemoveAll(c.DataDir(name))
	})
}

// CutPower kills the nodes at one instant, and loses a random part of what they have not
// synced since HoldWrites.
func (c *Cluster) CutPower(_ context.Context, rng *rand.Rand, names ...cluster.NodeName) error {
	var members []*member
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		m, err := c.member(name)
		if err != nil {
			return err
		}
		m.lock.Lock()
		defer m.lock.Unlock()
		members = append(members, m)
	}
	for _, m := range members {
		if m.process != nil {
			m.process.end()
		}
	}
	var stopping sync.WaitGroup
	errs := make([]error, len(members))
	for i, m := range members {
		own := rand.New(rand.NewPCG(rng.Uint64(), 0))
		stopping.Go(func() {
			m.kill()
			errs[i] = m.disk.cut(own)
		})
	}
	stopping.Wait()
	return errors.Join(errs...)
}
