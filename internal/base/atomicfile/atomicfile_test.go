package atomicfile

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/strew/strew/internal/test/must"
)

// wantFiles checks every file in dir, so it also finds a temporary one that was left.
func wantFiles(t *testing.T, dir string, want map[string]string) {
	t.Helper()
	got := map[string]string{}
	for _, entry := range must.Have(os.ReadDir(dir)) {
		got[entry.Name()] = string(must.Have(os.ReadFile(filepath.Join(dir, entry.Name()))))
	}
	if !maps.Equal(got, want) {
		t.Errorf("the directory has %q, want %q", got, want)
	}
}

func TestOnlyReplaceOverwrites(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a", "b")
	path := filepath.Join(dir, "f")
	must.Succeed(t, MkdirAll(dir, 0o700))
	must.Succeed(t, Create(path, []byte("first"), 0o644))
	if err := Create(path, []byte("second"), 0o644); !errors.Is(err, fs.ErrExist) {
		t.Errorf("creating it again: %v", err)
	}
	wantFiles(t, dir, map[string]string{"f": "first"})

	must.Succeed(t, Replace(path, []byte("third"), 0o600))
	wantFiles(t, dir, map[string]string{"f": "third"})
	for _, private := range []string{path, dir, filepath.Dir(dir)} {
		if mode := must.Have(os.Stat(private)).Mode(); mode&0o077 != 0 {
			t.Errorf("%s has the mode %v", private, mode)
		}
	}
}

func TestADirectoryMadeByAProcessThatDiedIsSynced(t *testing.T) {
	for _, rest := range []string{"", "b"} {
		root := t.TempDir()
		path := filepath.Join(root, "a", rest)
		died := errors.New("the process has died")
		if err := MkdirAllWith(path, 0o700, func(dir *os.File) error {
			if _, err := os.Stat(filepath.Join(root, "a")); err != nil {
				return dir.Sync()
			}
			return died
		}); !errors.Is(err, died) {
			t.Fatalf("the first try gave %v", err)
		}
		synced := false
		must.Succeed(t, MkdirAllWith(path, 0o700, func(dir *os.File) error {
			synced = synced || os.SameFile(must.Have(dir.Stat()), must.Have(os.Stat(root)))
			return nil
		}))
		if !synced {
			t.Errorf("on the way to %s, the entry of a was not synced", path)
		}
	}
}

func TestWithoutHardLinksATakenNameIsStillRefused(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	must.Succeed(t, errors.Join(os.WriteFile("a", []byte("a"), 0o600), os.WriteFile("b", []byte("b"), 0o600)))
	must.Succeed(t, claimAndRename("a", "f"))
	if err := claimAndRename("b", "f"); !errors.Is(err, fs.ErrExist) {
		t.Errorf("onto a taken name: %v", err)
	}
	if err := claimAndRename("absent", "g"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("from no file: %v", err)
	}
	wantFiles(t, dir, map[string]string{"f": "a", "b": "b"})
}

// unsyncableDir opens a pipe in place of the directory, and a pipe cannot be synced.
type unsyncableDir struct{ dirPath }

func (d unsyncableDir) OpenFile(name string, flag int, perm fs.FileMode) (*os.File, error) {
	if name != "." {
		return d.dirPath.OpenFile(name, flag, perm)
	}
	r, w, err := os.Pipe()
	return r, errors.Join(err, w.Close())
}

func TestADirectoryThatCannotBeSyncedIsAnErrorUnlessWaived(t *testing.T) {
	for _, bestEffort := range []bool{false, true} {
		dir := dirPath(t.TempDir())
		temp := must.Have(NewTemp(unsyncableDir{dir}, 0o600))
		temp.BestEffortDirSync = bestEffort
		must.Have(temp.WriteString("data"))
		err := temp.Commit(func(name string) error { return os.Rename(dir.join(name), dir.join("f")) })
		temp.Discard()
		if (err == nil) != bestEffort {
			t.Errorf("with BestEffortDirSync %v: %v", bestEffort, err)
		}
		wantFiles(t, string(dir), map[string]string{"f": "data"})
	}
}

func TestDataThatCannotBeSyncedIsNotPublished(t *testing.T) {
	dir := t.TempDir()
	temp := must.Have(NewTemp(dirPath(dir), 0o600))
	r, w, err := os.Pipe()
	must.Succeed(t, errors.Join(err, r.Close(), temp.Close()))
	temp.File = w
	published := false
	err = temp.Commit(func(string) error {
		published = true
		return nil
	})
	if err == nil || published {
		t.Errorf("got %v, and published is %v", err, published)
	}
	temp.Discard()
	wantFiles(t, dir, nil)
}
