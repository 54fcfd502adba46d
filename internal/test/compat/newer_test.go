package compat

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/server/disk/table"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
)

// These tests forge what a later release might write, as docs/formats.md and
// docs/disk.md describe it.

const firstFixture = "testdata/format1.zip"

func wantRefusal(t *testing.T, err error, version string) {
	t.Helper()
	if !errors.Is(err, client.ErrInvalid) || !strings.Contains(err.Error(), version) || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("err = %v, want one that names %s and says to upgrade", err, version)
	}
}

// stopped returns the fixture's cluster with no node running. It takes a bubble.
func (f *fixture) stopped(t *testing.T) *memory.Cluster {
	c, err := memory.New(f.options(t))
	must.Succeed(t, err)
	t.Cleanup(func() {
		must.Succeed(t, c.Close())
		time.Sleep(c.Linger())
	})
	return c
}

func TestANewerDataDirectoryIsRefusedAndLeftAlone(t *testing.T) {
	const text = "strew store format 99\nwhatever follows\n"
	identity := fmt.Appendf(nil, "%schecksum %016x\n", text, xxh3.HashString(text))
	for name, forge := range map[string]func(t *testing.T, dir string){
		"by its identity file": func(t *testing.T, dir string) {
			must.Succeed(t, os.WriteFile(filepath.Join(dir, "identity"), identity, 0o600))
		},
		"by the label of its main file": func(t *testing.T, dir string) {
			must.Succeed(t, os.Remove(filepath.Join(dir, "identity")))
			main, err := table.Open(filepath.Join(dir, "main.db"), table.Options{Disk: disk.RealDisk{}})
			must.Succeed(t, err)
			must.Succeed(t, main.Update(func(tx *table.Tx) { tx.Put([]byte{3}, append(binary.BigEndian.AppendUint64(nil, 1), identity...), nil) }))
			must.Succeed(t, main.Close())
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := unpack(t, firstFixture)
			forge(t, f.dataDir("node1"))
			before := f.contents(t)
			synctest.Test(t, func(t *testing.T) { wantRefusal(t, f.stopped(t).Start(t.Context(), "node1"), "format 99") })
			if code, output := f.recover(t, filepath.Join(t.TempDir(), "to"), "node1"); code == 0 || !strings.Contains(output, "format 99") {
				t.Errorf("recover: exit code %d: %s", code, output)
			}
			if !maps.Equal(before, f.contents(t)) {
				t.Error("the directory changed")
			}
		})
	}
}

func TestANewerStateOfRaftIsRefusedAndKept(t *testing.T) {
	f, state := unpack(t, firstFixture), []byte{99, 1, 2, 3}
	state = binary.BigEndian.AppendUint64(state, xxh3.Hash(state))
	inStore := func(do func(*disk.Store)) {
		s, err := disk.Open(f.dataDir("node1"), disk.Options{Cluster: f.options(t).Files.Admin.Cluster, Node: "node1"})
		must.Succeed(t, err)
		do(s)
		must.Succeed(t, s.Close())
	}
	inStore(func(s *disk.Store) { must.Succeed(t, s.SetNote("raft", state)) })
	synctest.Test(t, func(t *testing.T) {
		c := f.stopped(t)
		must.Succeed(t, c.Start(t.Context(), "node1"))
		time.Sleep(5 * time.Second)
		if logs, err := c.Logs(); !bytes.Contains(logs, []byte("raft's state has format 99")) {
			t.Errorf("the log is %s, %v", logs, err)
		}
	})
	inStore(func(s *disk.Store) {
		if kept, err := s.Note("raft"); !bytes.Equal(kept, state) {
			t.Errorf("the state is now %x, %v", kept, err)
		}
	})
}

func TestANewerConfigFileIsRefused(t *testing.T) {
	f := unpack(t, firstFixture)
	for name, load := range map[string]func(path string) error{
		"node1.json":  func(path string) error { _, err := config.LoadNode(path); return err },
		adminFile:     func(path string) error { _, err := config.LoadClient(path); return err },
		authorityFile: func(path string) error { _, err := config.LoadAuthority(path); return err },
	} {
		text, err := os.ReadFile(f.path(name))
		must.Succeed(t, err)
		text = bytes.Replace(text, []byte(`"format": 1,`), []byte(`"format": 99, "new": {},`), 1)
		must.Succeed(t, os.WriteFile(f.path(name), text, 0o600))
		wantRefusal(t, load(f.path(name)), "format 99")
	}
}

func TestANewerLocalClusterIsRefused(t *testing.T) {
	dir := t.TempDir()
	must.Succeed(t, os.WriteFile(filepath.Join(dir, "local.json"), []byte(`{"format": 99, "nodes": 3}`), 0o600))
	_, err := localcluster.Open(dir)
	wantRefusal(t, err, "format 99")
}

func TestANewerClientIsToldWhichProtocolTheNodesSpeak(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.From == "newer" {
				m.Path = strings.Replace(m.Path, wire.Version, "v99", 1)
			}
			return nil
		})
		_, err := c.Cluster.Client(t.Context(), "newer")
		wantRefusal(t, err, `"v99"; it speaks `+wire.Version)
	})
}
