package node

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// routes is the table of who may do what.
func (s *server) routes() *wire.Server {
	w := wire.NewServer(s.authenticate)
	handle(s, w, wire.Map, anyone, s.serveMap)
	handle(s, w, wire.Status, anyone, s.serveStatus)
	handle(s, w, wire.Propose, only[wire.Proposal](s, pki.Admin, pki.Node), s.servePropose)
	handle(s, w, wire.Force, only[wire.Proposal](s, pki.Admin), s.serveForce)
	handle(s, w, wire.Readdress, only[wire.Addresses](s, pki.Admin), s.serveReaddress)
	handle(s, w, wire.Lapsed, only[wire.Serials](s, pki.Admin, pki.Node), s.serveLapsed)
	handle(s, w, wire.Raft, only[wire.RaftMessage](s, pki.Node), s.serveRaft)
	handle(s, w, wire.Hello, only[wire.Greeting](s, pki.Node), s.serveHello)

	handle(s, w, wire.Step, s.mayStep, s.serveStep)
	handle(s, w, wire.Settle, inBucket(s, pki.Read, func(r *format.Key) cluster.BucketID { return r.Bucket }), s.serveSettle)
	handle(s, w, wire.Scan, inBucket(s, pki.Read, func(r *format.Query) cluster.BucketID { return r.Bucket }), s.serveScan)
	handle(s, w, wire.Digests, inBucket(s, pki.Read, func(r *wire.DigestsRequest) cluster.BucketID { return r.Bucket }), s.serveDigests)
	handle(s, w, wire.Floors, only[wire.FloorsRequest](s, pki.Node), s.serveFloors)

	handle(s, w, wire.Put, s.mayPut, s.servePut)
	handle(s, w, wire.Fetch, s.mayFetch, s.serveFetch)
	handle(s, w, wire.Verify, inBucket(s, pki.Read, func(r *wire.SpansRequest) cluster.BucketID { return r.Key.Bucket }), s.serveVerify)
	handle(s, w, wire.RepairSeat, s.mayRepairSeat, s.serveRepairSeat)
	handle(s, w, wire.Repaired, inBucket(s, pki.Write, func(r *wire.RepairedRequest) cluster.BucketID { return r.Bucket }), s.serveRepaired)
	handle(s, w, wire.Release, only[wire.ReleaseRequest](s, pki.Node), s.serveRelease)
	return w
}

// A rule returns an error unless the caller may make the request.
type rule[Req any] = func(context.Context, *wire.Caller, *Req) error

// handle adds a route whose rule is judged by a map no older than the caller's.
func handle[Req, Reply any](s *server, w *wire.Server, route wire.Route[Req, Reply], allow rule[Req], serve func(context.Context, *wire.Caller, *Req) (*Reply, error)) {
	wire.Handle(w, route, func(ctx context.Context, c *wire.Caller, req *Req) error {
		if c.Epoch > s.epoch() {
			s.fetchCallersMap(ctx, c)
		}
		// The map may have changed since the request, or its bundle, was admitted.
		if err := checkUnrevoked(s.store.Map(), c.Identity); err != nil {
			return err
		}
		return allow(ctx, c, req)
	}, serve)
}

// authenticate returns the identity in a certificate that TLS has verified.
func (s *server) authenticate(r *http.Request) (pki.Identity, error) {
	if r.TLS == nil || len(r.TLS.PeerCertificates) == 0 {
		return pki.Identity{}, errkind.Denied.Errorf("a certificate of the cluster is required")
	}
	leaf := r.TLS.PeerCertificates[0]
	cached, ok := s.identities.Load(string(leaf.Signature))
	if !ok {
		id, err := pki.IdentityOf(leaf)
		if err != nil || id.Cluster != s.file.Cluster {
			return pki.Identity{}, errkind.Denied.Errorf("the certificate is not one of this cluster's")
		}
		if s.identitiesAdded.Add(1)%10_000 == 0 {
			s.identities.Clear()
		}
		cached, _ = s.identities.LoadOrStore(string(leaf.Signature), id)
	}
	id := cached.(pki.Identity)
	if err := checkUnrevoked(s.store.Map(), id); err != nil {
		return id, err
	}
	if time.Now().After(id.Expires) { // since its connection was made
		return id, errkind.Denied.Errorf("the credential %q has expired; ask an admin for a new one", id.Name)
	}
	// Nobody new can connect, and kept connections would hide that from the other nodes.
	if time.Now().After(s.peers.Identity.Expires) {
		return id, wire.ErrExpired
	}
	return id, s.checkDisk(id, r.URL.Path)
}

// checkUnrevoked judges a certificate by a map, which may be nil.
func checkUnrevoked(m *cluster.Map, id pki.Identity) error {
	if m != nil && slices.Contains(m.Revoked, string(id.Serial)) {
		return errkind.Denied.Errorf("the credential %q has been revoked; ask an admin for a new one", id.Name)
	}
	return nil
}

func anyone(context.Context, *wire.Caller, *wire.None) error { return nil }

func only[Req any](s *server, roles ...pki.Role) rule[Req] {
	return func(_ context.Context, c *wire.Caller, _ *Req) error { return s.checkRole(c, roles...) }
}

// checkRole takes a certificate for a node's only while that node is in the roster.
func (s *server) checkRole(c *wire.Caller, roles ...pki.Role) error {
	if !slices.Contains(roles, c.Role) {
		return errkind.Denied.Errorf("the role %s may not make this request", c.Role)
	}
	listed := func(n cluster.Node) bool { return string(n.Name) == c.Name && n.Role != cluster.Destroyed }
	if c.Role == pki.Node && !slices.ContainsFunc(s.roster(), listed) {
		return errkind.Denied.Errorf("%s is not in the roster", c.Name)
	}
	return nil
}

// inBucket allows the roster's nodes, and clients with a right to the bucket.
func inBucket[Req any](s *server, right pki.Right, bucket func(*Req) cluster.BucketID) rule[Req] {
	return func(_ context.Context, c *wire.Caller, req *Req) error {
		return s.checkBucketRight(c, bucket(req), right)
	}
}

func (s *server) checkBucketRight(c *wire.Caller, bucket cluster.BucketID, right pki.Right) error {
	m := s.store.Map()
	switch {
	case m == nil || m.Bucket(bucket) == nil && c.Epoch > m.Epoch:
		return errBehind
	case m.Bucket(bucket) == nil:
		return wire.Outdated(m)
	case c.Role == pki.Node:
		return s.checkRole(c, pki.Node)
	}
	return objects.CheckRight(c.Identity, m.Bucket(bucket).Name, right)
}

func (s *server) mayStep(_ context.Context, c *wire.Caller, req *wire.StepRequest) error {
	switch req.Request.Op {
	case register.Query:
		return s.checkBucketRight(c, req.Key.Bucket, pki.Read)
	case register.Drop:
		return s.checkRole(c, pki.Node)
	default:
		return s.checkBucketRight(c, req.Key.Bucket, pki.Write)
	}
}

// mayPut leaves out nodes, which fetch what they lack themselves.
func (s *server) mayPut(_ context.Context, c *wire.Caller, req *wire.PutRequest) error {
	if err := s.checkRole(c, pki.Client, pki.Admin); err != nil {
		return err
	}
	return s.checkBucketRight(c, req.Key.Bucket, pki.Write)
}

func (s *server) mayRepairSeat(_ context.Context, c *wire.Caller, req *wire.RepairSeatRequest) error {
	if err := s.checkBucketRight(c, req.Key.Bucket, pki.Write); err != nil {
		return err
	}
	return checkRepairSeat(req)
}

// mayFetch gives a node a subshare only if the chosen record names that node
// for a seat whose block has the subshare's point.
func (s *server) mayFetch(ctx context.Context, c *wire.Caller, req *wire.SpansRequest) error {
	isSubshares := func(span format.Span) bool { return span.Holding.Kind != format.Piece }
	if err := s.checkBucketRight(c, req.Key.Bucket, pki.Read); err != nil || c.Role != pki.Node || !slices.ContainsFunc(req.Spans, isSubshares) {
		return err
	}
	now, err := records.Read(ctx, s.peers, req.Key)
	if err != nil {
		return errkind.Unavailable.Wrap(err)
	}
	for _, span := range req.Spans {
		if isSubshares(span) && !entitled(now.Record, cluster.NodeName(c.Name), span) {
			return errkind.Denied.Errorf("the record does not name %s for a seat with these subshares", c.Name)
		}
	}
	return nil
}

func entitled(record format.Record, node cluster.NodeName, span format.Span) bool {
	for _, v := range record.Versions() {
		seat, ok := v.SeatOf(node)
		if !ok || v.Dealing != span.Holding.ID || int(span.Holding.Seat) >= len(v.Holders) {
			continue
		}
		own, asked := v.Sharing().Block(seat), v.Sharing().Block(int(span.Holding.Seat))
		if uint64(span.First)+uint64(span.Count) > uint64(len(asked)) {
			return false
		}
		for _, point := range asked[span.First:][:span.Count] {
			if !slices.Contains(own, point) {
				return false
			}
		}
		return true
	}
	return false
}
