package heal_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/tier"
)

const pageTime = 100 * time.Millisecond

// withFourReplicas runs a test in which node1 has every record, and an object has two seats to spare.
func withFourReplicas(t *testing.T, test func(*testing.T, scene)) {
	o := idle(4)
	o.Goal.M, o.Goal.N, o.Goal.Replicas, o.Goal.ReadQuorum = 2, 4, 4, 1
	run(t, o, test)
}

// steward returns one of all partitions.
func (s scene) steward(busy bool) *heal.Steward {
	return &heal.Steward{
		Peers: s.p, Self: "node1", Alive: func(n cluster.NodeName) bool { return n == "node1" }, Busy: func() bool { return busy },
		Wake: func() {}, Lease: time.Hour, Interval: 10 * time.Second, Log: slog.New(slog.DiscardHandler),
	}
}

// threePages stores enough objects for three pages of a survey, and returns how many.
// Real pages have 512 names. Unless the run is long, the nodes return short ones, as
// they are allowed to.
func (s scene) threePages() (objects int) {
	objects = 1100
	if !tier.Long() {
		objects = 40
		s.shortenPages(16)
	}
	var writers sync.WaitGroup
	for i := range objects {
		writers.Go(func() { s.Put(s.b, fmt.Sprint("o", i), nil) })
	}
	writers.Wait()
	return objects
}

// shortenPages lowers the limit of every scan on its way to a node.
func (s scene) shortenPages(names int) {
	s.Tap(func(_ context.Context, m *memory.Message) error {
		if m.Request != nil || m.Path != wire.Scan.Path() {
			return nil
		}
		var q format.Query
		epoch, err := wire.Decode(m.Body, &q)
		if err != nil {
			return err
		}
		q.Limit = min(q.Limit, names)
		m.Body = wire.Encode(epoch, &q)
		return nil
	})
}

// pages has a steward sweep, and returns when it asked for each page of its
// survey. It is stopped at the third.
func (s scene) pages(steward *heal.Steward) (asked []time.Time) {
	ctx, stop := context.WithCancel(s.t.Context())
	defer stop()
	var mu sync.Mutex
	defer s.Tap(func(_ context.Context, m *memory.Message) error {
		if m.Request == nil && m.Path == wire.Scan.Path() && m.To == "node1" {
			mu.Lock()
			if asked = append(asked, time.Now()); len(asked) == 3 {
				stop()
			}
			mu.Unlock()
			time.Sleep(pageTime)
		}
		return nil
	})()
	steward.Sweep(ctx)
	time.Sleep(pageTime)
	mu.Lock()
	defer mu.Unlock()
	return asked
}

// expectPauses checks how long a survey pauses after each of its first two pages.
func (s scene) expectPauses(steward *heal.Steward, pauses ...time.Duration) {
	s.t.Helper()
	asked := s.pages(steward)
	if len(asked) != 3 {
		s.t.Fatalf("it asked for %d pages", len(asked))
	}
	for i, want := range pauses {
		if got := asked[i+1].Sub(asked[i]) - pageTime; got < want || got > want+pageTime {
			s.t.Errorf("it paused %v after page %d, want %v", got, i+1, want)
		}
	}
}

func TestASurveyGivesWayToClientsWithinBounds(t *testing.T) {
	withFourReplicas(t, func(_ *testing.T, s scene) {
		end := s.withhold(0)
		s.threePages()
		end()
		s.expectPauses(s.steward(false), 0, 0)
		s.expectPauses(s.steward(true), 8*pageTime, 8*pageTime)

		hurried := s.steward(true)
		hurried.Interval = pageTime / 2
		s.expectPauses(hurried, 6*pageTime, 0)

		s.Kill("node4")
		s.expectPauses(s.steward(true), 0, 0)
	})
}

func TestASurveyHurriesNearLossThatItCannotRepairYet(t *testing.T) {
	withFourReplicas(t, func(_ *testing.T, s scene) {
		s.threePages()
		s.Kill("node3")
		s.Kill("node4")
		s.expectPauses(s.steward(true), 0, 0)
	})
}

func TestASurveyThatIsCutShortRepairsWhatItFound(t *testing.T) {
	withFourReplicas(t, func(t *testing.T, s scene) {
		end := s.withhold(0)
		objects := s.threePages()
		end()
		var scans, repairs atomic.Int64
		s.Tap(func(_ context.Context, m *memory.Message) error {
			switch {
			case m.Request == nil && m.Path == wire.RepairSeat.Path():
				repairs.Add(1)
			case m.Request != nil && m.Path == wire.Scan.Path() && repairs.Load() == 0 && scans.Add(1) > 4:
				return errors.New("only the first page is answered")
			}
			return nil
		})
		s.steward(false).Sweep(t.Context())
		if n := repairs.Load(); n == 0 || n >= int64(objects) {
			t.Errorf("%d seats were repaired, want those of the first page", n)
		}
	})
}

func TestSlowWritesAmongManySetOffNoSurvey(t *testing.T) {
	withFourReplicas(t, func(t *testing.T, s scene) {
		s.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Request != nil && m.Path == wire.Put.Path() {
				time.Sleep(700 * time.Millisecond) // the seats are there, and no record names them yet
			}
			return nil
		})
		for _, busy := range []bool{true, false} {
			var writer sync.WaitGroup
			writer.Go(func() { s.Put(s.b, fmt.Sprint(busy), nil) })
			time.Sleep(100 * time.Millisecond)
			if surveyed := len(s.pages(s.steward(busy))) > 0; surveyed == busy {
				t.Errorf("busy %v: surveyed %v", busy, surveyed)
			}
			writer.Wait()
		}
	})
}
