//go:build unix

package localcluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/strew/strew/internal/base/errkind"
)

var sigPause, sigResume os.Signal = syscall.SIGSTOP, syscall.SIGCONT

// processAttributes keep a node from the terminal's Ctrl-C. A node that is to die
// with its parent stays in our session, so that the system resumes it and sends it
// SIGHUP if it is orphaned while paused.
func processAttributes(dieWithParent bool) *syscall.SysProcAttr {
	attributes := &syscall.SysProcAttr{Setsid: !dieWithParent, Setpgid: dieWithParent}
	if dieWithParent {
		setParentDeathSignal(attributes)
	}
	return attributes
}

// lockForLife locks a file until the process ends. It is a record lock, because
// the kernel tells who holds one of those.
func lockForLife(path string) error {
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CREAT|unix.O_CLOEXEC, 0o600)
	if err == nil {
		err = unix.FcntlFlock(uintptr(fd), unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK})
	}
	if err != nil {
		return errkind.Invalid.Errorf("cannot lock %q (%w); see strew local ls for whether the node is running already", path, err)
	}
	return nil
}

// lockHolder returns the pid of the process that has called lockForLife, or 0.
func lockHolder(path string) (int, error) {
	f, err := os.Open(path)
	if errors.Is(err, os.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	defer f.Close() //nolint:errcheck // it is only read
	lock := unix.Flock_t{Type: unix.F_RDLCK}
	switch err := unix.FcntlFlock(f.Fd(), unix.F_GETLK, &lock); {
	case err != nil:
		return 0, fmt.Errorf("cannot ask who has locked %q: %w", path, err)
	case lock.Type == unix.F_UNLCK:
		return 0, nil
	case lock.Pid <= 0:
		return 0, fmt.Errorf("%q is locked by a node in another container or on another machine; run the command there", path)
	}
	return int(lock.Pid), nil
}

// lockExclusive waits for a lock on a file or a directory, which excludes other
// goroutines as well as other processes. It creates a file if there is none.
func lockExclusive(ctx context.Context, path string) (release func(), err error) {
	f, err := os.Open(path)
	if errors.Is(err, os.ErrNotExist) {
		f, err = os.OpenFile(path, os.O_RDONLY|os.O_CREATE, 0o600)
	}
	if err != nil {
		return nil, err
	}
	release = func() {
		_ = unix.Flock(int(f.Fd()), unix.LOCK_UN) // a child that is just being started shares the lock
		_ = f.Close()
	}
	if gaveUp := poll(ctx, func() bool {
		err = unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		return !errors.Is(err, unix.EWOULDBLOCK) && !errors.Is(err, unix.EINTR)
	}); gaveUp != nil {
		release()
		return nil, gaveUp
	}
	if err != nil {
		release()
		return nil, fmt.Errorf("cannot lock %q (%w); choose a directory on a local disk", path, err)
	}
	return release, nil
}
