package node_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/admin/access"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
)

const day = 24 * time.Hour

func revoke(t *testing.T, p *peers.Peers, serial pki.Serial) {
	t.Helper()
	if _, err := access.Revoke(t.Context(), p, nil, []pki.Serial{serial}); err != nil {
		t.Fatal(err)
	}
}

func isRevoked(c *rigtest.Cluster, serial pki.Serial) bool {
	time.Sleep(5 * time.Second) // until all nodes have one map
	return slices.Contains(c.Peers().Map().Revoked, string(serial))
}

// A revokedAttempt is a request to node3, which has the old map.
type revokedAttempt func(ctx context.Context, p *peers.Peers, old, current *cluster.Map) error

func expectDenialAfterMissedRevocation(t *testing.T, attempt revokedAttempt) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		p, former := c.Peers(), c.PeersAs(c.Issue(pki.Identity{Role: pki.Admin, Name: "former"}))
		old := p.Map()
		reconnect := []func(){c.Cut("node1", "node3"), c.Cut("node2", "node3"), c.Cut("client1", "node3")}
		time.Sleep(5 * time.Second) // in case that node3 was the leader
		revoke(t, p, former.Identity.Serial)
		// The cut ends just as the request arrives.
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.From == "client2" && m.Path != wire.Map.Path() {
				reconnect[0]()
				reconnect[1]()
			}
			return nil
		})
		if err := attempt(t.Context(), former, old, p.Map()); !errors.Is(err, errkind.Denied) {
			t.Errorf("got %v, want a denial", err)
		}
		if !isRevoked(c, former.Identity.Serial) {
			t.Error("the revocation is gone")
		}
	})
}

func TestANodeThatMissedARevocationDoesNothingForTheRevoked(t *testing.T) {
	forced := func(m *cluster.Map) *wire.Proposal {
		next := m.Next()
		next.Generation, next.Epoch, next.Forced, next.Revoked = m.Generation+1, m.Epoch+1000, true, nil
		return &wire.Proposal{Map: next.Encode()}
	}
	for what, attempt := range map[string]revokedAttempt{
		"propose": func(ctx context.Context, p *peers.Peers, _, current *cluster.Map) error {
			next := current.Next()
			next.Revoked = nil
			_, err := peers.Call(ctx, p, "node3", wire.Propose, current.Epoch, &wire.Proposal{Map: next.Encode()})
			return err
		},
		"force": func(ctx context.Context, p *peers.Peers, _, current *cluster.Map) error {
			_, err := peers.Call(ctx, p, "node3", wire.Force, current.Epoch, forced(current))
			return err
		},
		"force under the old epoch": func(ctx context.Context, p *peers.Peers, old, _ *cluster.Map) error {
			_, err := peers.Call(ctx, p, "node3", wire.Force, old.Epoch, forced(old))
			return err
		},
		"a bundled write": func(ctx context.Context, p *peers.Peers, _, current *cluster.Map) error {
			prepare := register.Request{Op: register.Prepare, Ballot: register.Ballot{Count: 1}}
			bundle := &wire.BundleRequest{Routes: []string{"step"}}
			bundle.Chunks = [][]byte{wire.Encode(current.Epoch, &wire.StepRequest{Key: format.Key{Bucket: current.Buckets[0].ID, Name: "x"}, Request: prepare})}
			reply, err := peers.Call(ctx, p, "node3", wire.Bundle, 0, bundle)
			if err != nil {
				return err
			}
			problem := new(wire.Problem)
			_, _ = wire.Decode(reply.Chunks[0], problem) // a reply that is none has no kind
			return problem
		},
	} {
		t.Run(what, func(t *testing.T) {
			expectDenialAfterMissedRevocation(t, attempt)
		})
	}
}

func TestANodeThatIsCutOffTakesNoForcedMap(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		p := c.Peers()
		c.Cut("node1", "node3")
		next := p.Map().Next()
		next.Generation, next.Forced = 1, true
		if _, err := peers.Call(t.Context(), p, "node3", wire.Force, p.Map().Epoch, &wire.Proposal{Map: next.Encode()}); !errors.Is(err, errkind.Unavailable) {
			t.Errorf("got %v, want it to wait for node1", err)
		}
	})
}

func TestNoSingleClockDropsARevocation(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		p := c.Peers()
		issue := func() pki.Serial {
			id, _ := c.Issue(pki.Identity{Role: pki.Client, Name: "app", Expires: time.Now().Add(90 * day)}).Identity()
			return id.Serial
		}
		first, second := issue(), issue()
		revoke(t, p, first)

		// The admin works on node1's host.
		c.SetClock("client1", 365*day)
		c.SetClock("node1", 365*day)
		revoke(t, p, second)
		if !isRevoked(c, first) || !isRevoked(c, second) {
			t.Fatalf("after a revocation the map lists %v", c.Peers().Map().Revoked)
		}

		// A program that prunes by its own clock alone still gets its revocation in.
		const lasting = "a serial that never expires"
		next := p.Map().Next()
		next.Revoked = []string{lasting}
		if _, err := peers.Call(t.Context(), p, "node1", wire.Propose, p.Map().Epoch, &wire.Proposal{Map: next.Encode()}); err != nil {
			t.Fatal(err)
		}
		if !isRevoked(c, first) || !isRevoked(c, lasting) {
			t.Fatalf("after a proposal the map lists %v", c.Peers().Map().Revoked)
		}

		for _, party := range []rig.Party{"node2", "node3"} {
			c.SetClock(party, 365*day)
		}
		if revoke(t, p, issue()); isRevoked(c, first) {
			t.Error("a certificate that has expired by every clock is still listed")
		}
	})
}
