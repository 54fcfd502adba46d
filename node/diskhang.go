package node

import (
	"context"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// A disk that hangs fails no call, and its node goes on answering from memory. So
// the node has to notice for itself, and tell the others that it is of no use.

// maxCommitIdleTimeouts is how long one commit may take, as a multiple of
// Timing.IdleTimeout. That is a minute by default, far more than a sleeping disk needs
// to spin up.
const maxCommitIdleTimeouts = 12

var errDiskHangs = errkind.Unavailable.Errorf("its disk has stopped finishing writes")

// diskHangsAdvice follows the node's name in status.
const diskHangsAdvice = "its disk has stopped finishing writes, so the other nodes count it as down; " +
	"mend the disk, or start the node on a new one, or stop it and run strew cluster replace"

// diskWatchLoop keeps s.diskHangs set for as long as a commit is overdue.
func (s *server) diskWatchLoop(ctx context.Context) {
	for wait.Sleep(ctx, s.host.Timing.IdleTimeout) == nil {
		began := time.Now()
		inTime := s.awaitCommitsInTime(ctx)
		if inTime || ctx.Err() != nil {
			continue
		}
		s.Log.Error("the disk hangs", "since", began)
		s.diskHangs.Store(true)
		s.store.AwaitCommits(ctx)
		s.diskHangs.Store(false)
	}
}

// awaitCommitsInTime waits for the commits under way, and returns false if it gave up.
func (s *server) awaitCommitsInTime(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, maxCommitIdleTimeouts*s.host.Timing.IdleTimeout)
	defer cancel()
	s.store.AwaitCommits(ctx)
	return ctx.Err() == nil
}

// checkDisk refuses other nodes while the disk hangs, so that their probes fail and their
// repairs do not wait for it. They may still fetch what can be read from it.
func (s *server) checkDisk(caller pki.Identity, path string) error {
	if s.diskHangs.Load() && caller.Role == pki.Node && path != wire.Fetch.Path() {
		return errDiskHangs
	}
	return nil
}
