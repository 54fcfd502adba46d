package disk

import "context"

// AwaitCommits returns when the commits under way have ended, or the context has.
// It writes nothing, so it shows a disk that hangs without waking one that sleeps.
func (s *Store) AwaitCommits(ctx context.Context) {
	if s.commits.lock.LockUnless(ctx.Done()) {
		s.commits.lock.Unlock()
	}
}
