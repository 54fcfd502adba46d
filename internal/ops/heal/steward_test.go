package heal_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/damage"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/internal/test/tier"
)

// quiet is healthy without the rereading, which would find damage for the nodes.
func (s scene) quiet() error {
	h, err := heal.HealthOf(s.t.Context(), s.t.Context(), s.p, s.bucket)
	if err == nil && (h.Degraded+h.Lost > 0 || h.Unreadable > 0) {
		err = fmt.Errorf("the bucket is not healthy: %+v", h)
	}
	return err
}

func TestTheClusterRepairsItself(t *testing.T) {
	run(t, brisk(7), func(t *testing.T, s scene) {
		s.Kill("node1", "node2")
		expect := s.fill(20) // degraded, in seats and in replicas
		s.Start("node1", "node2")
		s.Await(s.quiet)
		wiped := s.Nodes()
		if !tier.Long() {
			wiped = wiped[:3] // the rounds differ only in the nodes and the seeds
		}
		for i, node := range wiped {
			s.Wipe(node)
			s.AwaitReady()
			s.Await(s.quiet)
			for seed := range uint64(6) {
				if _, err := damage.Value.Do(s.DataDir(s.Nodes()[(i+3)%7]), seed+uint64(10*i)); err != nil {
					t.Fatal(err)
				}
			}
			time.Sleep(15 * time.Second)
			s.expectHealthy()
		}
		s.Kill("node3", "node6")
		expect()
	})
}

func TestSeatsStayUntilTheirNodeHasBeenAwayTooLong(t *testing.T) {
	run(t, brisk(7), func(t *testing.T, s scene) {
		expect := s.fill(10)
		holding := func(node cluster.NodeName) (seats int) {
			for i := range 10 {
				if slices.Contains(s.version(fmt.Sprint("o", i)).Holders, node) {
					seats++
				}
			}
			return seats
		}
		before := holding("node1")
		s.Kill("node1")
		if time.Sleep(15 * time.Second); holding("node1") != before || before == 0 {
			t.Fatalf("it held %d seats, and now %d", before, holding("node1"))
		}
		if time.Sleep(20 * time.Second); holding("node1") != 0 {
			t.Fatalf("it still holds %d seats", holding("node1"))
		}
		s.Start("node1")
		s.awaitLeftovers(10*5, 10*6*2) // what it had is collected

		// The only spare node has seen another seat of most dealings now.
		versions := s.versions()
		s.Kill("node2")
		if time.Sleep(40 * time.Second); holding("node2") != 0 {
			t.Fatalf("it still holds %d seats", holding("node2"))
		}
		for id, v := range s.versions() {
			was := versions[id]
			for seat, holder := range v.Holders {
				if v.Dealing == was.Dealing && !was.MayTake(holder, seat) {
					t.Errorf("%s was given a second seat of one dealing", holder)
				}
			}
		}
		if s.reshared(versions) == 0 {
			t.Error("nothing was reshared")
		}
		expect()
	})
}

func TestTheObjectsNearestToLossGoFirst(t *testing.T) {
	o := idle(6)
	o.Goal.M, o.Goal.N, o.Goal.Replicas, o.Goal.ReadQuorum = 2, 6, 6, 1
	run(t, o, func(t *testing.T, s scene) {
		for i := range 60 {
			end := s.withhold([]int{0, 1, 2}[:1+i/20]...)
			s.Put(s.b, fmt.Sprintf("o%02d", i), []byte("x"))
			end()
		}
		repairs := s.recording(wire.RepairSeat.Path())
		s.repair(heal.Repair{})
		for _, m := range repairs()[:16] {
			if m.Request == nil && decode[wire.RepairSeatRequest](m).Key.Name < "o40" {
				t.Fatalf("%s came before the objects that lack three seats", decode[wire.RepairSeatRequest](m).Key.Name)
			}
		}
	})
}

// namesInEveryPartition returns so many names of each partition.
func namesInEveryPartition(prefix string, each int) (names []string) {
	var counts [cluster.Partitions]int
	for i := 0; len(names) < each*cluster.Partitions; i++ {
		name := fmt.Sprint(prefix, i)
		if p := format.Name(name).Partition(); counts[p] < each {
			counts[p]++
			names = append(names, name)
		}
	}
	return names
}

func TestAHealthyClustersTrafficDoesNotGrowWithItsObjects(t *testing.T) {
	run(t, brisk(5), func(t *testing.T, s scene) {
		traffic := s.recording("")
		// measure adds so many objects to each partition, and returns the traffic afterwards.
		measure := func(prefix string, each int) (bytes int) {
			var writers sync.WaitGroup
			for _, name := range namesInEveryPartition(prefix, each) {
				writers.Go(func() { s.Put(s.b, name, nil) })
			}
			writers.Wait()
			time.Sleep(10 * time.Second)
			traffic()
			time.Sleep(20 * time.Second)
			for _, m := range traffic() {
				if bytes += len(m.Body); m.Path == wire.Scan.Path() || m.Path == wire.Step.Path() {
					t.Fatalf("%s sent %s", m.From, m.Path)
				}
			}
			return bytes
		}
		// By the first count every partition has a digest to send.
		each := 1
		if tier.Long() {
			each = 3
		}
		few := measure("a", each)
		many := measure("b", 2*each)
		if many > few*5/4 {
			t.Errorf("it sends %d bytes with %d objects and %d with three times as many", few, each*cluster.Partitions, many)
		}
	})
}

func TestANodeThatSleptBringsNothingBack(t *testing.T) {
	run(t, brisk(7), func(t *testing.T, s scene) {
		s.fill(30)
		// Its old accepts are still on their way when everything is gone.
		var held sync.WaitGroup
		release, late := make(chan struct{}), atomic.Int64{}
		end := s.Tap(func(_ context.Context, m *memory.Message) error {
			if m.To == "node3" && m.Path == wire.Step.Path() && m.Request == nil && m.From == "client1" {
				held.Add(1)
				defer held.Done()
				late.Add(1)
				<-release
			}
			return nil
		})
		s.fill(30)
		end()
		s.Kill("node3")
		for i := range 30 {
			s.Put(s.b, fmt.Sprint("o", i), []byte("second"))
			if err := s.b.Remove(t.Context(), fmt.Sprint("o", i), client.RemoveOptions{}); err != nil {
				t.Fatal(err)
			}
		}
		time.Sleep(time.Minute)
		if registers, _ := s.leftovers(); registers == 0 || registers >= 30*4 {
			t.Fatalf("%d registers are left; only those of the sleeper's partitions should be", registers)
		}
		s.Start("node3")
		expectNothing := func() {
			for _, down := range [][]cluster.NodeName{nil, {"node1", "node2"}, {"node6", "node7"}} {
				s.Pause(down...)
				for o, err := range s.b.List(t.Context(), "") {
					t.Fatalf("without %v it lists %q, %v", down, o.Name, err)
				}
				s.Resume(down...)
			}
		}
		expectNothing()
		s.awaitLeftovers(0, 0)
		close(release)
		held.Wait()
		time.Sleep(time.Second)
		if expectNothing(); late.Load() == 0 {
			t.Fatal("no message was held back")
		}
		s.awaitLeftovers(0, 0)
	})
}

// pausing yields data, but only after something has happened.
func pausing(meanwhile func()) io.Reader { return pause(meanwhile) }

type pause func()

func (p pause) Read([]byte) (int, error) {
	p()
	return 0, io.EOF
}

func TestASlowUploadOutlivesItsLeaseAndOtherWriters(t *testing.T) {
	run(t, brisk(6), func(t *testing.T, s scene) {
		data, other := rigtest.Data(60*chunk), s.Bucket()
		slow := io.MultiReader(bytes.NewReader(data[:50*chunk]), pausing(func() {
			for range 10 {
				s.Put(other, "x", []byte("other"))
				time.Sleep(4 * time.Second)
			}
		}), bytes.NewReader(data[50*chunk:]))
		if _, err := s.b.Store(t.Context(), "x", slow, client.StoreOptions{}); err != nil {
			t.Fatal(err)
		}
		s.awaitLeftovers(5, 6*2)
		time.Sleep(10 * time.Second)
		s.Expect(other, "x", data)
	})
}

// Whichever message of a commit is delayed, and for however long, an object that
// is acknowledged or seen is whole.
func TestACommitThatRacesTheCollectorIsWholeOrRefused(t *testing.T) {
	o := brisk(6)
	o.Timing.HedgeDelay, o.Timing.StragglerWait, o.Timing.IdleTimeout = 5*time.Millisecond, time.Second/2, time.Minute
	run(t, o, func(t *testing.T, s scene) {
		storeErrs := map[string]error{}
		for _, op := range []register.Op{register.Prepare, register.Accept} {
			for _, delay := range []time.Duration{2, 4, 5, 6, 8, 15} {
				name, until := fmt.Sprintf("step %d held for %d s", op, delay), time.Now().Add(delay*time.Second)
				end := s.Tap(func(_ context.Context, m *memory.Message) error {
					if m.From != "client1" || m.Request != nil {
						return nil
					}
					renewal := m.Path == wire.Put.Path() && len(decode[wire.PutRequest](m).Chunks) == 0
					if renewal || m.Path == wire.Step.Path() && decode[wire.StepRequest](m).Request.Op == op {
						time.Sleep(time.Until(until))
					}
					return nil
				})
				_, storeErrs[name] = s.b.Store(t.Context(), name, pausing(func() {}), client.StoreOptions{})
				end()
			}
		}
		time.Sleep(12 * time.Second) // until whatever was released has been erased
		outcomes := map[bool]int{}
		for name, err := range storeErrs {
			outcomes[err == nil]++
			_, getErr := s.b.Get(t.Context(), name, io.Discard, client.GetOptions{})
			if err == nil && getErr != nil || err != nil && !errors.Is(getErr, client.ErrNotFound) {
				t.Errorf("%s: store: %v; get: %v", name, err, getErr)
			}
		}
		if len(outcomes) != 2 {
			t.Errorf("the race always ended the same way: %v", outcomes)
		}
	})
}

type slowWriter struct {
	bytes.Buffer
	each func()
}

func (w *slowWriter) Write(p []byte) (int, error) {
	w.each()
	return w.Buffer.Write(p)
}

func TestASlowReadOfAReplacedVersion(t *testing.T) {
	for gap, want := range map[time.Duration]error{time.Second / 16: nil, time.Minute: client.ErrCondition} {
		run(t, brisk(6), func(t *testing.T, s scene) {
			data := rigtest.Data(200 * chunk)
			s.Put(s.b, "x", data)
			w, other := new(slowWriter), s.Bucket()
			w.each = func() {
				if w.Len() == 0 {
					s.Put(other, "x", []byte("new"))
					time.Sleep(gap)
				}
				time.Sleep(time.Second / 16)
			}
			// A read that keeps going keeps its version, for far longer than the grace period.
			if _, err := s.b.Get(t.Context(), "x", w, client.GetOptions{}); !errors.Is(err, want) || !bytes.HasPrefix(data, w.Bytes()) || err == nil && w.Len() < len(data) {
				t.Errorf("it read %d bytes, %v; want %v", w.Len(), err, want)
			}
			s.Expect(s.b, "x", []byte("new"))
		})
	}
}
