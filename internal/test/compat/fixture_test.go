package compat

import (
	"archive/zip"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/node"
	"github.com/strew/strew/plan"
)

// A fixture is a stopped cluster in testdata/NAME.zip: these files, and for each
// node its file NODE.json and its data directory NODE. It was made in virtual
// time on a simulated network, so its keys open nothing, and neither today's
// date nor a busy port can matter.
const (
	manifestFile  = "manifest.json"
	authorityFile = "authority.json"
	adminFile     = "admin.json"
)

// A manifest is what clients knew of a fixture's cluster when it stopped. Old
// ones must still load, so it may only gain fields.
type manifest struct {
	Stopped time.Time
	Epoch   cluster.Epoch
	Nodes   []cluster.NodeName
	Buckets []client.BucketInfo
	Objects []kept // by bucket and name
	// Both were deleted, and of the dropped ones only a floor is left.
	Tombstones, Dropped []address
	Pending             pending
	Revoked             pki.Credential
}

type address struct{ Bucket, Name string }

func (a address) key(m *cluster.Map) format.Key {
	return format.Key{Bucket: m.BucketNamed(cluster.BucketName(a.Bucket)).ID, Name: format.Name(a.Name)}
}

type kept struct {
	address
	Version           client.Version
	Size, Modified    int64
	Metadata          map[string]string
	Plan              plan.Plan
	Holders, Replicas []string
	SHA256            string
}

func keptOf(bucket string, o client.Object, sha256 string) kept {
	return kept{address{bucket, o.Name}, o.Version, o.Size, o.Modified.UnixNano(), o.Metadata, o.Plan, o.Holders, o.Replicas, sha256}
}

func digest(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

// pending is a multipart upload that has one part.
type pending struct {
	address
	ID   format.ID
	Part string
	Note string
}

// A fixture is an unpacked copy.
type fixture struct {
	manifest
	dir string
}

// eachFixture runs a test on a copy of every fixture.
func eachFixture(t *testing.T, test func(*testing.T, *fixture)) {
	paths, err := filepath.Glob("testdata/*.zip")
	if err != nil || len(paths) == 0 {
		t.Fatalf("there is no fixture: %v", err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".zip"), func(t *testing.T) { test(t, unpack(t, path)) })
	}
}

func unpack(t *testing.T, path string) *fixture {
	archive, err := zip.OpenReader(path)
	must.Succeed(t, err)
	f := &fixture{dir: t.TempDir()}
	must.Succeed(t, os.CopyFS(f.dir, archive))
	must.Succeed(t, archive.Close())
	for name := range f.contents(t) {
		must.Succeed(t, os.Chmod(f.path(name), 0o600))
	}
	data, err := os.ReadFile(f.path(manifestFile))
	must.Succeed(t, err)
	must.Succeed(t, json.Unmarshal(data, &f.manifest))
	return f
}

func (f *fixture) path(name string) string { return filepath.Join(f.dir, name) }

func (f *fixture) nodeFile(name cluster.NodeName) string { return f.path(string(name) + ".json") }

func (f *fixture) dataDir(name cluster.NodeName) string { return f.path(string(name)) }

// contents returns the digest of every file.
func (f *fixture) contents(t *testing.T) map[string]string {
	digests := map[string]string{}
	must.Succeed(t, fs.WalkDir(os.DirFS(f.dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(f.path(name))
		digests[name] = digest(data)
		return err
	}))
	return digests
}

// options returns those of a cluster that runs on the copy.
func (f *fixture) options(t *testing.T) memory.Options {
	var err error
	files := new(config.Cluster)
	files.Authority, err = config.LoadAuthority(f.path(authorityFile))
	must.Succeed(t, err)
	files.Admin, err = config.LoadClient(f.path(adminFile))
	must.Succeed(t, err)
	for _, name := range f.Nodes {
		file, err := config.LoadNode(f.nodeFile(name))
		must.Succeed(t, err)
		files.Nodes = append(files.Nodes, file)
	}
	return memory.Options{Files: files, Configure: func(name cluster.NodeName, c *node.Config) { c.DataDir = f.dataDir(name) }}
}
