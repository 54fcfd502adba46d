package store

import "context"

// AwaitCommits returns when the commits under way have ended, or the context has.
// It writes nothing, so it shows a disk that hangs without waking one that sleeps.
func (s *Store) AwaitCommits(ctx context.Context) {
	select {
	case s.commits.turn <- struct{}{}:
		<-s.commits.turn
	case <-ctx.Done():
	}
}
