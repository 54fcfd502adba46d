package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// Times in this file are virtual.

const longRoundTrip = 300 * time.Millisecond

// fourOfSix runs a test on nodes whose own timers are slow, so that minutes cost little.
func fourOfSix(t *testing.T, nodes int, test func(*testing.T, *rigtest.Cluster)) {
	o := rigtest.Nodes(nodes)
	o.Goal.M, o.Goal.N = 4, 6
	o.Timing.HedgeDelay, o.Timing.StragglerWait, o.Timing.IdleTimeout = 10*time.Millisecond, 4*time.Second, 10*time.Second
	o.Upkeep.Sweep = time.Minute
	rigtest.Run(t, o, test)
}

// storeAll stores objects side by side, and expects each to be healthy.
func storeAll(t *testing.T, b *client.Bucket, count int, data []byte) {
	var stores sync.WaitGroup
	for i := range count {
		stores.Go(func() {
			if stored, err := b.Store(t.Context(), fmt.Sprint(i), bytes.NewReader(data), client.StoreOptions{}); err != nil || len(stored.Lacking) > 0 {
				t.Errorf("object %d lacks %v: %v", i, stored.Lacking, err)
			}
		})
	}
	stores.Wait()
}

func getAll(t *testing.T, b *client.Bucket, count int, data []byte) {
	var gets sync.WaitGroup
	for i := range count {
		gets.Go(func() {
			var got bytes.Buffer
			if _, err := b.Get(t.Context(), fmt.Sprint(i), &got, client.GetOptions{}); err != nil || !bytes.Equal(got.Bytes(), data) {
				t.Errorf("object %d came with %d bytes: %v", i, got.Len(), err)
			}
		})
	}
	gets.Wait()
}

// expectFullUse checks that work which must move so many bytes wastes neither bytes nor time.
func expectFullUse(t *testing.T, what string, link *bottleneck, bytes int, work func()) {
	began, before := time.Now(), link.carried.Load()
	work()
	took, carried := time.Since(began), link.carried.Load()-before
	ideal := time.Duration(bytes) * time.Second / time.Duration(link.rate.Load())
	t.Logf("%s: %v for an ideal %v, and %d bytes for %d", what, took, ideal, carried, bytes)
	if took > ideal*5/4+20*longRoundTrip || carried > int64(bytes)*5/4 {
		t.Errorf("%s wasted time or bytes", what)
	}
}

func TestASlowLinkMakesTransfersSlowAndNothingElse(t *testing.T) {
	for _, load := range []struct {
		name        string
		rate        int64
		count, size int
	}{
		{"a folder at 10 Mbit", 10 * megabit, 16, 1 << 20},
		{"one file at 1 Mbit", megabit, 1, 6 << 20},
		{"small files at 1 Mbit", megabit, 32, 100 << 10},
		{"one file at 256 kbit", megabit / 4, 1, 2 << 20},
	} {
		t.Run(load.name, func(t *testing.T) {
			fourOfSix(t, 7, func(t *testing.T, c *rigtest.Cluster) {
				link, data := connectOver(t, c, load.rate, longRoundTrip), rigtest.Data(load.size)
				b, total := link.Bucket(client.DefaultBucket), load.count*load.size
				expectFullUse(t, "storing", link.up, total*6/4, func() { storeAll(t, b, load.count, data) })
				if !t.Failed() {
					expectFullUse(t, "getting", link.down, total, func() { getAll(t, b, load.count, data) })
				}
			})
		})
	}
}

func TestALinkThatTurnsSlowFailsNothing(t *testing.T) {
	fourOfSix(t, 6, func(t *testing.T, c *rigtest.Cluster) {
		link, data := connectOver(t, c, unlimited, time.Millisecond), rigtest.Data(512<<10)
		b := link.Bucket(client.DefaultBucket)
		storeAll(t, b, 12, data)
		getAll(t, b, 12, data)
		link.up.rate.Store(megabit)
		link.down.rate.Store(megabit)
		storeAll(t, b, 12, data)
		getAll(t, b, 12, data)
	})
}

func TestASlowUploadOutlivesItsLease(t *testing.T) {
	o := rigtest.Nodes(3)
	// One segment takes longer than either.
	o.Upkeep.Lease, o.Upkeep.Grace = 5*time.Second, 5*time.Second
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		b, data := connectOver(t, c, megabit, longRoundTrip).Bucket(client.DefaultBucket), rigtest.Data(1<<20)
		storeAll(t, b, 4, data)
		getAll(t, c.Bucket(), 4, data)
	})
}

func TestValuesInRecordsCrossASlowLink(t *testing.T) {
	fourOfSix(t, 6, func(t *testing.T, c *rigtest.Cluster) {
		info, err := c.Client().CreateBucket(t.Context(), "values", plan.Goal{Scheme: plan.Replicate, Replicas: 3})
		wantKind(t, err, nil)
		link, data := connectOver(t, c, megabit, longRoundTrip), rigtest.Data(512<<10)
		b := link.Bucket("values")
		expectFullUse(t, "storing", link.up, 6*len(data)*info.Plan.Replicas, func() { storeAll(t, b, 6, data) })
		getAll(t, b, 6, data)
	})
}

func TestAHolderBehindASlowLinkOfItsOwnGetsItsSeatAndDelaysNoGet(t *testing.T) {
	fourOfSix(t, 6, func(t *testing.T, c *rigtest.Cluster) {
		link, data := connectOver(t, c, unlimited, time.Millisecond), rigtest.Data(4<<20)
		b := link.Bucket(client.DefaultBucket)
		link.own["node1"].rate.Store(megabit)
		storeAll(t, b, 2, data)
		began := time.Now()
		if getAll(t, b, 2, data); time.Since(began) > time.Second {
			t.Errorf("the gets took %v", time.Since(began))
		}
	})
}

func TestAStalledHolderIsOvertakenSoonOverAnyLink(t *testing.T) {
	for _, link := range []struct {
		name               string
		rate               int64
		roundTrip          time.Duration
		storeTime, getTime time.Duration // the most
	}{
		{"fast", unlimited, time.Millisecond, 3 * time.Second, 500 * time.Millisecond},
		// The bytes alone take 13 and 8 seconds.
		{"slow", megabit, longRoundTrip, 30 * time.Second, 20 * time.Second},
	} {
		t.Run(link.name, func(t *testing.T) {
			fourOfSix(t, 7, func(t *testing.T, c *rigtest.Cluster) {
				data := rigtest.Data(1 << 20)
				stalled := holder(c.Put(c.Bucket(), "0", data), 0)
				connect := func() *client.Bucket {
					l := connectOver(t, c, link.rate, link.roundTrip)
					l.own[stalled].rate.Store(0)
					return l.Bucket(client.DefaultBucket)
				}
				b, began := connect(), time.Now()
				if getAll(t, b, 1, data); time.Since(began) > link.getTime {
					t.Errorf("the get took %v", time.Since(began))
				}
				b, began = connect(), time.Now()
				if stored := c.Put(b, "x", data); slices.Contains(stored.Holders, string(stalled)) || time.Since(began) > link.storeTime {
					t.Errorf("the store took %v, and chose %v though %s stalls", time.Since(began), stored.Holders, stalled)
				}
			})
		})
	}
}

func TestATricklingHolderIsLeftBehind(t *testing.T) {
	fourOfSix(t, 6, func(t *testing.T, c *rigtest.Cluster) {
		link, began := connectOver(t, c, unlimited, time.Millisecond), time.Now()
		link.own["node1"].rate.Store(2 << 10) // which takes over eight minutes for the seat
		stored := c.Put(link.Bucket(client.DefaultBucket), "x", rigtest.Data(4<<20))
		if !slices.Equal(stored.Lacking, []string{"node1"}) || time.Since(began) > 90*time.Second {
			t.Errorf("after %v it lacks %v", time.Since(began), stored.Lacking)
		}
	})
}

func TestStoresThatQueueBehindStalledOnesFailSoon(t *testing.T) {
	fourOfSix(t, 6, func(t *testing.T, c *rigtest.Cluster) {
		b, data := connectOver(t, c, unlimited, time.Millisecond).Bucket(client.DefaultBucket), rigtest.Data(100<<10)
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.Put.Path() {
				return memory.ErrLost
			}
			return nil
		})
		began := time.Now()
		var stores sync.WaitGroup
		for i := range 32 {
			stores.Go(func() {
				if _, err := b.Store(t.Context(), fmt.Sprint(i), bytes.NewReader(data), client.StoreOptions{}); !errors.Is(err, client.ErrUnavailable) {
					t.Errorf("store %d: %v", i, err)
				}
			})
		}
		if stores.Wait(); time.Since(began) > 40*time.Second { // two at a time would take 80
			t.Errorf("they took %v", time.Since(began))
		}
	})
}
