package powercut_test

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/lab/powercut"
	"github.com/strew/strew/internal/test/must"
)

func atOnce(powercut.Step) error { return nil }

// A trial is a directory whose writes are held. It begins with a file "a" of two sectors of "o".
type trial struct {
	*powercut.Cache
	t   *testing.T
	dir string
}

func (tr trial) path(name string) string { return filepath.Join(tr.dir, name) }

// write gives a file one sector for each letter.
func (tr trial) write(name, letters string) {
	var data []byte
	for _, letter := range []byte(letters) {
		data = append(data, bytes.Repeat([]byte{letter}, 512)...)
	}
	must.Succeed(tr.t, os.WriteFile(tr.path(name), data, 0o600))
}

func (tr trial) sync(name string, wait powercut.Wait) error {
	f := must.Have(os.Open(tr.path(name)))
	return errors.Join(tr.Sync(f, wait), f.Close())
}

// files describes the directory with a letter for each sector, and "0" for zeros.
func (tr trial) files() string {
	var words []string
	for _, e := range must.Have(os.ReadDir(tr.dir)) {
		word := e.Name() + "="
		for sector := range slices.Chunk(must.Have(os.ReadFile(tr.path(e.Name()))), 512) {
			word += string(max(sector[0], '0'))
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

// outcomes returns all that some cuts leave of the same work.
func outcomes(t *testing.T, work func(trial), describe func(trial) string) []string {
	seen := map[string]bool{}
	for seed := range uint64(100) {
		dir := filepath.Join(t.TempDir(), "data")
		must.Succeed(t, os.Mkdir(dir, 0o700))
		tr := trial{powercut.New(dir), t, dir}
		tr.write("a", "oo")
		must.Succeed(t, tr.Hold())
		work(tr)
		must.Succeed(t, tr.Cut(rand.New(rand.NewPCG(seed, 0))))
		seen[describe(tr)] = true
	}
	return slices.Sorted(maps.Keys(seen))
}

func TestWhatACutLeaves(t *testing.T) {
	for name, c := range map[string]struct {
		work func(trial)
		want []string
	}{
		"a write":      {func(tr trial) { tr.write("a", "nn") }, []string{"a=nn", "a=no", "a=on", "a=oo"}},
		"growth":       {func(tr trial) { tr.write("a", "oon") }, []string{"a=oo", "a=oo0", "a=oon"}},
		"a truncation": {func(tr trial) { tr.write("a", "o") }, []string{"a=o", "a=o0", "a=oo"}},
		"a removal":    {func(tr trial) { must.Succeed(t, os.Remove(tr.path("a"))) }, []string{"", "a=oo"}},
		"a synced file in an unsynced directory": {func(tr trial) {
			tr.write("b", "n")
			must.Succeed(t, tr.sync("b", atOnce))
		}, []string{"a=oo", "a=oo b=n"}},
		"a rename over a file": {func(tr trial) {
			tr.write("b", "n")
			must.Succeed(t, errors.Join(tr.sync("b", atOnce), tr.sync(".", atOnce), os.Rename(tr.path("b"), tr.path("a"))))
		}, []string{"a=n", "a=oo b=n"}},
		"a write during a sync": {func(tr trial) {
			tr.write("a", "nn")
			must.Succeed(t, tr.sync("a", func(powercut.Step) error {
				tr.write("a", "nx")
				return nil
			}))
		}, []string{"a=nn", "a=nx"}},
		"a killed process's write, and not what it did afterwards": {func(tr trial) {
			tr.write("a", "on")
			tr.Stop()
			must.Succeed(t, os.Remove(tr.path("a")))
			tr.Restart()
		}, []string{"a=on", "a=oo"}},
	} {
		if got := outcomes(t, c.work, trial.files); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestACutInsideACommit(t *testing.T) {
	for at, want := range map[powercut.Step][]string{
		powercut.DataSync: {"lost"},
		powercut.MetaSync: {"kept", "lost"},
		powercut.DirSync:  {"kept"}, // which does not come
	} {
		commit := func(tr trial) {
			db := must.Have(tr.Open(tr.path("db"), &bolt.Options{PageSize: 4096}))
			must.Succeed(t, tr.sync(".", atOnce))
			tr.SetTrap(&powercut.Trap{From: at, Sprung: func(powercut.Step) {}})
			tx := must.Have(db.Begin(true))
			must.Have(tx.CreateBucket([]byte("b")))
			if err := tr.Commit(tx, atOnce); errors.Is(err, powercut.ErrStopped) == (at == powercut.DirSync) {
				t.Fatalf("with a trap at %s, the commit returned %v", at, err)
			}
			must.Succeed(t, db.Close())
		}
		describe := func(tr trial) string {
			db := must.Have(bolt.Open(tr.path("db"), 0, &bolt.Options{ReadOnly: true}))
			tx := must.Have(db.Begin(false))
			defer func() { must.Succeed(t, errors.Join(tx.Rollback(), db.Close())) }()
			if tx.Bucket([]byte("b")) == nil {
				return "lost"
			}
			return "kept"
		}
		if got := outcomes(t, commit, describe); !slices.Equal(got, want) {
			t.Errorf("at %s: got %q, want %q", at, got, want)
		}
	}
}
