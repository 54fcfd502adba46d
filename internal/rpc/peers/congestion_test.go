package peers_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
)

// behindSlowLink is a node whose requests move, and never arrive.
var behindSlowLink = script{delay: forever, receipts: true}

// startCall begins a call that does not time out, and returns its progress.
func (c *fakeCluster) startCall(node cluster.NodeName) *wire.Progress {
	progress := wire.NewProgress()
	c.Go(func(ctx context.Context) {
		_, _ = peers.CallWithin(wire.WithProgress(ctx, progress), c.Peers, forever, node, wire.Status, 1, &wire.None{})
	})
	synctest.Wait()
	return progress
}

// wantStragglerAfter checks when a call becomes a straggler, to within a tenth of a second.
func (c *fakeCluster) wantStragglerAfter(call *wire.Progress, others, want time.Duration) {
	c.t.Helper()
	const step = 100 * time.Millisecond
	for !c.IsStraggler(call, stragglerWait, others) && call.Age() < 2*want {
		time.Sleep(step)
	}
	if got := call.Age(); got < want || got > want+step {
		c.t.Errorf("it was a straggler after %v, want %v", got, want)
	}
}

func TestOnAClearLinkAQuietCallIsSoonAStraggler(t *testing.T) {
	withCluster(t, []script{silent}, func(_ *testing.T, c *fakeCluster) {
		c.wantStragglerAfter(c.startCall("node1"), time.Second, stragglerWait)
	})
}

func TestDuringCongestionAQuietCallIsAStragglerOnlyAfterABoundedWait(t *testing.T) {
	withCluster(t, []script{silent, behindSlowLink}, func(_ *testing.T, c *fakeCluster) {
		c.startCall("node2")
		c.wantStragglerAfter(c.startCall("node1"), time.Second, maxCongestionWait+stragglerWait)
	})
}

func TestOneSlowNodeAmongPromptOnesIsNotCongestion(t *testing.T) {
	withCluster(t, []script{silent, behindSlowLink, healthy}, func(t *testing.T, c *fakeCluster) {
		must.Have(c.call(t.Context(), "node3"))
		c.startCall("node2")
		c.wantStragglerAfter(c.startCall("node1"), time.Second, stragglerWait)
	})
}

func TestCongestionElsewhereGivesAStalledNodeNoMoreTime(t *testing.T) {
	withCluster(t, []script{silent, behindSlowLink}, func(_ *testing.T, c *fakeCluster) {
		c.MarkStalled("node1")
		c.startCall("node2")
		c.wantStragglerAfter(c.startCall("node1"), time.Second, stragglerWait)
	})
}

func TestACallThatStillMovesIsAStragglerOnceItIsFarSlowerThanTheOthers(t *testing.T) {
	const others = 2 * time.Second
	withCluster(t, []script{behindSlowLink}, func(_ *testing.T, c *fakeCluster) {
		c.wantStragglerAfter(c.startCall("node1"), others, 8*others+maxCongestionWait)
	})
}

func TestALongRoundTripAllowsForLostPackets(t *testing.T) {
	const roundTrip = 200 * time.Millisecond
	withCluster(t, []script{silent, {delay: roundTrip}}, func(t *testing.T, c *fakeCluster) {
		must.Have(c.AskMap(t.Context(), "node2"))
		c.wantStragglerAfter(c.startCall("node1"), time.Second, 10*roundTrip+stragglerWait)
	})
}

func TestASilentCallTimesOutLaterDuringCongestion(t *testing.T) {
	withCluster(t, []script{silent, behindSlowLink}, func(t *testing.T, c *fakeCluster) {
		c.startCall("node2")
		if _, err := c.call(t.Context(), "node1"); !errors.Is(err, wire.ErrSilent) {
			t.Errorf("got %v", err)
		}
		c.wantElapsed(maxCongestionWait + idleTimeout)
	})
}
