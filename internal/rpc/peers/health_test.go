package peers_test

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

func (c *fakeCluster) wantOrder(want ...int) {
	c.t.Helper()
	if got := c.Order(c.nodes); !slices.Equal(got, want) {
		c.t.Errorf("the order is %v, want %v", got, want)
	}
}

func TestNodesAreOrderedByHowTheirLastCallEnded(t *testing.T) {
	refusing := script{refusal: errkind.Unavailable.Errorf("the disk is full")}
	withCluster(t, []script{silent, down, refusing, healthy}, func(t *testing.T, c *fakeCluster) {
		for _, node := range c.nodes {
			_, _ = c.call(t.Context(), node)
		}
		// A refusal is an answer. A node that fails quickly costs less than one that stalls.
		c.wantOrder(2, 3, 1, 0)
		if !c.Stalled("node1") || c.Stalled("node2") || !c.Suspected("node2") || c.Suspected("node3") {
			t.Error("want node1 stalled, node2 only suspected, and node3 neither")
		}
	})
}

func TestASuspectedNodeIsAskedLastButIsAsked(t *testing.T) {
	withCluster(t, []script{down, healthy, healthy}, func(t *testing.T, c *fakeCluster) {
		_, _ = c.call(t.Context(), "node1")
		c.wantRequests(statusPath, "node1 at 0s")

		c.hedge(t.Context(), peers.Small, 2).wantReplies(t, "node2", "node3")
		c.wantRequests(statusPath, "node2 at 0s", "node3 at 0s")

		c.setScript("node1", healthy)
		c.setScript("node3", down)
		c.hedge(t.Context(), peers.Small, 2).wantReplies(t, "node1", "node2")
	})
}

func TestASuspectedNodeIsProbedAndRecovers(t *testing.T) {
	withCluster(t, []script{down, healthy}, func(t *testing.T, c *fakeCluster) {
		_, _ = c.call(t.Context(), "node1")
		for range 3 {
			c.wantOrder(1, 0)
			synctest.Wait()
		}
		c.wantRequests(wire.Map.Path(), "node1 at 0s") // one probe, however often it is looked at

		c.setScript("node1", healthy)
		time.Sleep(stragglerWait)
		c.wantOrder(1, 0) // this starts the next probe
		synctest.Wait()
		c.wantOrder(0, 1)
	})
}

func TestANodeThatWasHedgedIsAskedLaterButIsNotSuspected(t *testing.T) {
	withCluster(t, []script{silent, healthy}, func(t *testing.T, c *fakeCluster) {
		c.hedge(t.Context(), peers.Small, 1).wantReplies(t, "node2")
		c.wantOrder(1, 0)
		if c.Suspected("node1") {
			t.Error("node1 is suspected")
		}
	})
}

func TestACancelledCallSaysNothingOfTheNode(t *testing.T) {
	withCluster(t, []script{silent, healthy}, func(t *testing.T, c *fakeCluster) {
		ctx, cancel := context.WithTimeout(t.Context(), 2*stragglerWait)
		defer cancel()
		_, _ = c.call(ctx, "node1")
		c.wantOrder(0, 1)
	})
}

func TestAskAllWaitsOnlyBrieflyForANodeKnownToStall(t *testing.T) {
	const timeout = 3 * time.Second
	withCluster(t, []script{healthy, silent, down}, func(t *testing.T, c *fakeCluster) {
		for _, want := range []time.Duration{timeout, stragglerWait / 2} {
			began := time.Now()
			answers := peers.AskAll(t.Context(), c.Peers, timeout, c.nodes, wire.Status, 1, &wire.None{})
			if answers[0].Reply == nil || answers[1].Err == nil || answers[2].Err == nil {
				t.Errorf("the answers are %v", answers)
			}
			if took := time.Since(began); took != want {
				t.Errorf("it took %v, want %v", took, want)
			}
		}
	})
}
