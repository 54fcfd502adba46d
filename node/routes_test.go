package node_test

import (
	"context"
	"errors"
	"net/http"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/node"
)

type request struct {
	path    string
	allowed string
	send    func(context.Context, *peers.Peers) error
}

func ask[Req, Reply any](route wire.Route[Req, Reply], req Req, allowed string) request {
	return request{route.Path(), allowed, func(ctx context.Context, p *peers.Peers) error {
		_, err := peers.Call(ctx, p, "node1", route, p.Map().Epoch, &req)
		return err
	}}
}

// bundled returns a request that comes within a bundle.
func bundled[Req, Reply any](route wire.Route[Req, Reply], req Req, allowed string) request {
	return request{wire.Bundle.Path(), allowed, func(ctx context.Context, p *peers.Peers) error {
		bundle := &wire.BundleRequest{Routes: []string{path.Base(route.Path())}}
		bundle.Chunks = [][]byte{wire.Encode(p.Map().Epoch, &req)}
		reply, err := peers.Call(ctx, p, "node1", wire.Bundle, 0, bundle)
		if err != nil || reply.Statuses[0] == http.StatusOK {
			return err
		}
		problem := new(wire.Problem)
		if _, err := wire.Decode(reply.Chunks[0], problem); err != nil {
			return err
		}
		return problem
	}}
}

func TestEveryRouteWithEveryRole(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		admin := c.Peers()
		grant := func(bucket cluster.BucketName, right pki.Right) pki.Credential {
			return c.Issue(pki.Identity{Role: pki.Client, Name: "user", Grants: []pki.Grant{{Bucket: bucket, Rights: right}}})
		}
		revoked := c.Issue(pki.Identity{Role: pki.Admin, Name: "former"})
		roles := map[string]*peers.Peers{
			"admin":     admin,
			"node":      c.PeersAs(c.NodeCredential("node2")),
			"writer":    c.PeersAs(grant("default", pki.Write)),
			"reader":    c.PeersAs(grant(pki.AnyBucket, pki.Read)),
			"elsewhere": c.PeersAs(grant("other", pki.Read|pki.Write)),
			"outsider":  c.PeersAs(c.Issue(pki.Identity{Role: pki.Node, Name: "node9"})),
			"revoked":   c.PeersAs(revoked),
		}
		former, _ := revoked.Identity()
		err := admin.ChangeMap(t.Context(), func(m *cluster.Map) (*cluster.Map, error) {
			next := m.Next()
			next.Revoked = []string{string(former.Serial)}
			return next, nil
		})
		if admin.Announce(t.Context()); err != nil {
			t.Fatal(err)
		}

		key := format.Key{Bucket: admin.Map().Buckets[0].ID, Name: "x"}
		step := func(op register.Op) wire.StepRequest {
			return wire.StepRequest{Key: key, Request: register.Request{Op: op}}
		}
		spans := func(kind format.Kind) wire.SpansRequest {
			return wire.SpansRequest{Key: key, Spans: []format.Span{{Holding: format.Holding{Kind: kind}, Count: 1}}}
		}
		put := func(kind format.Kind) wire.PutRequest {
			return wire.PutRequest{Key: key, Spans: []format.Span{{Holding: format.Holding{Kind: kind}}}}
		}
		const readers, writers = "admin node writer reader", "admin node writer"
		requests := []request{
			ask(wire.Map, wire.None{}, readers+" elsewhere outsider"),
			ask(wire.Status, wire.None{}, readers+" elsewhere outsider"),
			ask(wire.Propose, wire.Proposal{}, "admin node"),
			ask(wire.Force, wire.Proposal{}, "admin"),
			ask(wire.Readdress, wire.Addresses{}, "admin"),
			ask(wire.Lapsed, wire.Serials{}, "admin node"),
			ask(wire.Mark, wire.MarkRequest{}, "node"),
			ask(wire.Raft, wire.RaftMessage{}, "node"),
			ask(wire.Hello, wire.HelloRequest{}, "node"),
			ask(wire.Step, step(register.Query), readers),
			ask(wire.Step, step(register.Prepare), writers),
			ask(wire.Step, step(register.Accept), writers),
			ask(wire.Step, step(register.Mark), writers),
			ask(wire.Step, step(register.Learn), writers),
			ask(wire.Step, step(register.Drop), "node"),
			ask(wire.Settle, key, readers),
			ask(wire.Scan, format.Query{Bucket: key.Bucket}, readers),
			ask(wire.Digests, wire.DigestsRequest{Bucket: key.Bucket}, readers),
			ask(wire.Floors, wire.FloorsRequest{Bucket: key.Bucket}, "node"),
			ask(wire.Put, put(format.Piece), writers),
			ask(wire.Put, put(format.Subshares), "admin writer"),
			ask(wire.Fetch, spans(format.Piece), readers),
			ask(wire.Fetch, spans(format.Subshares), "admin writer reader"),
			ask(wire.Verify, spans(format.Subshares), readers),
			ask(wire.RepairSeat, wire.RepairSeatRequest{Key: key}, writers),
			ask(wire.Repaired, wire.RepairedRequest{Bucket: key.Bucket}, writers),
			ask(wire.Release, wire.ReleaseRequest{Bucket: key.Bucket}, "node"),
			ask(wire.Convert, wire.ConvertRequest{Bucket: key.Bucket}, writers),
			ask(wire.Contribute, wire.AttemptsRequest{}, "node"),
			ask(wire.Contribution, wire.ContributionsRequest{}, "node"),
			ask(wire.Receive, wire.SumsRequest{}, "node"),
			ask(wire.Witness, wire.SumsRequest{}, "node"),
			ask(wire.Forget, wire.AttemptsRequest{}, "node"),
			bundled(wire.Step, step(register.Query), readers),
			bundled(wire.Step, step(register.Accept), writers),
			bundled(wire.Step, step(register.Drop), "node"),
			bundled(wire.Put, put(format.Subshares), "admin writer"),
			bundled(wire.Fetch, spans(format.Subshares), "admin writer reader"),
		}
		for _, path := range node.Paths() {
			if !slices.ContainsFunc(requests, func(r request) bool { return r.path == path }) {
				t.Errorf("this test leaves out %s", path)
			}
		}
		for i, r := range requests {
			for role, p := range roles {
				err := r.send(t.Context(), p)
				if allowed := slices.Contains(strings.Fields(r.allowed), role); !wire.Answered(err) || errors.Is(err, errkind.Denied) == allowed {
					t.Errorf("request %d, to %s, as %s: %v", i, r.path, role, err)
				}
			}
		}
	})
}
