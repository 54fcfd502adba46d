package disk_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/test/must"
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
	r.overwrite(filepath.Join(r.dir, disk.MainFile), 20, []byte("damage"))
	if _, err := disk.Open(r.dir, r.options); err == nil || !strings.Contains(err.Error(), "strew recover") {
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
	r.overwrite(filepath.Join(r.dir, disk.MainFile), 20, []byte("damage"))
	if r.open(); r.ID() == id || r.Map() == nil {
		t.Fatal("the store kept its ID, or lost its map")
	}
	r.maintain()
	r.wantChunks(keyOf("0"), piece(0), pieces[0])
}

// A roomyDisk is for a file system that does not say how much is free.
type roomyDisk struct{ disk.RealDisk }

func (roomyDisk) Free(string) (int64, error) { return 1 << 30, nil }

// ramfs can neither punch holes nor allocate without writing.
func TestAFileSystemWithoutHoles(t *testing.T) {
	for _, chunkBytes := range []int{12_000, 40_000} {
		mount := t.TempDir()
		if err := unix.Mount("ramfs", mount, "ramfs", 0, ""); err != nil {
			t.Skipf("mounting a file system needs root: %v", err)
		}
		t.Cleanup(func() { must.Succeed(t, unix.Unmount(mount, 0)) })
		r := newRig(t, quota(8<<20), on(mount), func(r *rig) { r.options.Disk = roomyDisk{} })
		reserve := must.Have(os.ReadFile(filepath.Join(r.dir, "reserve")))
		if zeros := bytes.Count(reserve, []byte{0}); len(reserve) != 1<<20 || zeros > len(reserve)/100 {
			t.Errorf("the reserve has %d bytes, and %d are zeros that a file system could compress", len(reserve), zeros)
		}
		r.refill(chunkBytes, 6)
	}
}
