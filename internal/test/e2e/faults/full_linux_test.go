package faults

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
)

func TestANodeOnAFullFileSystem(t *testing.T) {
	tier.OnlyThorough(t)
	const victim, objectBytes = "node1", 4 << 20
	disk := t.TempDir()
	if err := unix.Mount("tmpfs", disk, "tmpfs", 0, "size=32m"); err != nil {
		t.Skipf("this user may not mount a tmpfs: %v", err)
	}
	t.Cleanup(func() { must.Succeed(t, unix.Unmount(disk, unix.MNT_DETACH)) })
	s := launch(t, 7, "--sweep=300ms", "--grace=1s")
	must.Succeed(t, s.Stop(t.Context(), victim))
	must.Succeed(t, os.CopyFS(filepath.Join(disk, "data"), os.DirFS(s.DataDir(victim))))
	must.Succeed(t, errors.Join(os.RemoveAll(s.DataDir(victim)), os.Symlink(filepath.Join(disk, "data"), s.DataDir(victim))))
	must.Succeed(t, s.Up(t.Context()))

	isFull := func() bool {
		n := must.Have(admin.Nodes(t.Context(), s.peers)).Nodes[0]
		return n.Alive && n.Report.Full
	}
	freeBytes := func() int64 {
		var fs unix.Statfs_t
		must.Succeed(t, unix.Statfs(disk, &fs))
		return int64(fs.Bavail) * fs.Bsize
	}
	holds := func(name string) bool {
		return slices.Contains(must.Have(s.client.Bucket("default").Stat(t.Context(), name)).Holders, victim)
	}
	var held []string
	for i := 0; !isFull(); i++ {
		if i == 40 {
			t.Fatalf("the node is not full, and has %d bytes free", freeBytes())
		}
		if name := fmt.Sprint("filler", i); len(s.put("default", name, objectBytes).Lacking) == 0 && holds(name) {
			held = append(held, name)
		}
	}

	// Something else takes every block that the node has left free.
	if err := os.WriteFile(filepath.Join(disk, "hog"), make([]byte, 32<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
		t.Fatalf("filling the disk gave %v", err)
	}
	must.Succeed(t, s.Kill(t.Context(), victim))
	must.Succeed(t, s.Up(t.Context()))
	for i := range 6 {
		name := fmt.Sprint("elsewhere", i)
		if s.put("default", name, 1<<20); holds(name) {
			t.Errorf("the full node was given a seat of %s", name)
		}
	}
	s.awaitHealth()
	// With two of its other holders down, an object needs the full node's seat.
	others := slices.DeleteFunc(must.Have(s.client.Bucket("default").Stat(t.Context(), held[0])).Holders, func(n string) bool { return n == victim })
	must.Succeed(t, s.Kill(t.Context(), cluster.NodeName(others[0]), cluster.NodeName(others[1])))
	s.expectAll()
	must.Succeed(t, s.Up(t.Context()))

	for _, name := range held {
		s.remove("default", name)
	}
	must.Eventually(t, func() error {
		if free := freeBytes(); free < int64(len(held))*objectBytes/8 {
			return fmt.Errorf("deleting %d objects has freed only %d bytes", len(held), free)
		}
		return nil
	})
	must.Succeed(t, os.Remove(filepath.Join(disk, "hog")))
	must.Eventually(t, func() error {
		if s.put("default", "again", 1<<20); isFull() || !holds("again") {
			return errors.New("the node takes no seats")
		}
		return nil
	})
	s.awaitHealth()
	s.expectAll()
}
