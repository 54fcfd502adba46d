package heal_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// These tests have records that any writer of a bucket could send, and strew's own clients never do.

// handMade returns a dispersed version with empty parts, and gives the holders that exist their seats.
func (s scene) handMade(name string, parts int, holders ...cluster.NodeName) *format.Version {
	s.t.Helper()
	v := &format.Version{
		ID: format.NewID(), Dealing: format.NewID(), Lease: s.p.Ballot(register.Ballot{}),
		Scheme: plan.Disperse, M: 1, ChunkBytes: 1, Threshold: 1, Design: repair.Subsets, Holders: holders,
	}
	for range parts {
		v.Parts = append(v.Parts, format.Part{Upload: format.NewID()})
	}
	for seat, holder := range holders {
		if s.p.Map().Node(holder) == nil {
			continue
		}
		put := &wire.PutRequest{Key: s.key(name), Lease: v.Lease, Spans: v.Seat(seat)}
		for _, span := range put.Spans {
			chunk := make([]byte, format.TagBytes+format.ChecksumBytes)
			span.Holding.Stamp(put.Key, 0, chunk)
			put.Chunks = append(put.Chunks, chunk)
		}
		_, err := peers.Call(s.t.Context(), s.p, holder, wire.Put, s.p.Map().Epoch, put)
		s.succeed(err)
	}
	return v
}

func (s scene) setRecord(name string, r format.Record) {
	s.t.Helper()
	_, err := records.Write(s.t.Context(), s.p, s.key(name), func(records.Snapshot) (*register.Content, error) { return r.Content(nil), nil })
	s.succeed(err)
}

func TestAVersionOfAnotherSchemeIsNamedAndStopsNothing(t *testing.T) {
	for _, scheme := range []plan.Scheme{plan.Replicate, plan.Share} {
		o := brisk(3)
		o.Goal = plan.Goal{Scheme: scheme}
		run(t, o, func(t *testing.T, s scene) {
			s.setRecord("x", format.Record{Current: s.handMade("x", 1, "node1", "node2", "node3", "stranger")})
			s.Await(func() error {
				status, err := admin.Nodes(t.Context(), s.p)
				if err != nil {
					return err
				}
				if said := fmt.Sprint(status.Obstacles(s.bucket)); !strings.Contains(said, "strew rm") {
					return fmt.Errorf("the obstacles are %s", said)
				}
				return nil
			})
			if o := s.repair(heal.Repair{Redeal: true})[0]; o.Err == nil {
				t.Errorf("the repair gave %+v", o)
			}
			s.changePlan(plan.Goal{Scheme: scheme, Replicas: 1, ReadQuorum: 1})
		})
	}
}

func TestAMoveToAHolderIsGivenUp(t *testing.T) {
	o := brisk(3)
	o.Goal = plan.Goal{M: 1, N: 2}
	run(t, o, func(_ *testing.T, s scene) {
		for seat := range 2 {
			name := fmt.Sprint(seat)
			v := s.handMade(name, 1, "node1", "node2")
			v.Incoming = []format.Placement{{Seat: seat, Node: "node1"}}
			s.setRecord(name, format.Record{Current: v})
		}
		s.changeRoster(admin.RosterChange{Add: []cluster.Node{s.Provision()}})
	})
}

func TestASurveyOfManyPartsTakesMemoryInProportion(t *testing.T) {
	const parts, maxBytesEach = 2000, 10 << 10
	run(t, idle(1), func(t *testing.T, s scene) {
		s.setRecord("x", format.Record{Current: s.handMade("x", parts, "node1")})
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		f, err := heal.FindingOf(t.Context(), s.p, s.key("x"), false)
		runtime.ReadMemStats(&after)
		if each := (after.TotalAlloc - before.TotalAlloc) / parts; err != nil || !f.Healthy() || each > maxBytesEach {
			t.Errorf("it took %d bytes for each part, and gave %v", each, err)
		}
	})
}
