package localcluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/strew/strew/internal/base/atomicfile"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
)

// The names, less ".json", of the two files of a cluster that are no node's.
const (
	AdminName     = "admin"
	AuthorityName = "authority"
)

const (
	manifestFile   = "local.json"
	manifestFormat = 1

	dataFolder = "data"
	logFolder  = "logs"
	runFolder  = "run"
)

var folders = []string{dataFolder, logFolder, runFolder}

// DefaultDir returns the directory of the user's local cluster: STREW_LOCAL_DIR,
// or else strew/local under XDG_DATA_HOME, which is ~/.local/share by default.
func DefaultDir() (string, error) {
	if dir := os.Getenv("STREW_LOCAL_DIR"); dir != "" {
		return dir, nil
	}
	data := os.Getenv("XDG_DATA_HOME")
	if !filepath.IsAbs(data) {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", errkind.Invalid.Errorf("there is no place for a local cluster (%w); give --dir or set STREW_LOCAL_DIR", err)
		}
		data = filepath.Join(home, ".local", "share")
	}
	return filepath.Join(data, "strew", "local"), nil
}

// DefaultConfig returns the admin's config of the cluster in [DefaultDir].
func DefaultConfig() (path string, found bool) {
	dir, err := DefaultDir()
	if err != nil {
		return "", false
	}
	path = filepath.Join(dir, AdminName+".json")
	return path, exists(path)
}

// SaveFiles writes all the files of a new cluster, or none. It asks path where
// each goes, by a node's name, [AdminName] or [AuthorityName].
func SaveFiles(files *config.Cluster, path func(name string) string) error {
	var written []string
	var err error
	save := func(name string, to func(string) error) {
		if err == nil {
			if err = to(path(name)); err == nil {
				written = append(written, path(name))
			}
		}
	}
	save(AuthorityName, files.Authority.Save)
	for _, n := range files.Nodes {
		save(string(n.Name), n.Save)
	}
	save(AdminName, files.Admin.Save)
	if err != nil {
		for _, file := range written {
			_ = os.Remove(file) // the first error is the one to tell
		}
		return err
	}
	// A joined mark beside a new file was left by an earlier node, and could keep this one
	// from founding the cluster.
	for _, n := range files.Nodes {
		err = cmp.Or(err, removeMarks(path(string(n.Name))))
	}
	return err
}

// removeMarks deletes what a node has put beside its file.
func removeMarks(nodeFile string) error {
	return errors.Join(os.RemoveAll(nodeFile+config.JoinedSuffix), os.RemoveAll(nodeFile+config.GrownSuffix))
}

// A manifest holds what the nodes' own files do not say. It is read again for each
// operation, since another process may have added nodes.
type manifest struct {
	Format    int            `json:"format"`
	Nodes     []cluster.Node `json:"nodes"`
	Zones     int            `json:"zones,omitempty"`
	NodeFlags []string       `json:"node_flags,omitempty"`
	Monitor   bool           `json:"monitor,omitempty"`
	// Joining lists the nodes of an Add that has not learnt its outcome.
	Joining []cluster.NodeName `json:"joining,omitempty"`
}

func (m *manifest) names() []cluster.NodeName { return namesOf(m.Nodes) }

func namesOf(nodes []cluster.Node) (names []cluster.NodeName) {
	for _, n := range nodes {
		names = append(names, n.Name)
	}
	return names
}

func (c *Cluster) load() (*manifest, error) {
	path, m := c.path(manifestFile), new(manifest)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, errkind.Invalid.Errorf("%q %w; make one with strew local up", c.dir, ErrNone)
	}
	if err == nil {
		err = json.Unmarshal(data, m)
	}
	if m.Format > manifestFormat { // checked first, as a later format may not parse
		return nil, errkind.Invalid.Errorf("%q has format %d and this strew reads format %d; upgrade strew", path, m.Format, manifestFormat)
	}
	if err == nil && (m.Format != manifestFormat || len(m.Nodes) == 0) {
		err = errors.New("it is not of format 1, or lists no node")
	}
	for _, name := range m.names() {
		// A name becomes part of paths that are deleted.
		err = cmp.Or(err, name.Check())
	}
	if err != nil {
		return nil, errkind.Invalid.Errorf("cannot read %q (%w); mend it, or choose another directory", path, errkind.WithoutPath(err))
	}
	return m, nil
}

// save replaces the manifest. The caller holds the lock on the directory.
func (c *Cluster) save(m *manifest) error {
	data, err := json.MarshalIndent(m, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Replace(c.path(manifestFile), append(data, '\n'), 0o666)
}

func (c *Cluster) updateManifest(ctx context.Context, edit func(*manifest) error) error {
	release, err := lockExclusive(ctx, c.dir)
	if err != nil {
		return err
	}
	defer release()
	m, err := c.load()
	if err != nil {
		return err
	}
	if err := edit(m); err != nil {
		return err
	}
	return c.save(m)
}

// SetNodeFlags sets flags, each as --name=value, for every later start of a
// node. It keeps the earlier flags of other names, and reports whether any changed.
func (c *Cluster) SetNodeFlags(ctx context.Context, flags ...string) (changed bool, err error) {
	err = c.updateManifest(ctx, func(m *manifest) error {
		for _, flag := range flags {
			name, _, _ := strings.Cut(flag, "=")
			changed = changed || !slices.Contains(m.NodeFlags, flag)
			m.NodeFlags = slices.DeleteFunc(m.NodeFlags, func(old string) bool { return strings.HasPrefix(old, name+"=") })
			m.NodeFlags = append(m.NodeFlags, flag)
		}
		return nil
	})
	return changed, err
}

// SetMonitor says whether nodes serve metrics and probes from their next start
// on, and reports whether that is a change.
func (c *Cluster) SetMonitor(ctx context.Context, on bool) (changed bool, err error) {
	err = c.updateManifest(ctx, func(m *manifest) error {
		changed, m.Monitor = m.Monitor != on, on
		return nil
	})
	return changed, err
}

// flagsOf returns the flags with which a node starts.
func (m *manifest) flagsOf(name cluster.NodeName) []string {
	if addr := m.monitorAddr(name); addr != "" {
		return append([]string{"--monitor=" + addr}, m.NodeFlags...)
	}
	return m.NodeFlags
}

func (c *Cluster) path(elements ...string) string {
	return filepath.Join(c.dir, filepath.Join(elements...))
}

// DataDir returns a node's data directory.
func (c *Cluster) DataDir(n cluster.NodeName) string { return c.path(dataFolder, string(n)) }

// LogFile returns the file to which every run of a node appends its log.
func (c *Cluster) LogFile(n cluster.NodeName) string { return c.path(logFolder, string(n)+".log") }

func (c *Cluster) nodeFile(n cluster.NodeName) string { return c.path(string(n) + ".json") }

// aliveFile is locked by the node for as long as it runs.
func (c *Cluster) aliveFile(n cluster.NodeName) string { return c.path(runFolder, string(n)+".alive") }

// controlFile is locked by whoever starts, stops or signals the node.
func (c *Cluster) controlFile(n cluster.NodeName) string { return c.path(runFolder, string(n)+".turn") }
