package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
)

// Times in this file are virtual, so they count timeouts and not the machine's speed.

func holder(o client.Stored, seat int) cluster.NodeName { return cluster.NodeName(o.Holders[seat]) }

// stepOf returns the register request in a message, or in the one that it answers.
func stepOf(m *memory.Message) (op register.Op) {
	if m.Request != nil {
		m = m.Request
	}
	var req wire.StepRequest
	if m.Path == wire.Step.Path() {
		if _, err := wire.Decode(m.Body, &req); err != nil {
			panic(err)
		}
	}
	return req.Request.Op
}

func TestStalledHoldersAreOvertakenAndTooManyAreNamed(t *testing.T) {
	o := rigtest.Nodes(7)
	o.Goal.Replicas = 7
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		data := rigtest.Data(5 * chunk)
		stored := c.Put(c.Bucket(), "x", data)
		b, silence := c.Bucket(), c.Settings("").Timing.IdleTimeout

		c.Pause(holder(stored, 0), holder(stored, 2))
		began := time.Now()
		if c.Expect(b, "x", data); time.Since(began) > silence/2 {
			t.Errorf("with two stalled holders a get took %v", time.Since(began))
		}

		c.Pause(holder(stored, 5))
		began = time.Now()
		var got bytes.Buffer
		_, err := b.Get(t.Context(), "x", &got, client.GetOptions{})
		wantKind(t, err, client.ErrUnavailable)
		if time.Since(began) > 2*silence || got.Len() > 0 || !strings.Contains(err.Error(), "3 of the 4 seats") || !strings.Contains(err.Error(), stored.Holders[5]) {
			t.Errorf("after %v and %d bytes: %v", time.Since(began), got.Len(), err)
		}
	})
}

func TestADeadCandidateGivesWayToALiveOne(t *testing.T) {
	for _, stall := range []bool{false, true} {
		rigtest.Run(t, rigtest.Nodes(7), func(t *testing.T, c *rigtest.Cluster) {
			buckets := make([]*client.Bucket, 8) // none of which has heard of the failure
			for i := range buckets {
				buckets[i] = c.Bucket()
			}
			if stall {
				c.Pause("node3")
			} else {
				c.Kill("node3")
			}
			for _, b := range buckets {
				stored := c.Put(b, "x", []byte("x"))
				if slices.Contains(stored.Holders, "node3") || slices.Contains(stored.Replicas, "node3") != (len(stored.Lacking) > 0) {
					t.Fatalf("stored %+v", stored)
				}
			}
		})
	}
}

// onPut does something once, when the nth Put of the first client sets out.
func onPut(c *rigtest.Cluster, nth int64, do func(to cluster.NodeName)) {
	var puts atomic.Int64
	c.Tap(func(_ context.Context, m *memory.Message) error {
		if m.Request == nil && m.Path == wire.Put.Path() && puts.Add(1) == nth {
			do(cluster.NodeName(m.To))
		}
		return nil
	})
}

func TestAHolderThatStallsInALargeTransferIsLeftBehind(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(6), func(t *testing.T, c *rigtest.Cluster) {
		b, data, silence := c.Bucket(), rigtest.Data(150*chunk), c.Settings("").Timing.IdleTimeout
		onPut(c, 8, func(to cluster.NodeName) { c.Pause(to) })
		began := time.Now()
		if stored := c.Put(b, "x", data); len(stored.Lacking) != 1 || time.Since(began) > silence {
			t.Errorf("after %v it lacks %v", time.Since(began), stored.Lacking)
		}
		c.Expect(b, "x", data)
	})
}

func TestALongSourceIsStoredAfreshOnlyIfItCanSeek(t *testing.T) {
	for _, seeks := range []bool{true, false} {
		o := rigtest.Nodes(7)
		o.Goal.M, o.Goal.N, o.Goal.Replicas = 2, 3, 7
		rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
			b, data := c.Bucket(), rigtest.Data(70*chunk)
			var dead sync.Map
			var puts atomic.Int64
			c.Tap(func(_ context.Context, m *memory.Message) error {
				// Two of the three holders die after the first segment.
				if m.Request == nil && m.Path == wire.Put.Path() && puts.Add(1) <= 2 {
					dead.Store(m.To, true)
				}
				if _, ok := dead.Load(m.To); ok && puts.Load() > 3 {
					return errors.New("connection reset")
				}
				return nil
			})
			var src io.Reader = bytes.NewReader(data)
			if !seeks {
				src = io.MultiReader(src)
			}
			_, err := b.Store(t.Context(), "x", src, client.StoreOptions{})
			if seeks {
				wantKind(t, err, nil)
				c.Expect(b, "x", data)
				return
			}
			wantKind(t, err, client.ErrUnavailable)
			_, err = b.Stat(t.Context(), "x")
			wantKind(t, err, client.ErrNotFound)
		})
	}
}

// storeWhileHalfLeave streams data under 16 names, during which half of the nodes
// begin to leave. About half of the stores will have chosen two of those.
func storeWhileHalfLeave(t *testing.T, data []byte, check func(c *rigtest.Cluster, name string, err error)) {
	o := rigtest.Nodes(6)
	o.Goal.M, o.Goal.N, o.Goal.Replicas = 2, 3, 3
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		b := c.Bucket()
		var (
			stores sync.WaitGroup
			errs   [16]error
		)
		rest, left := io.Pipe()
		for i := range errs {
			stores.Go(func() {
				_, errs[i] = b.Store(t.Context(), fmt.Sprint(i), io.MultiReader(bytes.NewReader(data), rest), client.StoreOptions{})
			})
		}
		time.Sleep(time.Second)
		admin := c.Peers()
		err := admin.ChangeMap(t.Context(), func(m *cluster.Map) (*cluster.Map, error) {
			next := m.BeginChange()
			for i := range 3 {
				next.Nodes[i].Role = cluster.Leaving
			}
			return next, nil
		})
		admin.Announce(t.Context())
		err = errors.Join(err, left.Close())
		stores.Wait()
		wantKind(t, err, nil)
		for i, err := range errs {
			check(c, fmt.Sprint(i), err)
		}
	})
}

func TestAShortStreamOutlivesTheLeavingOfItsHolders(t *testing.T) {
	data := rigtest.Data(3 * chunk)
	storeWhileHalfLeave(t, data, func(c *rigtest.Cluster, name string, err error) {
		if err != nil {
			t.Error(err)
		}
		c.Expect(c.Bucket(), name, data)
	})
}

func TestALongStreamThatFailsNamesTheHoldersThatLeft(t *testing.T) {
	failed := 0
	storeWhileHalfLeave(t, rigtest.Data(4<<20+1), func(_ *rigtest.Cluster, _ string, err error) {
		if err == nil {
			return
		}
		if failed++; !errors.Is(err, client.ErrUnavailable) || !strings.Contains(err.Error(), "began to leave the cluster") {
			t.Error(err)
		}
	})
	if failed == 0 {
		t.Error("no store had chosen the nodes that left")
	}
}

func TestAHolderThatIsWipedInAnUploadDoesNotCountAsWhole(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(6), func(t *testing.T, c *rigtest.Cluster) {
		b, data := c.Bucket(), rigtest.Data(100*chunk)
		wipe := readerFunc(func([]byte) (int, error) {
			time.Sleep(time.Second)
			c.Wipe("node4")
			c.AwaitReady()
			return 0, io.EOF
		})
		stored, err := b.Store(t.Context(), "x", io.MultiReader(bytes.NewReader(data[:60*chunk]), wipe, bytes.NewReader(data[60*chunk:])), client.StoreOptions{})
		if err != nil || !slices.Equal(stored.Lacking, []string{"node4"}) {
			t.Errorf("it lacks %v, %v", stored.Lacking, err)
		}
	})
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestAWriteSaysWhetherItMayHaveHappened(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(5), func(t *testing.T, c *rigtest.Cluster) {
		writer, reader := c.Bucket(), c.Bucket()
		readOnly := c.ClientAs(c.Issue(pki.Identity{Role: pki.Client, Name: "r", Grants: []pki.Grant{{Bucket: "default", Rights: pki.Read}}})).Bucket("default")
		c.Put(writer, "x", []byte("old"))
		var cutAt atomic.Uint32
		var cut atomic.Bool
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.To == "client1" && uint32(stepOf(m)) == cutAt.Load() {
				cut.Store(true)
			}
			if cut.Load() && m.To == rig.Party("client1") && m.Path == wire.Step.Path() {
				return memory.ErrLost
			}
			return nil
		})
		store := func(lost register.Op) error {
			cutAt.Store(uint32(lost))
			cut.Store(false)
			_, err := writer.Store(t.Context(), "x", strings.NewReader("new"), client.StoreOptions{})
			return err
		}

		wantKind(t, store(register.Prepare), client.ErrUnavailable)
		c.Expect(reader, "x", []byte("old"))
		// The value is accepted but not marked, so even a reader must get it finished.
		wantKind(t, store(register.Accept), client.ErrUncertain)
		c.Expect(readOnly, "x", []byte("new"))
	})
}

func TestClocksThatAreHoursApartChangeNoResult(t *testing.T) {
	o := rigtest.Nodes(5)
	o.Upkeep = rig.Upkeep{Lease: time.Second, Grace: time.Second, Sweep: time.Second / 2}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		ahead, behind := c.Bucket(), c.Bucket()
		c.SetClock("client1", 9*time.Hour)
		c.SetClock("client2", -9*time.Hour)
		c.SetClock("node1", 5*time.Hour)
		c.SetClock("node2", -5*time.Hour)
		for range 3 {
			c.Put(ahead, "x", []byte("a"))
			c.Put(ahead, "x", []byte("b"))
			c.Put(behind, "x", []byte("c"))
			c.Expect(ahead, "x", []byte("c"))
			wantKind(t, ahead.Remove(t.Context(), "x", client.RemoveOptions{}), nil)
			time.Sleep(10 * time.Second) // the tombstone gives way to a floor
			behind = c.Bucket()
			c.Put(behind, "x", []byte("d"))
			time.Sleep(5 * time.Second)
			c.Expect(ahead, "x", []byte("d"))
		}
	})
}

func TestRequestsDoNotGrowWithTheRoster(t *testing.T) {
	count := func(nodes int) (requests [2]int64) {
		o := rigtest.Nodes(nodes)
		o.Goal.M, o.Goal.N, o.Goal.Replicas, o.Goal.ReadQuorum = 4, 6, 5, 3
		rigtest.Run(t, o, func(_ *testing.T, c *rigtest.Cluster) {
			b := c.Bucket()
			var sent atomic.Int64
			c.Tap(func(_ context.Context, m *memory.Message) error {
				if m.From == "client1" && m.Path != wire.Map.Path() {
					sent.Add(1)
				}
				return nil
			})
			c.Put(b, "x", []byte("x"))
			requests[0] = sent.Swap(0)
			c.Expect(b, "x", []byte("x"))
			requests[1] = sent.Load()
		})
		return requests
	}
	// A store is n seats and three steps on g replicas; a get is r replicas and m seats.
	if small, large, want := count(7), count(50), [2]int64{6 + 3*5, 3 + 4}; small != want || large != want {
		t.Errorf("a store and a get take %v requests on 7 nodes and %v on 50, want %v", small, large, want)
	}
}

func TestARetryThatFinishesInAClosedBucketIsNotAcknowledged(t *testing.T) {
	o := rigtest.Nodes(3)
	o.Goal.Scheme, o.Goal.Replicas = "replicate", 3
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		b, admin := c.Bucket(), c.Peers()
		// The accepts take effect unheard, and the bucket is closed before the retry.
		closed := make(chan struct{})
		var accepted atomic.Int64
		c.Tap(func(ctx context.Context, m *memory.Message) error {
			if m.To != "client1" || stepOf(m) != register.Accept || accepted.Load() >= 3 {
				return nil
			}
			if accepted.Add(1) == 3 {
				defer close(closed)
				if err := admin.ChangeMap(ctx, func(m *cluster.Map) (*cluster.Map, error) {
					next := m.Next()
					next.Buckets[0].Closed = true
					return next, nil
				}); err != nil {
					t.Error(err)
				}
				admin.Announce(ctx)
			} else {
				<-closed
			}
			return errors.New("connection reset")
		})
		_, err := b.Store(t.Context(), "x", strings.NewReader("x"), client.StoreOptions{})
		if wantKind(t, err, client.ErrUncertain); !strings.Contains(err.Error(), "being removed") {
			t.Errorf("err = %v", err)
		}
	})
}
