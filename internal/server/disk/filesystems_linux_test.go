package disk_test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/strew/strew/internal/test/installed"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
)

// A fileSystem is one that the store is tested on, in a loop mount.
type fileSystem struct {
	name     string
	minBytes int64 // that its mkfs accepts
	options  []string
}

var (
	ext4  = fileSystem{"ext4", 96 << 20, []string{"-b", "4096"}}
	xfs   = fileSystem{"xfs", 300 << 20, nil}
	btrfs = fileSystem{"btrfs", 256 << 20, nil}

	fileSystems = []fileSystem{ext4, xfs, btrfs}
)

// Variables that a test sets for the processes that it starts.
const (
	namespaceVariable = "STREW_TEST_OWN_MOUNTS" // the process has a mount namespace of its own
	suiteVariable     = "STREW_TEST_ON"         // the file system that the whole suite is running on
)

// selfTest returns a command that runs this program's tests.
func selfTest(t *testing.T, pattern string, variables ...string) *exec.Cmd {
	timeout := flag.Lookup("test.timeout").Value.String()
	cmd := exec.CommandContext(t.Context(), must.Have(os.Executable()), "-test.v", "-test.run="+pattern, "-test.timeout="+timeout)
	cmd.Env = append(os.Environ(), variables...)
	return cmd
}

// mounted runs test on a new file system. It does so in another process with a
// mount namespace of its own, so that the mount and its loop device end with that
// process, however it ends.
func (fs fileSystem) mounted(t *testing.T, bytes int64, test func(t *testing.T, mount string)) {
	t.Run(fs.name, func(t *testing.T) {
		tier.OnlyThorough(t)
		if os.Getenv(suiteVariable) != "" {
			t.Skip("it brings its own file system")
		}
		if os.Getenv(namespaceVariable) == "" {
			runInNamespace(t)
			return
		}
		mkfs, dir := installed.Program(t, "mkfs."+fs.name), t.TempDir()
		image, mount := filepath.Join(dir, "image"), filepath.Join(dir, "mount")
		must.Succeed(t, os.Mkdir(mount, 0o700))
		must.Succeed(t, os.WriteFile(image, nil, 0o600))
		must.Succeed(t, os.Truncate(image, bytes))
		if out, err := exec.CommandContext(t.Context(), mkfs, append(fs.options, "-q", image)...).CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", mkfs, err, out)
		}
		if out, err := exec.CommandContext(t.Context(), installed.Program(t, "mount"), "-t", fs.name, "-o", "loop", image, mount).CombinedOutput(); err != nil {
			t.Skipf("it needs a loop device, and a kernel with %s: %v\n%s", fs.name, err, out)
		}
		t.Cleanup(func() { must.Succeed(t, unix.Unmount(mount, unix.MNT_DETACH)) })
		test(t, mount)
	})
}

// runInNamespace runs the test again, and takes its result.
func runInNamespace(t *testing.T) {
	cmd := selfTest(t, "^"+strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^")+"$", namespaceVariable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: unix.CLONE_NEWNS} // Go makes its mounts private
	out, err := cmd.CombinedOutput()
	switch {
	case cmd.Process == nil:
		t.Skipf("a mount namespace needs root: %v", err)
	case err != nil:
		t.Fatalf("%v\n%s", err, out)
	case !strings.Contains(string(out), fmt.Sprintf("--- PASS: %s ", t.Name())):
		t.Skipf("%s", out)
	}
}

// on puts a store on a real disk, with real syncs.
func on(mount string) func(*rig) {
	return func(r *rig) { r.dir, r.options.Disk = filepath.Join(mount, "data"), nil }
}

// XFS sets blocks aside beyond the end of a growing file, and counts them as the file's.
func TestTheQuotaIsAllUsable(t *testing.T) {
	xfs.mounted(t, 4<<30, func(t *testing.T, mount string) {
		const limit, chunkBytes = 48 << 20, 256 << 10
		r := newRig(t, quota(limit), on(mount))
		stored := r.fillWith(chunkBytes)
		if _, allocated := r.footprint(); max(allocated, r.Usage().UsedBytes) > limit || r.chunkBytes(stored) < limit*3/4 {
			t.Fatalf("it is full with %d bytes of chunks, in %d bytes of blocks: %+v", r.chunkBytes(stored), allocated, r.Usage())
		}
		r.deleteSome(stored, 3)
		if u := r.Usage(); u.FreeBytes < limit/5 {
			t.Errorf("with 30%% deleted: %+v", u)
		}
	})
}

// chunkBytes returns the size of what is left of the objects of fillWith.
func (r *rig) chunkBytes(stored int) (bytes int) {
	for i := range stored {
		chunks, err := r.Get(keyOf(childKey(i)), whole(piece(i), 1), alloc)
		r.ok(err)
		bytes += len(chunks[0])
	}
	return bytes
}

func TestTheReserveLetsACrowdedDiskDelete(t *testing.T) {
	tier.OnlyLong(t)
	for _, fs := range fileSystems {
		fs.mounted(t, fs.minBytes, func(t *testing.T, mount string) {
			r := newRig(t, on(mount))
			crowd(t, mount, 48<<20)
			pieces := r.fill()
			crowd(t, mount, 0)
			r.drain(pieces)
		})
	}
}

// btrfs frees a part of an extent only with the rest, and nothing before its next transaction.
func TestTheReserveIsSpentASliceAtATime(t *testing.T) {
	btrfs.mounted(t, btrfs.minBytes, func(t *testing.T, mount string) {
		r := newRig(t, on(mount))
		crowd(t, mount, 0)
		r.ok(r.SetNote("note", make([]byte, 300_000)))
		if left := must.Have(os.Stat(filepath.Join(r.dir, "reserve"))).Size(); left < 3<<20 {
			t.Errorf("a commit of 300 kB left %d bytes of the reserve", left)
		}
	})
}

func TestDeletingSmallObjectsMakesRoomOnADisk(t *testing.T) {
	t.Run("tmpfs", func(t *testing.T) {
		r, _ := smallDisk(t)
		r.refill(12_000, 6)
	})
	for _, fs := range fileSystems {
		fs.mounted(t, fs.minBytes, func(t *testing.T, mount string) {
			if fs.name != btrfs.name {
				tier.OnlyLong(t) // they free a page as tmpfs does
			}
			r := newRig(t, on(mount))
			crowd(t, mount, 44<<20)
			r.refill(12_000, 6)
		})
	}
}

// A hole in an extent of btrfs frees nothing.
func TestDeletingPartOfABulkFileMakesRoomOnADisk(t *testing.T) {
	btrfs.mounted(t, btrfs.minBytes, func(t *testing.T, mount string) {
		r := newRig(t, on(mount))
		crowd(t, mount, 64<<20)
		r.refill(40_000, 4)
	})
}

func TestSmallObjectsCanBeDeletedFromACrowdedDisk(t *testing.T) {
	tier.OnlyLong(t)
	for _, fs := range fileSystems {
		fs.mounted(t, fs.minBytes, func(t *testing.T, mount string) {
			r := newRig(t, on(mount))
			crowd(t, mount, 52<<20)
			stored := r.fillWith(12_000)
			crowd(t, mount, 0)
			r.deleteSome(stored, 9)
			r.put(keyOf("new"), piece(0), 1, 100_000)
		})
	}
}

// crowd has other files take all of a file system but so many bytes.
func crowd(t *testing.T, mount string, leave int64) {
	dir := must.Have(os.Open(mount))
	defer func() { must.Succeed(t, dir.Close()) }()
	free := func() int64 {
		var stat unix.Statfs_t
		must.Succeed(t, unix.Syncfs(int(dir.Fd())))
		must.Succeed(t, unix.Statfs(mount, &stat))
		return int64(stat.Bavail) * stat.Frsize
	}
	f := must.Have(os.CreateTemp(mount, "other"))
	defer func() { must.Succeed(t, f.Close()) }()
	var size int64
	for step := int64(32 << 20); step >= 4<<10; step /= 2 {
		for (leave == 0 || free() >= leave+step) && unix.Fallocate(int(f.Fd()), 0, size, step) == nil {
			size += step
		}
	}
}

func TestTheWholeSuiteOnEachFileSystem(t *testing.T) {
	tier.OnlyLong(t)
	for _, fs := range fileSystems {
		fs.mounted(t, 4<<30, func(t *testing.T, mount string) {
			// The packages below this one have tests too, so it takes the go command.
			cmd := exec.CommandContext(t.Context(), installed.Program(t, "go"), "test", "-count=1", "./...")
			cmd.Env = append(os.Environ(), suiteVariable+"="+fs.name, "STREW_LONG=", "TMPDIR="+mount, "GOTMPDIR="+mount)
			if out, err := cmd.CombinedOutput(); err != nil {
				t.Fatalf("%v\n%s", err, out)
			}
		})
	}
}
