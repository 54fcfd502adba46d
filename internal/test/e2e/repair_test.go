//go:build unix

package e2e

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/damage"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
)

func (u *user) wantIntactWithoutAnyTwo(buckets ...string) {
	u.Helper()
	for _, pair := range pairs(2) {
		u.local("kill", pair...)
		u.wantIntact(buckets...)
		u.local("start", pair...)
	}
}

func TestEveryNodeIsWipedAndRepairedInTurn(t *testing.T) {
	tier.OnlyThorough(t)
	t.Parallel()
	u := up(t, "--sweep", "1h") // so that it is the command that repairs
	buckets := u.fillSchemes()
	for _, bucket := range buckets {
		u.must("repair", "--bucket", bucket)
	}
	repaired := 0
	for _, node := range nodeRange(7) {
		u.local("wipe", node)
		for _, bucket := range buckets {
			for _, seat := range ask[repairDocument](u, "repair", "--bucket", bucket).Seats {
				if repaired++; seat.Node != node || len(seat.RepairSet) == 0 || slices.Contains(seat.RepairSet, node) {
					t.Errorf("after wiping %s, repair reports %+v", node, seat)
				}
			}
		}
		must.Succeed(t, u.unhealthy(buckets...))
	}
	// Six objects have six seats, and four have seven.
	if want := 6*6 + 4*7; repaired != want {
		t.Errorf("%d seats were repaired, want every one of the %d", repaired, want)
	}
	if again := ask[repairDocument](u, "repair"); again.Repaired+again.Failed != 0 {
		t.Errorf("a second run did %+v", again)
	}
	u.wantIntactWithoutAnyTwo(buckets...)
}

func TestEveryNodeIsWipedAndHealsByItself(t *testing.T) {
	t.Parallel()
	u := up(t, "--sweep", "300ms")
	buckets := u.fillSchemes()
	u.awaitHealthy(buckets...)
	for _, node := range nodeRange(sized(2, 7)) {
		u.local("wipe", node)
		u.awaitHealthy(buckets...)
	}
	u.wantIntactWithoutAnyTwo(buckets...)
}

// Status reads no chunk, so it is the scrubber that must find the damage. Only then does check look.
func TestChangedBytesAreMendedWithNoClient(t *testing.T) {
	tier.OnlyThorough(t)
	t.Parallel()
	u := up(t, "--sweep", "300ms", "--scrub-rest", "300ms")
	buckets := u.fillSchemes()
	u.awaitHealthy(buckets...)
	p, err := u.cluster.Connect(t.Context())
	must.Succeed(t, err)
	defer p.Close()
	// A node's notices count the damaged chunks that it has found.
	look := func(node int) (notices string, healthy bool) {
		status, err := admin.Inspect(t.Context(), p)
		must.Succeed(t, err)
		troubled := func(b admin.BucketStatus) bool { return b.Partial || b.Degraded+b.Lost > 0 }
		return fmt.Sprint(status.Nodes[node].Report.Notices), status.Unready() == nil && !slices.ContainsFunc(status.Buckets, troubled)
	}
	for round := range sized(3, 140) {
		node := round % 7
		before, _ := look(node)
		report, err := damage.Chunk.Do(u.cluster.DataDir(cluster.NodeName(nodeName(node+1))), uint64(round))
		must.Succeed(t, err)
		must.Eventually(t, func() error {
			if notices, healthy := look(node); notices == before || !healthy {
				return fmt.Errorf("round %d, %v on %s: its notices went from %s to %s; healthy: %v", round, report, nodeName(node+1), before, notices, healthy)
			}
			return nil
		})
	}
	u.awaitHealthy(buckets...)
	u.wantIntactWithoutAnyTwo(buckets...)
}

func TestSpaceComesBack(t *testing.T) {
	t.Parallel()
	size := sized[int64](32*miB, giB)
	u := up(t, "--sweep", "300ms", "--grace", "1s")
	u.fill("default", 1, miB)
	before := u.allocated()
	store := u.strew("store", "-", "large")
	store.Stdin = content("large", size)
	succeed(t, store)
	full := u.allocated()
	if full-before < size {
		t.Fatalf("the nodes grew by only %d bytes", full-before)
	}
	u.must("rm", "large")
	removed := time.Now()
	must.Eventually(t, func() error {
		if u.allocated() > before+7*miB {
			return errors.New("the nodes' files have not shrunk to within 1 MiB each of their former size")
		}
		return nil
	})
	t.Logf("%.1f MiB, then %.1f MiB, then %.1f MiB %.1f s after rm", float64(before)/miB, float64(full)/miB, float64(u.allocated())/miB, time.Since(removed).Seconds())
	u.wantIntact("default")
}
