package heal

import (
	"context"
	"sync"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A register is vacant if it holds only a tombstone or a bare promise. It may be
// dropped only under a floor that keeps every late message out, so that takes steps:
//
//  1. A survey notes a ballot above the partition's vacant states (noteFloor).
//  2. One lease later, a sweep raises the replicas' floors to it (raiseFloors).
//  3. That sweep's survey finds the names that [register.Droppable] allows to go, and
//     the sweep has the replicas forget them (dropVacant).

// noteFloor starts the wait for a new floor, unless one is under way. The ceiling is
// that of the vacant states which a survey saw, and is zero if it saw none.
func (ps *partitionState) noteFloor(ceiling register.Ballot, now time.Time) {
	if !ps.floorNoted.IsZero() {
		return
	}
	ps.floorNoted = now
	if !ceiling.IsZero() {
		ps.pendingFloor = ceiling.Above()
	}
}

// isFloorDue reports whether a partition needs a survey for its vacant names, even if
// it is healthy. None is dropped while records move to new groups.
func (s *sweep) isFloorDue(poll poll, p cluster.Partition, now time.Time) bool {
	vacant := poll.maxCount(p, func(d format.Digest) int64 { return d.Vacant })
	return vacant > 0 && s.m.Previous == nil && now.Sub(s.partitions[p].floorNoted) >= s.Lease
}

// raiseFloors lifts the floors above the vacant states that were seen a lease ago.
func (s *sweep) raiseFloors(ctx context.Context, poll poll, among cluster.PartitionSet) {
	requests := map[cluster.NodeName]*wire.FloorsRequest{}
	for p := range among.All() {
		ps := &s.partitions[p]
		if time.Since(ps.floorNoted) < s.Lease {
			continue
		}
		for _, node := range poll.m.Group(poll.bucket, p).Nodes {
			if ps.pendingFloor.IsZero() || poll.replies[node] == nil {
				continue
			}
			if requests[node] == nil {
				requests[node] = &wire.FloorsRequest{Bucket: poll.bucket.ID, Floors: map[cluster.Partition]register.Ballot{}}
			}
			requests[node].Floors[p] = ps.pendingFloor
		}
		ps.pendingFloor = register.Ballot{}
		ps.floorNoted = time.Time{}
	}
	var replicas sync.WaitGroup
	for node, req := range requests {
		// The survey that follows shows whether it worked.
		replicas.Go(func() { _, _ = peers.Call(ctx, s.Peers, node, wire.Floors, poll.m.Epoch, req) })
	}
	replicas.Wait()
}

// dropVacant has the replicas forget a vacant name, which f has shown to be droppable.
func dropVacant(ctx context.Context, p *peers.Peers, f *Finding) {
	nodes := f.Map.Group(f.Bucket, f.Key.Name.Partition()).Nodes
	for i, reply := range f.replicaStates {
		if !reply.State.Absent() {
			req := &wire.StepRequest{Key: f.Key, Request: register.Request{Op: register.Drop, Ballot: reply.State.Accepted}}
			_, _ = peers.Call(ctx, p, nodes[i], wire.Step, f.Map.Epoch, req) // a later sweep sees what is left
		}
	}
}
