package heal_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
)

const chunk = format.DefaultChunkBytes

// idle is a cluster whose stewards never get there first.
func idle(nodes int) memory.Options {
	o := rigtest.Nodes(nodes)
	o.Upkeep = rig.Upkeep{Sweep: 1000 * time.Hour, Away: 1000 * time.Hour}
	return o
}

// brisk is a cluster that repairs, moves and collects within seconds.
func brisk(nodes int) memory.Options {
	o := rigtest.Nodes(nodes)
	o.Upkeep = rig.Upkeep{Sweep: time.Second, Away: 20 * time.Second, Lease: 3 * time.Second, Grace: 3 * time.Second, ScrubRest: 2 * time.Second}
	return o
}

// A scene is a cluster with an admin, who works on the default bucket.
type scene struct {
	*rigtest.Cluster
	t      *testing.T
	p      *peers.Peers
	b      *client.Bucket
	bucket cluster.BucketID
}

func run(t *testing.T, o memory.Options, test func(*testing.T, scene)) {
	t.Helper()
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		b, p := c.Bucket(), c.Peers()
		test(t, scene{c, t, p, b, p.Map().Buckets[0].ID})
	})
}

func (s scene) key(name string) format.Key {
	return format.Key{Bucket: s.bucket, Name: format.Name(name)}
}

func (s scene) version(name string) *format.Version {
	s.t.Helper()
	now, err := records.Read(s.t.Context(), s.p, s.key(name))
	if err != nil || now.Record.Current == nil {
		s.t.Fatalf("%q: %v", name, err)
	}
	return now.Record.Current
}

// fill stores objects of several sizes, and returns a function that reads them all.
func (s scene) fill(count int) (expect func()) {
	size := func(i int) int { return []int{0, 1000 + i, 70_000 + i, 5*chunk + i}[min(i%7, 3)%(2+i%3)] }
	for i := range count {
		s.Put(s.b, fmt.Sprint("o", i), rigtest.Data(size(i)))
	}
	return func() {
		s.t.Helper()
		for i := range count {
			s.Expect(s.b, fmt.Sprint("o", i), rigtest.Data(size(i)))
		}
	}
}

func (s scene) repair(r heal.Repair) (outcomes []heal.Outcome) {
	s.t.Helper()
	r.Bucket, r.Done = s.bucket, func(o heal.Outcome) { outcomes = append(outcomes, o) }
	if _, err := r.Run(s.t.Context(), s.p); err != nil {
		s.t.Fatal(err)
	}
	return outcomes
}

func (s scene) healthy() error {
	for f, err := range heal.Check(s.t.Context(), s.p, s.bucket, "") {
		if err != nil {
			return err
		}
		if !f.Healthy() {
			return errors.Join(fmt.Errorf("%q is not healthy: %+v", f.Key.Name, f.Tally()), f.Err)
		}
	}
	return nil
}

func (s scene) expectHealthy() {
	s.t.Helper()
	if err := s.healthy(); err != nil {
		s.t.Fatal(err)
	}
}

// leftovers counts the registers and holdings on all the nodes.
func (s scene) leftovers() (registers, holdings int) {
	s.p.Refresh(s.t.Context(), s.p.Map())
	m := s.p.Map()
	q := &format.Query{Bucket: s.bucket, Registers: cluster.AllPartitions(), Holdings: cluster.AllPartitions()}
	for _, a := range peers.AskAll(s.t.Context(), s.p, time.Second, m.Names(), wire.Scan, m.Epoch, q) {
		if a.Err != nil {
			continue
		}
		for _, entry := range a.Reply.Page.Entries {
			if holdings += len(entry.Holdings); !entry.State.Absent() {
				registers++
			}
		}
	}
	return registers, holdings
}

func (s scene) awaitLeftovers(registers, holdings int) {
	s.t.Helper()
	s.Await(func() error {
		if r, h := s.leftovers(); r != registers || h != holdings {
			return fmt.Errorf("%d registers and %d holdings are left, want %d and %d", r, h, registers, holdings)
		}
		return nil
	})
}

// withhold loses the Puts of some seats on their way, until it is ended. The
// cluster must have no spare node, for them to stay empty.
func (s scene) withhold(seats ...int) (end func()) {
	return s.Tap(func(_ context.Context, m *memory.Message) error {
		if m.Request != nil || m.Path != wire.Put.Path() {
			return nil
		}
		if slices.Contains(seats, int(decode[wire.PutRequest](m).Spans[0].Holding.Seat)) {
			return errors.New("connection reset")
		}
		return nil
	})
}

func decode[T any](m *memory.Message) *T {
	message := new(T)
	if _, err := wire.Decode(m.Body, message); err != nil {
		panic(err)
	}
	return message
}

// recording keeps the messages on one route.
func (s scene) recording(path string) (messages func() []*memory.Message) {
	var (
		mu   sync.Mutex
		seen []*memory.Message
	)
	s.Tap(func(_ context.Context, m *memory.Message) error {
		if path == "" || m.Path == path {
			mu.Lock()
			defer mu.Unlock()
			copied := *m
			seen = append(seen, &copied)
		}
		return nil
	})
	return func() []*memory.Message {
		mu.Lock()
		defer mu.Unlock()
		taken := seen
		seen = nil
		return taken
	}
}
