package peers_test

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/test/must"
)

func TestARefusalWithALaterMapIsAdopted(t *testing.T) {
	withCluster(t, []script{healthy}, func(t *testing.T, c *fakeCluster) {
		c.advanceMap(unchanged)
		if _, err := c.call(t.Context(), "node1"); !errors.Is(err, errkind.Unavailable) || c.Map().Epoch != 2 {
			t.Fatalf("got %v, and have map %d", err, c.Map().Epoch)
		}
		must.Have(c.call(t.Context(), "node1"))
	})
}

func TestOnlyALaterMapOfTheSameClusterIsAdopted(t *testing.T) {
	withCluster(t, []script{healthy}, func(t *testing.T, c *fakeCluster) {
		current := c.advanceMap(func(m *cluster.Map) { m.Generation = 1 })
		must.Succeed(t, c.Adopt(current))
		for name, test := range map[string]struct {
			edit    func(*cluster.Map)
			refused bool
		}{
			"the same epoch":        {func(m *cluster.Map) { m.Epoch-- }, false},
			"an earlier generation": {func(m *cluster.Map) { m.Generation-- }, false},
			"another cluster":       {func(m *cluster.Map) { m.Cluster = "other" }, true},
			"another origin":        {func(m *cluster.Map) { m.Origin++ }, true},
		} {
			next := current.Next()
			test.edit(next)
			if err := c.Adopt(next); (err != nil) != test.refused || c.Map() != current {
				t.Errorf("%s: got %v, and have %s", name, err, c.Map().Encode())
			}
		}
	})
}

func TestRefreshEndsWithALaterMapAndWaitsOnlyBrieflyForSilentNodes(t *testing.T) {
	withCluster(t, []script{silent, healthy}, func(t *testing.T, c *fakeCluster) {
		c.advanceMap(unchanged)
		if !c.Refresh(t.Context(), c.Map()) {
			t.Error("the later map was not found")
		}
		c.wantElapsed(0)
		if c.Refresh(t.Context(), c.Map()) {
			t.Error("there is no later map")
		}
		c.wantElapsed(stragglerWait)
	})
}

func TestABucketIsMissingOnlyIfSomeNodeSaysSo(t *testing.T) {
	for want, node := range map[errkind.Kind]script{errkind.NotFound: healthy, errkind.Unavailable: {noMap: true}} {
		withCluster(t, []script{down, node}, func(t *testing.T, c *fakeCluster) {
			if _, _, err := c.Bucket(t.Context(), "photos"); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		})
	}
}

func TestConnectSaysWhyThereIsNoMap(t *testing.T) {
	for want, node := range map[string]script{
		"none of the config's nodes answered (node1 and node2 are down)": down,
		"the cluster has not formed yet":                                 {noMap: true},
		"the data directories of node2 are empty":                        {noMap: true, joined: true},
		"this certificate is revoked":                                    {refusal: errkind.Denied.Errorf("this certificate is revoked")},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := newFakeCluster(t, []script{down, node})
			if _, err := peers.Connect(t.Context(), c.settings(), c.config); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestAClientConnectsThroughAnySeedAndKeepsItsMapFreshWhileIdle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newFakeCluster(t, []script{down, healthy})
		p := must.Have(peers.Connect(t.Context(), c.settings(), c.config))
		defer p.Close()
		synctest.Wait()
		c.advanceMap(unchanged)
		time.Sleep(time.Minute)
		if got := p.Map().Epoch; got != 2 {
			t.Errorf("it has map %d", got)
		}
	})
}

func TestAnOverriddenAddressHoldsUntilTheMapGivesAnother(t *testing.T) {
	withCluster(t, []script{healthy}, func(t *testing.T, c *fakeCluster) {
		wantAddr := func(want string) {
			t.Helper()
			must.Have(c.call(t.Context(), "node1"))
			if got := c.takeRequests(statusPath)[0].addr; got != want {
				t.Errorf("the request went to %s, want %s", got, want)
			}
		}
		c.OverrideAddress("node1", "override:1")
		wantAddr("override:1")
		for _, listed := range []string{"moved:1", "node1:1"} { // moving back does not revive the override
			must.Succeed(t, c.Adopt(c.advanceMap(func(m *cluster.Map) { m.Nodes[0].Addr = listed })))
			wantAddr(listed)
		}
	})
}
