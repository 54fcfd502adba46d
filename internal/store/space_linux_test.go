package store_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/strew/strew/internal/store"
)

// smallDisk returns a store on a file system of its own, and a function that
// takes every byte that is left there.
func smallDisk(t *testing.T) (r *rig, crowd func()) {
	mount := t.TempDir()
	if err := unix.Mount("tmpfs", mount, "tmpfs", 0, "size=48m"); err != nil {
		t.Skipf("mounting a small file system needs root: %v", err)
	}
	t.Cleanup(func() { r.ok(unix.Unmount(mount, 0)) })
	r = newRig(t, func(r *rig) { r.dir, r.options.Disk = filepath.Join(mount, "data"), nil })
	return r, func() {
		f, err := os.CreateTemp(mount, "other")
		r.ok(err)
		for err == nil {
			_, err = f.Write(make([]byte, 64<<10))
		}
		if r.ok(f.Close()); !errors.Is(err, unix.ENOSPC) {
			t.Fatal(err)
		}
	}
}

func TestReallyFullDisk(t *testing.T) {
	r, crowd := smallDisk(t)
	pieces := r.fill()
	crowd()
	r.drain(pieces)
}

func TestDamagedMainFileOnAFullDisk(t *testing.T) {
	r, crowd := smallDisk(t)
	pieces, id := r.fill(), r.ID()
	crowd()
	r.ok(r.Close())
	r.overwrite(filepath.Join(r.dir, store.MainFile), 20, []byte("damage"))
	if r.open(); r.ID() == id || r.Map() == nil {
		t.Fatal("the store kept its ID, or lost its map")
	}
	r.maintain()
	r.wantChunks(keyOf("0"), piece(0), pieces[0])
}
