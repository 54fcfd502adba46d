package records

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
)

// maxRetries is how often an operation is repeated under the same map. It is
// enough to get past a lost request, and keeps a real outage quick to report.
const maxRetries = 2

// A retrier decides whether an operation that lacked its quorum tries again.
type retrier struct {
	peers   *peers.Peers
	began   time.Time
	retries int // under an unchanged map
}

func newRetrier(p *peers.Peers) *retrier { return &retrier{peers: p, began: time.Now()} }

// again reports whether to repeat an operation that has failed under the map m.
// It always does if there is a later map. Otherwise it does a few times, after a
// short pause, as long as the failures come quickly.
func (r *retrier) again(ctx context.Context, m *cluster.Map) bool {
	if ctx.Err() != nil {
		return false
	}
	if r.peers.Map() != m {
		return true // a reply has brought a later map
	}
	if r.retries == 0 {
		if foundLater := r.peers.Refresh(ctx, m); foundLater {
			return true
		}
	}

	r.retries++
	timing := r.peers.Timing
	// An operation that has sat through a timeout would only sit through another.
	failedQuickly := time.Since(r.began) < timing.IdleTimeout/2
	if r.retries > maxRetries || !failedQuickly {
		return false
	}
	maxPause := timing.HedgeDelay / 2
	err := wait.Sleep(ctx, rand.N(maxPause+1)) // rand.N panics on zero
	return err == nil
}

// quorumError returns the error of an operation that does not try again.
func quorumError(ctx context.Context, failures peers.Failures, shortfall string) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return failures.Err(shortfall)
}
