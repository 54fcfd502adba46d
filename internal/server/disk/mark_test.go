package disk_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk"
)

const markedAs2 = "strew store format 2\n"

// marks reports which of the closed store's two marks say format 2.
func (r *rig) marks() (label, identity bool) {
	r.dump(disk.MainFile, func(_ string, key, value []byte) {
		if bytes.Equal(key, []byte{3}) {
			label = bytes.Contains(value, []byte(markedAs2))
		}
	})
	return label, strings.HasPrefix(r.contents()["identity"], markedAs2)
}

func TestADirectoryIsMarkedBeforeItHasAMapOfFormat2(t *testing.T) {
	r := newRig(t)
	id, unmarked, path := r.ID(), r.contents()["identity"], filepath.Join(r.dir, "identity")
	m := mapWith(2, bucket)
	m.Format = cluster.LatestFormat + 1
	if err := r.SetMap(m); !errors.Is(err, errkind.Invalid) || r.contents()["identity"] != unmarked {
		t.Fatalf("a map of a later format: %v", err)
	}

	// The store dies between its two marks.
	m.Format = cluster.Format2
	r.disk.onSync.Store(new(func(f *os.File) error {
		if f.Name() == path {
			return errors.New("the power is cut")
		}
		return nil
	}))
	if err := r.SetMap(m); err == nil || r.Map().Epoch != 1 {
		t.Fatalf("got %v, and map %d", err, r.Map().Epoch)
	}
	r.disk.onSync.Store(nil)
	_ = r.Close() // it has failed
	for _, left := range []string{unmarked, unmarked[:10]} {
		r.ok(os.WriteFile(path, []byte(left), 0o600))
		r.open()
		r.ok(r.Close())
		if label, identity := r.marks(); !label || !identity || r.ID() != id {
			t.Errorf("after %q, the marks are %t and %t", left, label, identity)
		}
	}

	r.open()
	r.ok(r.SetMap(m))
	r.ok(r.Close())
	stopped, err := disk.OpenReadOnly(r.dir)
	r.ok(err)
	if stopped.Map().Format != cluster.Format2 {
		t.Errorf("the stopped store has %s", stopped.Map().Encode())
	}
	r.ok(stopped.Close())

	// A new main file keeps the mark.
	r.ok(os.Remove(filepath.Join(r.dir, disk.MainFile)))
	r.open()
	r.ok(r.Close())
	if label, identity := r.marks(); !label || !identity {
		t.Errorf("with a new main file, the marks are %t and %t", label, identity)
	}
}
