package store_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/strew/strew/internal/cluster"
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

func TestTheLastCopiesAreNotDeletedToMakeRoom(t *testing.T) {
	r, crowd := smallDisk(t)
	r.fill()
	crowd()
	r.ok(r.Close())
	r.overwrite(filepath.Join(r.dir, store.MainFile), 20, []byte("damage"))
	if _, err := store.Open(r.dir, r.options); err == nil || !strings.Contains(err.Error(), "strew recover") {
		t.Fatalf("open: %v", err)
	}
	_, err := os.Stat(filepath.Join(r.dir, "main.damaged"))
	r.ok(err)
}

func TestDamagedMainFileOnAFullDisk(t *testing.T) {
	r, crowd := smallDisk(t)
	pieces, id := r.fill(), r.ID()
	mirrored := mapWith(2, bucket)
	mirrored.Nodes = append(mirrored.Nodes, cluster.Node{Name: "node2", Addr: "127.0.0.1:3", Gossip: "127.0.0.1:4"})
	mirrored.Buckets[0].Plan.Replicas = 2
	r.ok(r.SetMap(mirrored))
	crowd()
	r.ok(r.Close())
	r.overwrite(filepath.Join(r.dir, store.MainFile), 20, []byte("damage"))
	if r.open(); r.ID() == id || r.Map() == nil {
		t.Fatal("the store kept its ID, or lost its map")
	}
	r.maintain()
	r.wantChunks(keyOf("0"), piece(0), pieces[0])
}
