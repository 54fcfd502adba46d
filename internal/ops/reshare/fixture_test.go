package reshare_test

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/reshare"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// A fixture is seven nodes whose stewards do nothing, and a coordinator with a node's rights.
type fixture struct {
	*rigtest.Cluster
	t           *testing.T
	peers       *peers.Peers
	coordinator *reshare.Coordinator
	key         format.Key
}

var (
	dispersed = plan.Goal{M: 3, N: 7, Threshold: 2, Replicas: 7, ReadQuorum: 4}
	shared    = plan.Goal{Scheme: plan.Share, N: 7, Threshold: 2, Replicas: 7, ReadQuorum: 4}
	value     = rigtest.Data(3000)
)

func run(t *testing.T, goal plan.Goal, test func(*testing.T, *fixture)) {
	t.Helper()
	options := memory.Options{Spec: rig.Spec{Nodes: 7, Goal: goal, Upkeep: rig.Upkeep{Sweep: time.Hour}}}
	rigtest.Run(t, options, func(t *testing.T, c *rigtest.Cluster) {
		time.Sleep(5 * time.Second) // for the first sweep to end
		p := c.PeersAs(c.NodeCredential("node1"))
		key := format.Key{Bucket: p.Map().Buckets[0].ID, Name: "x"}
		test(t, &fixture{Cluster: c, t: t, peers: p, coordinator: reshare.NewCoordinator(p), key: key})
	})
}

func (f *fixture) store() *format.Version {
	f.t.Helper()
	f.Put(f.Bucket(), "x", value)
	return f.version()
}

func (f *fixture) version() *format.Version {
	f.t.Helper()
	now, err := objects.Stat(f.t.Context(), f.peers, f.key)
	if err != nil {
		f.t.Fatal(err)
	}
	return now.Record.Current
}

func (f *fixture) reshare(v *format.Version) (*format.Version, error) {
	return f.coordinator.Do(f.t.Context(), reshare.Job{Key: f.key, Old: v, Next: v})
}

// expectReshared fails unless the record has another dealing than old, under which the value is read.
func (f *fixture) expectReshared(old *format.Version, err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
	if now := f.version(); now.Dealing == old.Dealing || now.ID != old.ID || now.Modified != old.Modified || now.Resharing != nil {
		f.t.Fatalf("the version was %+v, and is %+v", old, now)
	}
	f.Expect(f.Bucket(), "x", value)
}

// expectUntouched fails unless the record still has the revision and the dealing of old.
func (f *fixture) expectUntouched(old *format.Version) {
	f.t.Helper()
	if now := f.version(); now.Dealing != old.Dealing || now.Revision != old.Revision {
		f.t.Fatalf("the version was %+v, and is %+v", old, now)
	}
}

// onFirst calls do before the first request on a path is delivered, and holds the other
// requests on that path back meanwhile.
func (f *fixture) onFirst(path string, do func(m *memory.Message)) {
	var claimed sync.Once
	done := make(chan struct{})
	f.Tap(func(_ context.Context, m *memory.Message) error {
		if m.Path != path || m.Request != nil {
			return nil
		}
		first := false
		claimed.Do(func() { first = true })
		if first {
			do(m)
			close(done)
		}
		<-done
		return nil
	})
}

// storeEdited stores the object, and lets edit change the subshares on their way to each seat.
// They get valid checksums afterwards.
func (f *fixture) storeEdited(edit func(seat int, subshares [][]byte)) *format.Version {
	remove := f.Tap(func(_ context.Context, m *memory.Message) error {
		var req wire.PutRequest
		if m.Path != wire.Put.Path() || m.Request != nil {
			return nil
		}
		epoch, err := wire.Decode(m.Body, &req)
		if err != nil || len(req.Chunks) == 0 {
			return err
		}
		holding := req.Spans[0].Holding
		subshares := req.Chunks[:req.Spans[0].Count]
		edit(int(holding.Seat), subshares)
		for i, chunk := range subshares {
			holding.Stamp(req.Key, uint32(i), chunk)
		}
		m.Body = wire.Encode(epoch, &req)
		return nil
	})
	defer remove()
	return f.store()
}

// storeLosing stores the object under the share scheme. The first so many subshares of each
// seat never reach its holder, and the client is not told.
func (f *fixture) storeLosing(lost func(seat int) uint32) *format.Version {
	remove := f.Tap(func(_ context.Context, m *memory.Message) error {
		var req wire.PutRequest
		if m.Path != wire.Put.Path() {
			return nil
		}
		epoch, err := wire.Decode(cmp.Or(m.Request, m).Body, &req)
		if err != nil {
			return err
		}
		span := &req.Spans[0]
		if m.Request != nil {
			m.Body = wire.Encode(0, &wire.PutReply{Held: []uint32{span.First + span.Count}, Term: time.Hour})
			return nil
		}
		count := lost(int(span.Holding.Seat))
		span.First, span.Count, req.Chunks = count, span.Count-count, req.Chunks[count:]
		m.Body = wire.Encode(epoch, &req)
		return nil
	})
	defer remove()
	return f.store()
}

// bystander returns a holder that is not among the contributors that the record names.
func (f *fixture) bystander() cluster.NodeName {
	v := f.version()
	for seat, holder := range v.Holders {
		if !slices.ContainsFunc(v.Resharing.Contributors, func(c format.Contributor) bool { return c.Seat == seat }) {
			return holder
		}
	}
	panic("every holder contributes")
}
