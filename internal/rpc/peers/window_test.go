package peers_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/test/must"
)

const mebibyte = 1 << 20

// queueTransfers asks to send count transfers of 1 MiB. Each arrives on the channel once it is admitted.
func (c *fakeCluster) queueTransfers(count int) <-chan *peers.Transfer {
	admitted := make(chan *peers.Transfer, count)
	for range count {
		c.Go(func(ctx context.Context) {
			if transfer, err := c.Admit(ctx, peers.Sending, 1, mebibyte); err == nil {
				admitted <- transfer
			}
		})
		synctest.Wait()
	}
	return admitted
}

func wantUnderWay(t *testing.T, admitted <-chan *peers.Transfer, want int) {
	t.Helper()
	synctest.Wait()
	if got := len(admitted); got != want {
		t.Fatalf("%d transfers are under way, want %d", got, want)
	}
}

func TestTheWindowHoldsTwoSecondsOfTransfersAndAtLeastTwo(t *testing.T) {
	const queued = 20
	// Two transfers share the link, so it carries two in the time that the first takes.
	for took, want := range map[time.Duration]int{time.Millisecond: queued - 1, 500 * time.Millisecond: 8, 4 * time.Second: 2} {
		withCluster(t, []script{healthy}, func(t *testing.T, c *fakeCluster) {
			admitted := c.queueTransfers(queued)
			wantUnderWay(t, admitted, 2)
			time.Sleep(took)
			(<-admitted).Done(time.Now())
			wantUnderWay(t, admitted, want)
		})
	}
}

func TestAnUnansweredTransferMakesRoomButSaysNothingOfTheLink(t *testing.T) {
	withCluster(t, []script{healthy}, func(t *testing.T, c *fakeCluster) {
		admitted := c.queueTransfers(5)
		(<-admitted).Done(time.Time{})
		wantUnderWay(t, admitted, 2)
		if got := c.TransferBytes(peers.Sending); got != 0 {
			t.Errorf("transfers should have %d bytes, want 0 for unknown", got)
		}
	})
}

func TestSmallTransfersAndFetchesDoNotWaitForLargeSends(t *testing.T) {
	withCluster(t, []script{healthy}, func(t *testing.T, c *fakeCluster) {
		c.queueTransfers(5)
		must.Have(c.Admit(t.Context(), peers.Sending, 3, 3<<10))
		must.Have(c.Admit(t.Context(), peers.Fetching, 1, mebibyte))
		c.wantElapsed(0)
	})
}

func TestAStuckWindowDoublesUnlessTheLinkIsBusy(t *testing.T) {
	withCluster(t, []script{behindSlowLink}, func(t *testing.T, c *fakeCluster) {
		admitted := c.queueTransfers(20)
		for _, want := range []int{4, 8} {
			time.Sleep(idleTimeout)
			wantUnderWay(t, admitted, want)
		}
		c.startCall("node1")
		time.Sleep(idleTimeout)
		wantUnderWay(t, admitted, 8)
	})
}

func TestATransferThatStopsWaitingLeavesTheQueue(t *testing.T) {
	withCluster(t, []script{healthy}, func(t *testing.T, c *fakeCluster) {
		first := c.queueTransfers(2)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := c.Admit(ctx, peers.Sending, 1, mebibyte); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("got %v", err)
		}
		next := c.queueTransfers(1)
		(<-first).Done(time.Time{})
		wantUnderWay(t, next, 1)
	})
}
