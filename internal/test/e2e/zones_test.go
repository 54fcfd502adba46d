//go:build unix

package e2e

import (
	"fmt"
	"testing"

	"github.com/strew/strew/internal/test/tier"
)

func TestThreeZonesServeWithEachKilledInTurn(t *testing.T) {
	tier.OnlyThorough(t)
	t.Parallel()
	for _, nodes := range []int{6, 9, 12} {
		t.Run(fmt.Sprint(nodes, " nodes"), func(t *testing.T) {
			u := up(t, "--nodes", fmt.Sprint(nodes), "--zones", "3")
			planned := ask[struct {
				Overhead  float64 `json:"overhead"`
				FallbackM int     `json:"fallback_m"`
			}](u, "plan")
			if planned.Overhead != 1.5 || planned.FallbackM == 0 {
				t.Fatalf("the plan is %+v, want an overhead of 1.5 and a fallback", planned)
			}
			u.fill("default", 0, 1, 20*kiB, 3*miB)
			zones := map[string][]string{}
			for _, n := range ask[listDocument](u, "local", "ls").Nodes {
				zones[n.Zone] = append(zones[n.Zone], n.Name)
			}

			for zone, members := range zones {
				u.awaitHealthy("default")
				u.must(append([]string{"cluster", "can-stop", "--wait", "1m"}, members...)...)
				u.local("kill", members...)

				// A pipe cannot be read twice, and this is more than a store remembers.
				const size = 6 * miB
				store := u.strew("store", "-", zone)
				store.Stdin = content(zone, size)
				succeed(t, store)
				if stat := ask[statDocument](u, "stat", zone); stat.M != planned.FallbackM {
					t.Errorf("without %s, an object has m = %d", zone, stat.M)
				}
				u.must("bucket", "create", zone)
				u.fill(zone, 1, 20*kiB, miB)
				u.wantIntact("default", zone)
				u.local("start", members...)
			}

			u.awaitHealthy("default")
			for zone := range zones {
				u.wantIntact(zone)
				u.must("get", zone, zone+".copy")
				if u.digest(zone+".copy") != digest(t, content(zone, 6*miB)) {
					t.Errorf("what was written without %s came back changed", zone)
				}
			}
		})
	}
}
