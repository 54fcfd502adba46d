package node_test

import (
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
)

// downgrade has a node speak as one of the first release does, until upgrade is called.
func downgrade(c *rigtest.Cluster, node cluster.NodeName) (upgrade func()) {
	return c.Tap(func(_ context.Context, m *memory.Message) error {
		switch {
		case m.To == rig.Party(node) && m.Request == nil && m.Path == wire.Mark.Path():
			m.Path += "-unknown"
		case m.From != rig.Party(node):
		case m.Request == nil:
			m.Header = nil
		case m.Path == wire.Map.Path() && m.Status == http.StatusOK:
			var reply wire.MapReply
			must.Have(wire.Decode(m.Body, &reply))
			reply.Knows = 0
			m.Body = wire.Encode(0, &reply)
		}
		return nil
	})
}

// foundAgain has the nodes found a new cluster.
func foundAgain(t *testing.T, c *rigtest.Cluster) {
	t.Helper()
	c.Kill(c.Nodes()...)
	for _, name := range c.Nodes() {
		if err := errors.Join(os.RemoveAll(c.DataDir(name)), os.Remove(c.NodeFile(name)+config.JoinedSuffix)); err != nil {
			t.Fatal(err)
		}
	}
	c.Start(c.Nodes()...)
	c.AwaitReady()
}

func markedDirectories(c *rigtest.Cluster) (count int) {
	for _, name := range c.Nodes() {
		if strings.HasPrefix(string(must.Have(os.ReadFile(filepath.Join(c.DataDir(name), "identity")))), "strew store format 2\n") {
			count++
		}
	}
	return count
}

func latestMap(ctx context.Context, p *peers.Peers) *cluster.Map {
	p.Announce(ctx)
	p.Refresh(ctx, p.Map())
	return p.Map()
}

func setZoneP(ctx context.Context, p *peers.Peers, zoneP float64) error {
	return p.ChangeMap(ctx, func(m *cluster.Map) (*cluster.Map, error) {
		next := m.Next()
		next.Buckets[0].Goal.ZoneP = zoneP
		return next, nil
	})
}

func wantInvalid(t *testing.T, what string, err error, text string) {
	t.Helper()
	if !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), text) {
		t.Errorf("%s: got %v, want %q", what, err, text)
	}
}

func TestTheLastUpgradeRaisesTheFormatAndSpreadsTheVoters(t *testing.T) {
	for _, zones := range []string{"aaabc", "aaaaaaabbcc"} {
		t.Run(zones, func(t *testing.T) {
			if zones != "aaabc" {
				tier.OnlyThorough(t)
			}
			rigtest.Run(t, zoned(zones, ""), func(t *testing.T, c *rigtest.Cluster) {
				ctx, last := t.Context(), c.Nodes()[len(zones)-1]
				upgrade := downgrade(c, last)
				foundAgain(t, c)
				p := c.Peers()
				wantFormat1 := func(when string) {
					t.Helper()
					time.Sleep(5 * time.Second)
					if m := latestMap(ctx, p); m.Format != 0 || m.Epoch != 1 || markedDirectories(c) > 0 {
						t.Fatalf("%s, %d directories are marked and the map is %s", when, markedDirectories(c), m.Encode())
					}
				}
				wantFormat1("beside an earlier release")
				wantInvalid(t, "a ZoneP", setZoneP(ctx, p, 0.9), "finish the upgrade")
				raised := p.Map().Next()
				raised.Format = cluster.Format2
				_, err := peers.Call(ctx, p, "node1", wire.Propose, 1, &wire.Proposal{Map: raised.Encode()})
				wantInvalid(t, "an admin's format", err, "only the nodes raise")

				c.Stop(last)
				upgrade()
				wantFormat1("with the last node down")
				c.Start(last)
				c.Await(func() error { return setZoneP(ctx, p, 0.9) })
				if marked := markedDirectories(c); marked != len(zones) {
					t.Errorf("%d directories are marked", marked)
				}
				c.AwaitReady()
				changeMapWithEachZoneDown(ctx, c, p)
			})
		})
	}
}

// asFirstRelease returns a map as an admin of the first release sends it.
func asFirstRelease(m *cluster.Map) *wire.Proposal {
	m.Format = 0
	for i := range m.Buckets {
		m.Buckets[i].Goal.ZoneP = 0
	}
	return &wire.Proposal{Map: m.Encode()}
}

func TestAnEarlierAdminDropsNothingFromTheMap(t *testing.T) {
	o := zoned("abc", "")
	o.Goal = plan.Goal{Scheme: plan.Replicate, ZoneP: 0.9}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		ctx, p := t.Context(), c.Peers()
		want := func(epoch cluster.Epoch, zoneP float64) {
			t.Helper()
			if m := latestMap(ctx, p); m.Epoch != epoch || m.Format != cluster.Format2 || m.Buckets[0].Goal.ZoneP != zoneP {
				t.Fatalf("the map is %s", m.Encode())
			}
		}
		want(1, 0.9)
		proposal := asFirstRelease(p.Map().Next())
		for _, node := range c.Nodes() { // all but the first are repeats
			must.Have(peers.Call(ctx, p, node, wire.Propose, 1, proposal))
		}
		want(2, 0.9)

		forced := p.Map().Next()
		forced.Generation, forced.Forced = 1, true
		proposal = asFirstRelease(forced)
		for _, node := range c.Nodes() {
			must.Have(peers.Call(ctx, p, node, wire.Force, 2, proposal))
		}
		want(3, 0.9)

		c.AwaitReady()
		if err := setZoneP(ctx, p, 0); err != nil {
			t.Fatal(err)
		}
		p = c.Peers() // which has the map from the nodes
		want(4, 0)
	})
}

func TestAnEarlierNodeIsKeptOutOfFormat2(t *testing.T) {
	rigtest.Run(t, replicated(3, 3, 2), func(t *testing.T, c *rigtest.Cluster) {
		const refusal = "runs an earlier release"
		ctx, p := t.Context(), c.Peers()
		downgrade(c, "node4")
		entry := c.Provision()
		_, err := admin.RosterChange{Add: []cluster.Node{entry}}.Begin(ctx, p)
		wantInvalid(t, "adding it", err, refusal)

		entry.Store = must.Have(peers.Call(ctx, p, "node4", wire.Map, 0, &wire.None{})).Store
		next := p.Map().BeginChange()
		next.Nodes = append(next.Nodes, entry)
		_, err = peers.Call(ctx, p, "node1", wire.Propose, 1, asFirstRelease(next))
		wantInvalid(t, "an earlier admin adding it", err, refusal)

		upgrade := downgrade(c, "node3")
		c.Wipe("node3")
		time.Sleep(3 * time.Second)
		if got := report(t, p, "node3"); got.Epoch != 0 || !got.Blocked {
			t.Errorf("on a wiped disk it has map %d, and says %q", got.Epoch, got.Waiting)
		}
		upgrade()
		c.AwaitReady()
	})
}
