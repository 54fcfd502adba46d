package peers_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

var statusPath = wire.Status.Path()

// hedgeResult is how a hedged request ended.
type hedgeResult struct {
	enough   bool
	taken    []cluster.NodeName
	failures peers.Failures
}

// hedge runs a hedged request for which the replies of any need nodes will do.
func (c *fakeCluster) hedge(ctx context.Context, class peers.Class, need int) (result hedgeResult) {
	result.enough, result.failures = peers.HedgedRequest[wire.NodeStatus]{
		Nodes: c.nodes,
		Class: class,
		Ask:   func(ctx context.Context, i int) (*wire.NodeStatus, error) { return c.call(ctx, c.nodes[i]) },
		Take:  func(i int, _ *wire.NodeStatus) { result.taken = append(result.taken, c.nodes[i]) },
		Enough: func(hoped func(int) bool) bool {
			count := len(result.taken)
			for i := range c.nodes {
				if hoped(i) {
					count++
				}
			}
			return count >= need
		},
	}.Run(ctx, c.Peers)
	slices.Sort(result.taken)
	return result
}

func (r hedgeResult) wantReplies(t *testing.T, want ...cluster.NodeName) {
	t.Helper()
	if !r.enough || !slices.Equal(r.taken, want) {
		t.Errorf("enough is %t with the replies of %v, want true with those of %v", r.enough, r.taken, want)
	}
}

func (r hedgeResult) wantFailure(t *testing.T, want string) {
	t.Helper()
	if r.enough || r.failures.String() != want {
		t.Errorf("enough is %t with the failures %q, want false with %q", r.enough, r.failures, want)
	}
}

func TestAHedgedRequestAsksAsFewNodesAsWillDo(t *testing.T) {
	withCluster(t, []script{healthy, healthy, healthy, healthy}, func(t *testing.T, c *fakeCluster) {
		c.hedge(t.Context(), peers.Small, 2).wantReplies(t, "node1", "node2")
		c.wantRequests(statusPath, "node1 at 0s", "node2 at 0s")
	})
}

func TestAHedgedRequestAsksAnotherNodeAtOnceOnAFailure(t *testing.T) {
	withCluster(t, []script{down, healthy, healthy, healthy}, func(t *testing.T, c *fakeCluster) {
		c.hedge(t.Context(), peers.Small, 2).wantReplies(t, "node2", "node3")
		c.wantRequests(statusPath, "node1 at 0s", "node2 at 0s", "node3 at 0s")
	})
}

func TestAHedgedRequestAsksAnotherNodeAfterTheHedgeDelayOnSilence(t *testing.T) {
	for _, class := range []peers.Class{peers.Small, peers.Bulk} {
		withCluster(t, []script{silent, silent, healthy, healthy}, func(t *testing.T, c *fakeCluster) {
			c.hedge(t.Context(), class, 1).wantReplies(t, "node3")
			c.wantRequests(statusPath, "node1 at 0s", "node2 at 250ms", "node3 at 500ms")
		})
	}
}

func TestTheHedgeDelayFollowsTheUsualReplyTime(t *testing.T) {
	const usual = 20 * time.Millisecond
	withCluster(t, []script{{delay: usual}, healthy}, func(t *testing.T, c *fakeCluster) {
		c.hedge(t.Context(), peers.Small, 1).wantReplies(t, "node1")
		c.setScript("node1", silent)
		c.hedge(t.Context(), peers.Small, 1).wantReplies(t, "node2")
		c.wantElapsed(usual + hedgeDelay + 4*usual)
	})
}

func TestAHedgedRequestTakesALateReply(t *testing.T) {
	const late = 3 * firstHedgeDelay
	withCluster(t, []script{{delay: late}, silent}, func(t *testing.T, c *fakeCluster) {
		c.hedge(t.Context(), peers.Small, 1).wantReplies(t, "node1")
		c.wantElapsed(late)
		c.wantRequests(statusPath, "node1 at 0s", "node2 at 250ms")
	})
}

func TestAHedgedRequestGivesUpOnlyAfterEveryNodeThatCouldHelp(t *testing.T) {
	withCluster(t, []script{down, healthy, down, silent}, func(t *testing.T, c *fakeCluster) {
		c.hedge(t.Context(), peers.Small, 2).wantFailure(t, "node1, node3 and node4 are down")
		c.wantElapsed(idleTimeout) // until then node4 could have made up the shortfall
	})
}

func TestAHopelessRequestHearsOutPromptNodesAndNotSilentOnes(t *testing.T) {
	withCluster(t, []script{down, {delay: firstHedgeDelay / 2}, silent}, func(t *testing.T, c *fakeCluster) {
		result := c.hedge(t.Context(), peers.Small, 3)
		result.wantFailure(t, "node1 and node3 are down")
		if !errors.Is(result.failures["node3"], wire.ErrSilent) {
			t.Errorf("node3 failed with %v", result.failures["node3"])
		}
		c.wantElapsed(firstHedgeDelay)
	})
}

func TestAHedgedRequestEndsWithItsContext(t *testing.T) {
	withCluster(t, []script{silent}, func(t *testing.T, c *fakeCluster) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		c.hedge(ctx, peers.Small, 1).wantFailure(t, "")
		c.wantElapsed(time.Second)
	})
}

func TestABulkRequestThatStillMovesIsHedgedOnlyOnceItIsFarSlowerThanTheOthers(t *testing.T) {
	const other = 10 * time.Second
	scripts := []script{{delay: other, receipts: true}, {delay: forever, receipts: true}, healthy}
	withCluster(t, scripts, func(t *testing.T, c *fakeCluster) {
		// The first receipts must come before the first hedge delay ends, and a longer HedgeDelay sees to that.
		c.Timing.HedgeDelay = 2 * receiptInterval
		c.Timing.IdleTimeout = time.Minute // or the call would fail first for its low rate
		c.hedge(t.Context(), peers.Bulk, 2).wantReplies(t, "node1", "node3")
		if took := c.elapsed(); took <= 8*other || took > 9*other {
			t.Errorf("node3 was asked after %v, want just over %v", took, 8*other)
		}
	})
}
