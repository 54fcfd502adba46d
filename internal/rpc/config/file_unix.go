//go:build unix

package config

import (
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// isExposed is ssh's rule: the file is our own, and open to others. It leaves
// out a secret that a container has mounted read-only, whose mode we cannot change.
func isExposed(f *os.File) bool {
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Mode().Perm()&0o077 == 0 {
		return false
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && int(stat.Uid) == os.Geteuid() && !errors.Is(unix.Access(f.Name(), unix.W_OK), unix.EROFS)
}

// lock waits until it has the file to itself, which lasts until it is closed.
func lock(f *os.File) error {
	for {
		if err := unix.Flock(int(f.Fd()), unix.LOCK_EX); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
