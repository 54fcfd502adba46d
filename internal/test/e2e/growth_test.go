//go:build unix

package e2e

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
)

func TestGrowFromThreeToTwelveUnderLoad(t *testing.T) {
	tier.OnlyThorough(t)
	t.Parallel()
	u, w := up(t, "--nodes", "3"), new(writer)
	buckets := u.fillSchemes()
	// No two operations share a name, so none may fail.
	stop := w.stream(u, "load", sized(1, 3), func(name string, stored outcome) {
		got := u.run("get", "written/"+name, "-")
		if stored.code != 0 {
			t.Error(stored)
		} else if got.code != 0 || digest(t, strings.NewReader(got.stdout)) != digest(t, content(name, writtenSize(name))) {
			t.Errorf("%s did not come back: exit %d, %s", name, got.code, got.stderr)
		}
		time.Sleep(sized(200*time.Millisecond, 50*time.Millisecond)) // or the data would grow faster than it moves
	})
	steps := slices.Repeat([]string{fmt.Sprint("local add --count ", sized(9, 1))}, sized(1, 9))
	steps = append(steps, "cluster remove node1 node2 node3", "local kill node1 node2 node3")
	for _, bucket := range buckets {
		steps = append(steps, "bucket set "+bucket)
	}
	for _, step := range steps {
		w.awaitMore(t, 1)
		t.Logf("%s: %.1f s", step, u.must(strings.Fields(step)...).took.Seconds())
	}
	w.awaitMore(t, 1)
	stop()
	t.Logf("%d stores and as many gets went on meanwhile", w.stored.Load())

	best, got := ask[statDocument](u, "plan", "--nodes", "9"), ask[statDocument](u, "stat", "files/1-1")
	if got.M != best.M || got.N != best.N || got.R != best.R || got.W != best.W {
		t.Errorf("an old object has %+v, and the plan for nine nodes is %+v", got, best)
	}
	u.awaitHealthy(buckets...)
	u.wantIntact(buckets...)
	w.wantKept(u)
}

// placement returns each object's holders, by seat, and its replicas.
func (u *user) placement() (holders, replicas [][]string) {
	u.Helper()
	c, err := client.Open(u.Context(), u.cluster.ConfigFile())
	must.Succeed(u.T, err)
	defer c.Close() //nolint:errcheck // it never fails
	for o, err := range c.Bucket(client.DefaultBucket).List(u.Context(), "") {
		must.Succeed(u.T, err)
		holders, replicas = append(holders, o.Holders), append(replicas, o.Replicas)
	}
	return holders, replicas
}

// spread returns the greatest relative distance of a node's count from the mean.
func spread(placed [][]string, nodes int) (worst float64) {
	all, counts := slices.Concat(placed...), map[string]float64{}
	for _, node := range all {
		counts[node]++
	}
	for _, node := range nodeRange(nodes) {
		worst = max(worst, math.Abs(counts[node]*float64(nodes)/float64(len(all))-1))
	}
	return worst
}

func TestAnEighthNodeTakesItsFairShare(t *testing.T) {
	tier.OnlyLong(t)
	const objects = 4000 // with which chance alone stays over five standard deviations short of the bounds
	u := up(t)
	u.fill("default", slices.Repeat([]int64{100}, objects)...)
	u.awaitHealthy("default")
	before, replicasBefore := u.placement()
	took := u.must("local", "add").took
	after, replicas := u.placement()

	var moved, movedReplicas float64
	for i := range objects {
		for seat, holder := range after[i] {
			if holder != before[i][seat] {
				moved++
			}
		}
		for _, node := range replicas[i] {
			if !slices.Contains(replicasBefore[i], node) {
				movedReplicas++
			}
		}
	}
	moved, movedReplicas = moved/(objects*6/8), movedReplicas/(objects*5/8)
	t.Logf("%d objects in %.1f s: %.3f × the fair share of seats moved, and %.3f × of replicas; seats are within %.1f%% of even, and replicas within %.1f%%",
		objects, took.Seconds(), moved, movedReplicas, 100*spread(after, 8), 100*spread(replicas, 8))
	if moved > 1.3 || movedReplicas > 1.3 || spread(after, 8) > 0.1 {
		t.Error("want at most 1.3 times the fair share moved, and seats within 10% of even")
	}
	u.awaitHealthy("default")
}

func TestDowntimeIsMeasured(t *testing.T) {
	tier.OnlyLong(t)
	u := up(t, "--sweep", "500ms")
	began := time.Now()
	down := map[string]time.Duration{}
	// The waits are the experiment itself, and the truth is taken from the clock.
	for range 4 {
		for _, outage := range []struct {
			node, stop, start string
			lasts             time.Duration
		}{{"node2", "kill", "start", 12 * time.Second}, {"node5", "pause", "resume", 6 * time.Second}} {
			time.Sleep(4*time.Second + rand.N(time.Second))
			u.local(outage.stop, outage.node)
			since := time.Now()
			time.Sleep(outage.lasts)
			u.local(outage.start, outage.node)
			down[outage.node] += time.Since(since)
		}
	}
	time.Sleep(4 * time.Second)
	p, err := u.cluster.Connect(t.Context())
	must.Succeed(t, err)
	defer p.Close()
	status, err := admin.Nodes(t.Context(), p)
	must.Succeed(t, err)
	for _, node := range nodeRange(7) {
		truth, m := 1-float64(down[node])/float64(time.Since(began)), status.Measured(cluster.NodeName(node))
		t.Logf("%s was up %.3f of the time, and is measured at %.3f ± %.3f, with %d outages", node, truth, m.Share, m.Error, m.Outages)
		if math.Abs(m.Share-truth) > m.Error || m.Error > 0.1 {
			t.Errorf("%s: the truth is not within the stated error, or that is too wide to mean anything", node)
		}
	}
}

func TestFiftyNodesFormAndServe(t *testing.T) {
	tier.OnlyLong(t)
	began := time.Now()
	u := up(t, "--nodes", "50")
	t.Logf("local up: %.1f s", time.Since(began).Seconds())
	u.fill("default", append(slices.Repeat([]int64{10 * kiB}, 100), 0, 20*miB)...)
	u.awaitHealthy("default")
	holders, _ := u.placement()
	if used := slices.Compact(slices.Sorted(slices.Values(slices.Concat(holders...)))); len(used) != 50 {
		t.Errorf("only %d nodes hold seats", len(used))
	}
	stat := ask[statDocument](u, "stat", "files/100-0")
	dead := min(stat.N-stat.M, len(stat.ReplicaNodes)-stat.R)
	t.Logf("(m, n) = (%d, %d), g = %d; killing %d", stat.M, stat.N, len(stat.ReplicaNodes), dead)
	u.local("kill", stat.Holders[:dead]...)
	u.wantIntact("default")
}
