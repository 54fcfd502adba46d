package localcluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/plan"
)

// The number of nodes. MaxNodes keeps a typing error from starting more processes than one
// machine can run.
const (
	DefaultNodes = 7
	MaxNodes     = 200
)

// Options describe a new cluster. The zero value is seven nodes with the default plan.
type Options struct {
	Nodes   int       // named node1, node2 and so on
	Zones   int       // named zone1 and so on, and given to the nodes round-robin
	Goal    plan.Goal // of the default bucket
	Auto    bool      // the nodes keep its plan up to date
	Monitor bool      // each node serves metrics and probes, on a port of its own
	// NodeFlags are further flags of strew-node, each as --name=value.
	NodeFlags []string
}

// A Cluster is a handle on a cluster's directory. It is safe for concurrent use,
// also beside other processes that have the same directory open.
type Cluster struct {
	dir string
	// dieWithParent ends the nodes that this handle starts when this process ends.
	dieWithParent bool

	mu       sync.Mutex
	reserved []io.Closer // see reserve
}

// Launch starts a throw-away cluster in a temporary directory, and returns when
// it serves. Its nodes die with this process, however that ends. The caller
// calls Destroy.
func Launch(ctx context.Context, o Options) (*Cluster, error) {
	dir, err := os.MkdirTemp("", "strew-")
	if err != nil {
		return nil, err
	}
	c, err := Create(ctx, dir, o)
	if err != nil {
		_ = os.Remove(dir) // the first error is the one to tell
		return nil, err
	}
	c.DieWithParent()
	if err := c.Up(ctx); err != nil {
		return nil, errors.Join(err, c.Destroy())
	}
	return c, nil
}

// Create makes a cluster's files in dir, and starts nothing. If dir has a
// cluster, the error matches [ErrExists].
func Create(ctx context.Context, dir string, o Options) (_ *Cluster, err error) {
	o.Nodes = cmp.Or(o.Nodes, DefaultNodes)
	if o.Nodes < 1 || o.Nodes > MaxNodes {
		return nil, errkind.Invalid.Errorf("a local cluster cannot have %d nodes; choose 1 to %d", o.Nodes, MaxNodes)
	}
	if o.Zones < 0 || o.Zones > o.Nodes {
		return nil, errkind.Invalid.Errorf("%d nodes cannot fill %d zones; choose 1 to %[1]d", o.Nodes, o.Zones)
	}
	pl, err := admin.FirstPlan(plan.EvenRoster(o.Nodes, o.Zones), o.Goal, o.Auto)
	if err != nil {
		return nil, err
	}
	c := new(Cluster)
	if c.dir, err = filepath.Abs(dir); err == nil {
		err = os.MkdirAll(c.dir, 0o700)
	}
	if err != nil {
		return nil, errkind.Invalid.Errorf("cannot make the directory %q (%w); choose another", dir, errkind.WithoutPath(err))
	}
	defer func() {
		if err != nil {
			c.Close()
		}
	}()
	release, err := lockExclusive(ctx, c.dir)
	if err != nil {
		return nil, err
	}
	defer release()
	if exists(c.path(manifestFile)) {
		return nil, errkind.Invalid.Errorf("%q %w; start that, or choose another directory", dir, ErrExists)
	}
	for _, folder := range folders {
		if exists(c.path(folder)) {
			return nil, errkind.Invalid.Errorf("%q has a %q that is no local cluster's; choose an empty directory", dir, folder)
		}
	}

	m := &manifest{Format: manifestFormat, Zones: o.Zones, NodeFlags: o.NodeFlags, Monitor: o.Monitor}
	if m.Nodes, err = c.newNodes(m, o.Nodes); err != nil {
		return nil, err
	}
	files, err := config.NewCluster(m.Nodes, o.Goal, pl, time.Now())
	if err != nil {
		return nil, err
	}
	files.SetAuto(o.Auto)
	if err := SaveFiles(files, func(name string) string { return c.path(name + ".json") }); err != nil {
		return nil, err
	}
	return c, c.save(m)
}

// ErrExists and ErrNone say that a directory has a cluster, or has none.
var (
	ErrExists = errors.New("has a local cluster already")
	ErrNone   = errors.New("has no local cluster")
)

// Open returns the cluster in dir. If there is none, the error matches [ErrNone].
func Open(dir string) (*Cluster, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	c := &Cluster{dir: dir}
	m, err := c.load()
	if err != nil {
		return nil, err
	}
	for _, n := range m.Nodes {
		_ = c.reserve(n.Addr) // if another handle has reserved it, that is as good
	}
	return c, nil
}

// DieWithParent makes the nodes that this handle starts die with this process. Call it
// before any other method.
func (c *Cluster) DieWithParent() { c.dieWithParent = true }

// Close lets go of the handle, and leaves the nodes as they are.
func (c *Cluster) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, r := range c.reserved {
		_ = r.Close() // nothing was sent on it
	}
	c.reserved = nil
}

// Destroy kills the nodes, deletes the cluster's files and closes the handle.
// It leaves other files, and with them the directory.
func (c *Cluster) Destroy() error {
	defer c.Close()
	m, err := c.load()
	if errors.Is(err, ErrNone) {
		return nil
	} else if err != nil {
		return err
	}
	if err := c.Kill(context.Background(), m.names()...); err != nil {
		return err
	}
	paths := []string{c.ConfigFile(), c.AuthorityFile()}
	for _, name := range m.names() {
		if err := removeMarks(c.nodeFile(name)); err != nil {
			return err
		}
		paths = append(paths, c.nodeFile(name))
	}
	// The manifest goes last, so that an interrupted Destroy can be repeated.
	for _, name := range append(slices.Clone(folders), manifestFile) {
		paths = append(paths, c.path(name))
	}
	for _, path := range paths {
		if err := os.RemoveAll(path); err != nil {
			return err
		}
	}
	_ = os.Remove(c.dir) // it fails if there are other files
	return nil
}

// Dir returns the cluster's directory, as an absolute path.
func (c *Cluster) Dir() string { return c.dir }

// ConfigFile returns the path of the admin's config.
func (c *Cluster) ConfigFile() string { return c.path(AdminName + ".json") }

// AuthorityFile returns the path of the file that issues certificates.
func (c *Cluster) AuthorityFile() string { return c.path(AuthorityName + ".json") }

// Founding returns the default bucket as the cluster was created with it.
func (c *Cluster) Founding() (cluster.Bucket, error) {
	first, err := config.LoadNode(c.nodeFile(nodeName(1)))
	if err != nil {
		return cluster.Bucket{}, err
	}
	if first.Founding == nil {
		return cluster.Bucket{}, errkind.Invalid.Errorf("%q is no longer a founder's file; see strew bucket ls for the plan", c.nodeFile(first.Name))
	}
	return first.Founding.Bucket, nil
}

// newNodes returns count entries that follow the manifest's, on free ports.
func (c *Cluster) newNodes(m *manifest, count int) ([]cluster.Node, error) {
	if count < 1 || count > MaxNodes-len(m.Nodes) {
		return nil, errkind.Invalid.Errorf("cannot add %d nodes to %d; add at least one, up to %d in all", count, len(m.Nodes), MaxNodes)
	}
	nodes, number := make([]cluster.Node, count), len(m.Nodes)
	for i := range nodes {
		number++
		for slices.Contains(m.names(), nodeName(number)) {
			number++
		}
		n := &nodes[i]
		n.Name = nodeName(number)
		if m.Zones > 0 {
			n.Zone = cluster.Zone(fmt.Sprint("zone", (number-1)%m.Zones+1))
		}
		var err error
		if n.Addr, n.Gossip, err = c.freePorts(append(nodes[:i:i], m.Nodes...)); err != nil {
			return nil, err
		}
	}
	return nodes, nil
}

func nodeName(number int) cluster.NodeName { return cluster.NodeName(fmt.Sprint("node", number)) }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
