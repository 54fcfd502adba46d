package memory

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/node"
)

// Options say which cluster to start. Only Nodes is required.
type Options struct {
	rig.Spec
	Seed uint64 // of the message faults and the latencies

	// Timing is that of every node and client, and paces gossip and raft too. By
	// default it is half the real one.
	Timing peers.Timing
	// Latency is the most that a message takes without faults; by default 1 ms.
	// It is what keeps virtual time moving while clients are busy.
	Latency time.Duration
	// SyncTime is the most that a sync takes.
	SyncTime time.Duration

	// Parent is where the cluster makes its folder; by default in memory, if the system has such a place.
	Parent string
	// Files, if not nil, are those of an existing cluster, in place of new ones.
	Files *config.Cluster
	// Roster may change a node's entry before its file is written.
	Roster func(entry *cluster.Node)
	// Configure may change a node's configuration each time that it starts.
	Configure func(name cluster.NodeName, c *node.Config)
	// WrapDisk may put something between a node and its disk each time that it starts.
	WrapDisk func(name cluster.NodeName, disk disk.Disk) disk.Disk
	LogLevel slog.Level
}

// A Cluster is a running cluster, which can do every fault of package rig.
type Cluster struct {
	options Options
	dir     string
	logFile *os.File
	log     *slog.Logger
	files   *config.Cluster
	net     *network

	mu      sync.Mutex
	members []*member // the retired ones too
	clocks  map[rig.Party]time.Duration
	moves   int           // how many new addresses have been given out
	lease   time.Duration // in place of the options' lease and grace period, unless it is 0
}

var _ interface {
	rig.Live
	rig.Disconnecter
	rig.Files
	rig.Spares
	rig.Network
	rig.Disks
	rig.Clocks
	rig.Leases
	rig.Addresses
} = (*Cluster)(nil)

// Start founds a cluster, and returns when it is ready.
func Start(ctx context.Context, o Options) (*Cluster, error) {
	c, err := New(o)
	if err != nil {
		return nil, err
	}
	for _, name := range c.Nodes() {
		err = cmp.Or(err, c.Start(ctx, name))
	}
	if err == nil {
		founding, cancel := context.WithTimeout(ctx, 2*time.Minute)
		defer cancel()
		err = rig.AwaitReady(founding, c)
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// New writes the files of a cluster, and starts none of its nodes.
func New(o Options) (*Cluster, error) {
	o.Timing = cmp.Or(o.Timing, peers.Timing{HedgeDelay: 5 * time.Millisecond, StragglerWait: 500 * time.Millisecond, IdleTimeout: 2500 * time.Millisecond})
	o.Latency, o.Upkeep.Sweep = cmp.Or(o.Latency, time.Millisecond), cmp.Or(o.Upkeep.Sweep, 2*o.Timing.StragglerWait)
	c := &Cluster{options: o, files: o.Files, net: newNetwork(o.Seed, o.Latency), clocks: map[rig.Party]time.Duration{}}
	var err error
	if c.files == nil {
		if c.files, err = c.newFiles(); err != nil {
			return nil, err
		}
	}
	if c.dir, err = os.MkdirTemp(cmp.Or(o.Parent, "/dev/shm"), "strew-"); err != nil {
		if c.dir, err = os.MkdirTemp("", "strew-"); err != nil {
			return nil, err
		}
	}
	c.logFile, err = os.OpenFile(filepath.Join(c.dir, logName), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	c.log = slog.New(slog.NewTextHandler(c.logFile, &slog.HandlerOptions{Level: o.LogLevel}))
	for _, file := range c.files.Nodes {
		err = cmp.Or(err, c.enlist(file))
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Cluster) newFiles() (*config.Cluster, error) {
	roster := make([]cluster.Node, c.options.Nodes)
	for i := range roster {
		roster[i] = c.entry(i)
	}
	pl, err := cluster.ChoosePlan(cluster.RosterOf(roster), c.options.Goal)
	if err != nil {
		return nil, err
	}
	return config.NewCluster(roster, c.options.Goal, pl, time.Now())
}

const logName = "nodes.log"

// entry gives a node addresses that are only ever keys of the network's maps.
func (c *Cluster) entry(i int) cluster.Node {
	ip := fmt.Sprintf("127.1.%d.%d", i/250, i%250+1)
	entry := cluster.Node{Name: rig.NodeName(i), Addr: ip + ":7000", Gossip: ip + ":7001", Zone: c.options.Zone(i)}
	if c.options.Roster != nil {
		c.options.Roster(&entry)
	}
	return entry
}

// Dir returns the folder with the cluster's files, which Close removes.
func (c *Cluster) Dir() string { return c.dir }

// Authority returns what issues the cluster's credentials.
func (c *Cluster) Authority() *config.Authority { return c.files.Authority }

// Roster returns the entries of the nodes that have not been retired.
func (c *Cluster) Roster() []cluster.Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.roster()
}

func (c *Cluster) roster() (roster []cluster.Node) {
	for _, m := range c.members {
		if !m.retired {
			roster = append(roster, m.entry())
		}
	}
	return roster
}

// Nodes returns the names in the Roster.
func (c *Cluster) Nodes() (names []cluster.NodeName) {
	for _, n := range c.Roster() {
		names = append(names, n.Name)
	}
	return names
}

// Logs returns the log that all the nodes write to.
func (c *Cluster) Logs() ([]byte, error) { return os.ReadFile(filepath.Join(c.dir, logName)) }

// SaveLogs writes that log into dir.
func (c *Cluster) SaveLogs(_ context.Context, dir string) error {
	logs, err := c.Logs()
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, logName), logs, 0o600)
}

// Close kills the nodes and removes their files. memberlist's last timers run
// out within [Cluster.Linger] afterwards.
func (c *Cluster) Close() error {
	c.net.shut()
	c.mu.Lock()
	members := slices.Clone(c.members)
	c.mu.Unlock()
	var stopping sync.WaitGroup
	for _, m := range members {
		stopping.Go(func() {
			m.lock.Lock()
			defer m.lock.Unlock()
			m.kill()
		})
	}
	stopping.Wait()
	return errors.Join(c.logFile.Close(), os.RemoveAll(c.dir))
}

// Linger returns how long a bubble must go on after Close for all goroutines to end.
func (c *Cluster) Linger() time.Duration { return 100 * c.options.Timing.IdleTimeout }
