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

// hangSilences is how long one commit may take, in units of Timing.Silence. That is
// far more than a sleeping disk needs to spin up.
const hangSilences = 12

var errDiskHangs = errkind.Unavailable.Errorf("its disk has stopped finishing writes")

// diskHangsAdvice follows the node's name in status.
const diskHangsAdvice = "its disk has stopped finishing writes, so the other nodes count it as down; " +
	"mend the disk, or start the node on a new one, or stop it and run strew cluster replace"

func (s *server) diskWatchLoop(ctx context.Context) {
	timing := s.host.Timing
	for wait.Sleep(ctx, timing.IdleTimeout) == nil {
		waiting, cancel := context.WithTimeout(ctx, hangSilences*timing.IdleTimeout)
		began := time.Now()
		s.store.AwaitCommits(waiting)
		overdue := waiting.Err() != nil
		cancel()
		if !overdue || ctx.Err() != nil {
			continue
		}
		s.Log.Error("the disk hangs", "since", began)
		s.diskHangs.Store(true)
		s.store.AwaitCommits(ctx)
		s.diskHangs.Store(false)
	}
}

// checkDisk refuses other nodes while the disk hangs, so that their probes fail and their
// repairs do not wait for it. What can still be read from it stays in reach.
func (s *server) checkDisk(caller pki.Identity, path string) error {
	if s.diskHangs.Load() && caller.Role == pki.Node && path != wire.Fetch.Path() {
		return errDiskHangs
	}
	return nil
}
