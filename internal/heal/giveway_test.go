package heal_test

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/heal"
	"github.com/strew/strew/internal/rig/memory"
	"github.com/strew/strew/internal/wire"
)

const pageTime = 100 * time.Millisecond

// withFourReplicas runs a test in which node1 has every record, and an object has two seats to spare.
func withFourReplicas(t *testing.T, test func(*testing.T, scene)) {
	o := idle(4)
	o.Goal.M, o.Goal.N, o.Goal.Replicas, o.Goal.ReadQuorum = 2, 4, 4, 1
	run(t, o, test)
}

// pages has a steward of all partitions sweep, and returns when it asked for each
// page of its survey. It is stopped at the second.
func (s scene) pages(busy bool) (asked []time.Time) {
	ctx, stop := context.WithCancel(s.t.Context())
	defer stop()
	var mu sync.Mutex
	defer s.Tap(func(_ context.Context, m *memory.Message) error {
		if m.Request == nil && m.Path == wire.Scan.Path() && m.To == "node1" {
			mu.Lock()
			if asked = append(asked, time.Now()); len(asked) == 2 {
				stop()
			}
			mu.Unlock()
			time.Sleep(pageTime)
		}
		return nil
	})()
	steward := &heal.Steward{
		Peers: s.p, Self: "node1", Alive: func(n cluster.NodeName) bool { return n == "node1" }, Busy: func() bool { return busy },
		Lease: time.Hour, Interval: 10 * time.Second, Log: slog.New(slog.DiscardHandler),
	}
	steward.Sweep(ctx)
	time.Sleep(pageTime)
	mu.Lock()
	defer mu.Unlock()
	return asked
}

func TestASurveyGivesWayToClientsUntilLossIsNear(t *testing.T) {
	withFourReplicas(t, func(t *testing.T, s scene) {
		expectPause := func(busy bool, least, most time.Duration) {
			t.Helper()
			asked := s.pages(busy)
			if len(asked) != 2 {
				t.Fatalf("busy %v: it asked for %d pages", busy, len(asked))
			}
			if pause := asked[1].Sub(asked[0]); pause < least || pause > most {
				t.Errorf("busy %v: the second page came %v after the first", busy, pause)
			}
		}
		end := s.withhold(0)
		var writers sync.WaitGroup
		for i := range 600 {
			writers.Go(func() { s.Put(s.b, fmt.Sprint("o", i), nil) })
		}
		writers.Wait()
		end()
		expectPause(false, pageTime, 2*pageTime)
		expectPause(true, 9*pageTime, 12*pageTime)

		s.Kill("node4")
		expectPause(true, pageTime, 2*pageTime)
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
			if surveyed := len(s.pages(busy)) > 0; surveyed == busy {
				t.Errorf("busy %v: surveyed %v", busy, surveyed)
			}
			writer.Wait()
		}
	})
}
