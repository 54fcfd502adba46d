package node

import (
	"context"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// routes is the table of all requests that a node serves. Each line has the route, the
// rule for who may call it (authorize.go), and its handler. Every request first passes
// authenticate.
func (s *server) routes() *wire.Server {
	w := wire.NewServer(s.authenticate)

	// The map and the node itself.
	handle(s, w, wire.Map, anyone, s.serveMap)
	handle(s, w, wire.Status, anyone, s.serveStatus)
	handle(s, w, wire.Propose, only[wire.Proposal](s, pki.Admin, pki.Node), s.servePropose)
	handle(s, w, wire.Force, only[wire.Proposal](s, pki.Admin), s.serveForce)
	handle(s, w, wire.Readdress, only[wire.Addresses](s, pki.Admin), s.serveReaddress)
	handle(s, w, wire.Lapsed, only[wire.Serials](s, pki.Admin, pki.Node), s.serveLapsed)
	handle(s, w, wire.Mark, only[wire.MarkRequest](s, pki.Node), s.serveMark)
	handle(s, w, wire.Raft, only[wire.RaftMessage](s, pki.Node), s.serveRaft)
	handle(s, w, wire.Hello, only[wire.HelloRequest](s, pki.Node), s.serveHello)

	// Records, for which the node is a replica.
	handle(s, w, wire.Step, s.mayStep, s.serveStep)
	handle(s, w, wire.Settle, inBucket(s, pki.Read, func(r *format.Key) cluster.BucketID { return r.Bucket }), s.serveSettle)
	handle(s, w, wire.Scan, inBucket(s, pki.Read, func(r *format.Query) cluster.BucketID { return r.Bucket }), s.serveScan)
	handle(s, w, wire.Digests, inBucket(s, pki.Read, func(r *wire.DigestsRequest) cluster.BucketID { return r.Bucket }), s.serveDigests)
	handle(s, w, wire.Floors, only[wire.FloorsRequest](s, pki.Node), s.serveFloors)

	// Seats, for which the node is a holder.
	handle(s, w, wire.Put, s.mayPut, s.servePut)
	handle(s, w, wire.Fetch, s.mayFetch, s.serveFetch)
	handle(s, w, wire.Verify, inBucket(s, pki.Read, func(r *wire.SpansRequest) cluster.BucketID { return r.Key.Bucket }), s.serveVerify)
	handle(s, w, wire.RepairSeat, s.mayRepairSeat, s.serveRepairSeat)
	handle(s, w, wire.Repaired, inBucket(s, pki.Write, func(r *wire.RepairedRequest) cluster.BucketID { return r.Bucket }), s.serveRepaired)
	handle(s, w, wire.Release, only[wire.ReleaseRequest](s, pki.Node), s.serveRelease)
	handle(s, w, wire.Convert, inBucket(s, pki.Write, func(r *wire.ConvertRequest) cluster.BucketID { return r.Bucket }), s.serveConvert)

	// Resharing.
	handle(s, w, wire.Contribute, inResharing[wire.AttemptsRequest](s), s.serveContribute)
	handle(s, w, wire.Contribution, inResharing[wire.ContributionsRequest](s), s.serveContribution)
	handle(s, w, wire.Receive, inResharing[wire.SumsRequest](s), s.serveReceive)
	handle(s, w, wire.Witness, inResharing[wire.SumsRequest](s), s.serveWitness)
	handle(s, w, wire.Forget, inResharing[wire.AttemptsRequest](s), s.serveForget)
	return w
}

// handle adds a route. If the caller has seen a later map, the node tries to fetch that
// before it applies the rule.
func handle[Req, Reply any](s *server, w *wire.Server, route wire.Route[Req, Reply], allow rule[Req], serve func(context.Context, *wire.Caller, *Req) (*Reply, error)) {
	authorize := func(ctx context.Context, c *wire.Caller, req *Req) error {
		if c.Epoch > s.epoch() {
			s.fetchCallersMap(ctx, c)
		}
		// The map may have changed since the request, or its bundle, was authenticated.
		if err := checkUnrevoked(s.store.Map(), c.Identity); err != nil {
			return err
		}
		return allow(ctx, c, req)
	}
	wire.Handle(w, route, authorize, serve)
}
