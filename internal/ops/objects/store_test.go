package objects

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	fake "github.com/strew/strew/internal/test/fakenodes"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// onFiveNodes runs a test where each node has a seat and a replica, and ack = w = 3.
func onFiveNodes(t *testing.T, test func(*testing.T, *fake.Cluster)) {
	pl := plan.Plan{Scheme: plan.Disperse, M: 2, N: 5, Threshold: 2, Design: repair.Subsets, Replicas: 5, ReadQuorum: 3}
	fake.Run(t, 5, pl, test)
}

func storeText(t *testing.T, c *fake.Cluster, text string) (Stored, error) {
	return Store(t.Context(), c.Client(), fake.Key, strings.NewReader(text), StoreOptions{})
}

func wantText(t *testing.T, c *fake.Cluster, want string) {
	t.Helper()
	all := func(s records.Snapshot) (from, to int64, err error) { return 0, s.Record.Current.Size, nil }
	var got bytes.Buffer
	if _, err := Get(t.Context(), c.Client(), fake.Key, &got, all); err != nil || got.String() != want {
		t.Errorf("the object is %q, %v; want %q", &got, err, want)
	}
}

func TestAStorePreparesWhileItSendsAndTakesThreeRoundTrips(t *testing.T) {
	onFiveNodes(t, func(t *testing.T, c *fake.Cluster) {
		began := time.Now()
		stored := must.Have(storeText(t, c, "value"))

		if took := time.Since(began); took != 3*fake.RoundTrip || len(stored.Lacking) != 0 {
			t.Errorf("it took %v, and %v lack their part", took, stored.Lacking)
		}
		wantText(t, c, "value")
	})
}

func TestAStoreCommitsOnlyOnceAckSeatsAreOnDisk(t *testing.T) {
	onFiveNodes(t, func(t *testing.T, c *fake.Cluster) {
		nodes := c.Map().Names()
		c.Inject(fake.Rule{Nodes: nodes[:2], Op: fake.Put, Fault: fake.Down})
		stored := must.Have(storeText(t, c, "on three seats"))
		if !slices.Equal(stored.Lacking, nodes[:2]) {
			t.Errorf("%v lack their part, want %v", stored.Lacking, nodes[:2])
		}

		c.ClearLog()
		c.Inject(fake.Rule{Nodes: nodes[:3], Op: fake.Put, Fault: fake.Down})
		_, err := storeText(t, c, "on two seats")
		if !errors.Is(err, errkind.Unavailable) || len(c.Asked(fake.Accept)) != 0 {
			t.Errorf("the error is %v, and %v were sent an accept", err, c.Asked(fake.Accept))
		}
		wantText(t, c, "on three seats")
	})
}

func TestAStoreWhoseSeatsWereCollectedIsNotCommitted(t *testing.T) {
	onFiveNodes(t, func(t *testing.T, c *fake.Cluster) {
		must.Have(storeText(t, c, "before"))

		// After the seats have been confirmed, and before the accept arrives, a
		// collector fences their lease and erases them.
		collector := c.Client()
		collect := func() {
			lease := c.Lease("node1")
			must.Have(records.Write(t.Context(), collector, fake.Key, func(now records.Snapshot) (*register.Content, error) {
				now.Value.Fence = lease
				return &now.Value.Content, nil
			}))
			c.Erase(c.Map().Names()...)
		}
		collected := make(chan struct{})
		c.Inject(fake.Rule{Op: fake.Accept, Once: true, Before: func(node cluster.NodeName) {
			if node == "node1" {
				collect()
				close(collected)
			}
			<-collected
		}})
		_, err := storeText(t, c, "collected")

		now := must.Have(Stat(t.Context(), collector, fake.Key))
		if !errors.Is(err, errkind.Unavailable) || now.Record.Current.Size != int64(len("before")) {
			t.Errorf("the error is %v, and the object has %d bytes", err, now.Record.Current.Size)
		}
	})
}
