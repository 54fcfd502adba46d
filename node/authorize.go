package node

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// A rule returns an error unless the caller may make the request. Each route in
// routes.go has one.
type rule[Req any] = func(context.Context, *wire.Caller, *Req) error

// anyone allows every authenticated caller.
func anyone(context.Context, *wire.Caller, *wire.None) error { return nil }

// only allows the callers that have one of the roles.
func only[Req any](s *server, roles ...pki.Role) rule[Req] {
	return func(_ context.Context, c *wire.Caller, _ *Req) error { return s.checkRole(c, roles...) }
}

// inResharing allows the roster's nodes, once this node has a map by which to ask others.
func inResharing[Req any](s *server) rule[Req] {
	return func(_ context.Context, c *wire.Caller, _ *Req) error {
		if s.store.Map() == nil || s.peers.Map() == nil {
			return errBehind
		}
		return s.checkRole(c, pki.Node)
	}
}

// inBucket allows the roster's nodes, and clients with a right to the bucket.
func inBucket[Req any](s *server, right pki.Right, bucket func(*Req) cluster.BucketID) rule[Req] {
	return func(_ context.Context, c *wire.Caller, req *Req) error {
		return s.checkBucketRight(c, bucket(req), right)
	}
}

// checkRole returns an error unless the caller has one of the roles. A node's
// certificate counts only while that node is in the roster.
func (s *server) checkRole(c *wire.Caller, roles ...pki.Role) error {
	if !slices.Contains(roles, c.Role) {
		return errkind.Denied.Errorf("the role %s may not make this request", c.Role)
	}
	isCaller := func(n cluster.Node) bool { return string(n.Name) == c.Name && n.Role != cluster.Destroyed }
	if c.Role == pki.Node && !slices.ContainsFunc(s.roster(), isCaller) {
		return errkind.Denied.Errorf("%s is not in the roster", c.Name)
	}
	return nil
}

// checkBucketRight returns an error unless the bucket exists, and the caller is a node
// of the roster or has the right to it.
func (s *server) checkBucketRight(c *wire.Caller, bucket cluster.BucketID, right pki.Right) error {
	m := s.store.Map()
	if m == nil {
		return errBehind
	}
	b := m.Bucket(bucket)
	switch {
	case b == nil && c.Epoch > m.Epoch: // the caller's later map may have the bucket
		return errBehind
	case b == nil:
		return wire.Outdated(m)
	case c.Role == pki.Node:
		return s.checkRole(c, pki.Node)
	}
	return objects.CheckRight(c.Identity, b.Name, right)
}

// mayStep lets readers query a register and writers change it. Only nodes drop tombstones.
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

// mayPut lets writers store anything, and nodes the pieces of a conversion. A node never
// pushes subshares to another: each fetches its own, which the record names it for.
func (s *server) mayPut(_ context.Context, c *wire.Caller, req *wire.PutRequest) error {
	if c.Role == pki.Node && slices.ContainsFunc(req.Spans, isSubshares) {
		return errkind.Denied.Errorf("a node may put only pieces")
	}
	return s.checkBucketRight(c, req.Key.Bucket, pki.Write)
}

func isSubshares(span format.Span) bool { return span.Holding.Kind != format.Piece }

// mayRepairSeat allows writers and nodes, if the request is within its limits.
func (s *server) mayRepairSeat(_ context.Context, c *wire.Caller, req *wire.RepairSeatRequest) error {
	if err := s.checkBucketRight(c, req.Key.Bucket, pki.Write); err != nil {
		return err
	}
	return checkRepairSeat(req)
}

// mayFetch lets readers fetch anything, and nodes fetch pieces. A node gets a subshare
// only if the chosen record names that node for a seat whose block has the subshare's point.
func (s *server) mayFetch(ctx context.Context, c *wire.Caller, req *wire.SpansRequest) error {
	if err := s.checkBucketRight(c, req.Key.Bucket, pki.Read); err != nil {
		return err
	}
	if c.Role != pki.Node || !slices.ContainsFunc(req.Spans, isSubshares) {
		return nil
	}
	current, err := records.Read(ctx, s.peers, req.Key)
	if err != nil {
		return errkind.Unavailable.Wrap(err)
	}
	for _, span := range req.Spans {
		if isSubshares(span) && !seatIncludes(current.Record, cluster.NodeName(c.Name), span) {
			return errkind.Denied.Errorf("the record does not name %s for a seat with these subshares", c.Name)
		}
	}
	return nil
}

// seatIncludes reports whether the record names the node for a seat that has all the
// subshares in span, which is a range of some seat's block in the same dealing. Any version
// will do, as a repair that one of them calls for would otherwise be tried for ever.
func seatIncludes(record format.Record, node cluster.NodeName, span format.Span) bool {
	askedSeat := int(span.Holding.Seat)
	return slices.ContainsFunc(record.Versions(), func(v *format.Version) bool {
		ownSeat, seated := v.SeatOf(node)
		if !seated || v.Dealing != span.Holding.ID || askedSeat >= len(v.Holders) {
			return false
		}
		ownPoints := v.Sharing().Block(ownSeat)
		askedPoints := v.Sharing().Block(askedSeat)
		if uint64(span.First)+uint64(span.Count) > uint64(len(askedPoints)) {
			return false
		}
		for _, point := range askedPoints[span.First:][:span.Count] {
			if !slices.Contains(ownPoints, point) {
				return false
			}
		}
		return true
	})
}
