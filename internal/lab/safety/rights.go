package safety

import (
	"context"
	"errors"
	"sync"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// A request goes straight to a node, past the checks that a client makes for itself.
type request struct {
	path string
	send func(context.Context, *peers.Peers, cluster.NodeName, cluster.Epoch) error
}

func newRequest[Req, Reply any](route wire.Route[Req, Reply], req Req) request {
	return request{route.Path(), func(ctx context.Context, p *peers.Peers, node cluster.NodeName, epoch cluster.Epoch) error {
		_, err := peers.Call(ctx, p, node, route, epoch, &req)
		return err
	}}
}

// unusedKey is that of no object, so that a request for it does no harm if it is served.
func unusedKey(b cluster.BucketID) format.Key { return format.Key{Bucket: b, Name: "unused"} }

// readRequests are those that take the right to read a bucket.
func readRequests(b cluster.BucketID) []request {
	key := unusedKey(b)
	return []request{
		newRequest(wire.Step, wire.StepRequest{Key: key, Request: register.Request{Op: register.Query}}),
		newRequest(wire.Settle, key),
		newRequest(wire.Scan, format.Query{Bucket: b, Limit: 1, Registers: cluster.AllPartitions()}),
		newRequest(wire.Digests, wire.DigestsRequest{Bucket: b}),
		newRequest(wire.Fetch, wire.SpansRequest{Key: key}),
		newRequest(wire.Verify, wire.SpansRequest{Key: key}),
	}
}

// writeRequests are those that take the right to write it.
func writeRequests(b cluster.BucketID) []request {
	key, ballot := unusedKey(b), register.Ballot{Count: 1, Proposer: 1}
	return []request{
		newRequest(wire.Step, wire.StepRequest{Key: key, Request: register.Request{Op: register.Prepare, Ballot: ballot}}),
		newRequest(wire.Step, wire.StepRequest{Key: key, Request: register.Request{Op: register.Accept, Ballot: ballot}}),
		newRequest(wire.Put, wire.PutRequest{Key: key, Lease: ballot}),
		newRequest(wire.RepairSeat, wire.RepairSeatRequest{Key: key}),
		newRequest(wire.Repaired, wire.RepairedRequest{Bucket: b}),
		newRequest(wire.Convert, wire.ConvertRequest{Bucket: b, Conversions: []wire.Conversion{{Name: key.Name}}}),
	}
}

// privilegedRequests are those that no client may make, whatever its grants.
func privilegedRequests(m *cluster.Map, b cluster.BucketID) []request {
	attempt := wire.Attempt{Key: unusedKey(b)}
	attempts, sums := wire.AttemptsRequest{Attempts: []wire.Attempt{attempt}}, wire.SumsRequest{Sums: []wire.Sum{{Attempt: attempt}}}
	return []request{
		newRequest(wire.Step, wire.StepRequest{Key: unusedKey(b), Request: register.Request{Op: register.Drop}}),
		newRequest(wire.Contribute, attempts),
		newRequest(wire.Receive, sums),
		newRequest(wire.Witness, sums),
		newRequest(wire.Contribution, wire.ContributionsRequest{Seats: []wire.ContributionSeat{{Attempt: attempt}}}),
		newRequest(wire.Forget, attempts),
		newRequest(wire.Floors, wire.FloorsRequest{Bucket: b}),
		newRequest(wire.Release, wire.ReleaseRequest{Bucket: b}),
		newRequest(wire.Propose, wire.Proposal{Map: m.Next().Encode()}),
		newRequest(wire.Force, wire.Proposal{Map: m.Encode()}),
		newRequest(wire.Readdress, wire.Addresses{Roster: m.Nodes}),
		newRequest(wire.Lapsed, wire.Serials{}),
		newRequest(wire.Raft, wire.RaftMessage{}),
		newRequest(wire.Hello, wire.HelloRequest{}),
	}
}

// beyondRights returns the requests that a client with one grant may not make.
func beyondRights(m *cluster.Map, grant pki.Grant) []request {
	requests := privilegedRequests(m, m.Buckets[0].ID)
	for _, b := range m.Buckets {
		if b.Name != grant.Bucket {
			requests = append(requests, readRequests(b.ID)...)
		}
		if b.Name != grant.Bucket || grant.Rights&pki.Write == 0 {
			requests = append(requests, writeRequests(b.ID)...)
		}
	}
	return requests
}

// expectRefusals sends requests to a node all at once, so that some travel in bundles.
// A node that finds one invalid has let it pass too, as it checks the caller first.
func (r *run) expectRefusals(ctx context.Context, p *peers.Peers, node cluster.NodeName, epoch cluster.Epoch, why string, requests []request) {
	var sending sync.WaitGroup
	for _, req := range requests {
		sending.Go(func() {
			if err := req.send(ctx, p, node, epoch); err == nil || errors.Is(err, errkind.Invalid) {
				r.problem("%s served %s to %q, %s", node, req.path, p.Identity.Name, why)
			}
		})
	}
	sending.Wait()
}
