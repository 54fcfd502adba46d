//go:build unix

package e2e

import (
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
)

func TestEverySizeSurvivesAnyTwoKills(t *testing.T) {
	t.Parallel()
	u := up(t)
	sizes := []int64{0, 1}
	// Four chunks make a group, so these cross each kind of boundary.
	for _, chunks := range []int64{1, 2, 3, 4, 5, 8} {
		boundary := chunks * format.DefaultChunkBytes
		sizes = append(sizes, boundary-1, boundary, boundary+1)
	}
	u.fill("default", sizes...)
	u.awaitHealthy("default")
	for _, pair := range pairs(4) {
		u.local("kill", pair...)
		u.wantIntact("default")
		u.local("start", pair...)
	}
}

func TestThreeDeadHoldersGiveARefusalAndNoFile(t *testing.T) {
	t.Parallel()
	u := up(t)
	for _, size := range []int64{0, 1, 3 * miB} {
		u.write("original", size)
		holders := ask[statDocument](u, "store", "original").Holders
		u.awaitHealthy("default")
		u.write("out/kept", 10)
		before := u.folder("out")
		// A paused node refuses no connection, so it is the slower case.
		for _, verb := range sized([]string{"kill"}, []string{"kill", "pause"}) {
			u.local(verb, holders[:3]...)
			for _, destination := range []string{"out/new", "out/kept"} {
				o := u.run("get", "original", destination)
				wantRefusal(t, o, errkind.Unavailable, holders[0])
				t.Logf("%d bytes, after %s: exit %d in %.2f s", size, verb, o.code, o.took.Seconds())
			}
			if after := u.folder("out"); len(after) != 1 || after["kept"] != before["kept"] {
				t.Fatalf("the destination's folder went from %v to %v", before, after)
			}
			u.local("start", holders[:3]...)
		}
	}
}

func TestTwoGibibytes(t *testing.T) {
	tier.OnlyLong(t)
	const size = 2 * giB
	u := up(t)
	u.write("large", size)
	before := u.allocated()
	store := u.must("store", "large")
	u.awaitHealthy("default")
	stat := ask[statDocument](u, "stat", "large")
	ratio := float64(u.allocated()-before) / (size * float64(stat.N) / float64(stat.M))
	t.Logf("store: %.1f s, peak %d MiB; the nodes' blocks are %.4f × n/m of the size", store.took.Seconds(), store.peakBytes/miB, ratio)
	if ratio < 1 || ratio > 1.07 {
		t.Errorf("the blocks are %.4f × n/m of the size, want 1 to 1.07", ratio)
	}
	want, peak := u.digest("large"), store.peakBytes
	must.Succeed(t, os.Remove(u.path("large")))
	// No piece to rebuild, two, one and none again: the last two seats are parity.
	for _, dead := range [][]string{nil, stat.Holders[:2], stat.Holders[3:5], stat.Holders[4:]} {
		if dead != nil {
			u.local("kill", dead...)
		}
		get := u.must("get", "large", "copy")
		t.Logf("get without %v: %.1f s, peak %d MiB", dead, get.took.Seconds(), get.peakBytes/miB)
		if peak = max(peak, get.peakBytes); u.digest("copy") != want {
			t.Errorf("without %v the file came back changed", dead)
		}
		must.Succeed(t, os.Remove(u.path("copy")))
		u.must("local", "up")
	}
	// A bound on a buffer that must not grow with the file, not a measure of speed.
	if peak >= 256*miB {
		t.Errorf("the client took %d MiB, want under 256", peak/miB)
	}
}

// A writer stores one name after another, and remembers how each went.
type writer struct {
	mu       sync.Mutex
	outcomes map[string]outcome
	stored   atomic.Int64
}

func writtenSize(name string) int64 {
	return []int64{100, 20 * kiB, 2 * miB}[int(sha256.Sum256([]byte(name))[0])%3]
}

func (w *writer) store(u *user, name string) outcome {
	cmd := u.strew("store", "-", "written/"+name)
	cmd.Stdin = content(name, writtenSize(name))
	o := finish(cmd)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.outcomes == nil {
		w.outcomes = map[string]outcome{}
	}
	if w.outcomes[name] = o; o.code == 0 {
		w.stored.Add(1)
	}
	return o
}

// maxWrites bounds a stream, should its test be stuck.
const maxWrites = 5000

// stream writes from several clients, each calling then after every store, until stop is called.
func (w *writer) stream(u *user, prefix string, clients int, then func(name string, o outcome)) (stop func()) {
	var stopping atomic.Bool
	var running sync.WaitGroup
	for client := range clients {
		running.Go(func() {
			for i := 0; i < maxWrites && !stopping.Load(); i++ {
				name := fmt.Sprintf("%s-%d-%d", prefix, client, i)
				then(name, w.store(u, name))
			}
		})
	}
	stop = func() {
		stopping.Store(true)
		running.Wait()
	}
	u.Cleanup(stop)
	return stop
}

func (w *writer) awaitMore(t *testing.T, count int64) {
	t.Helper()
	want := w.stored.Load() + count
	must.Eventually(t, func() error {
		if stored := w.stored.Load(); stored < want {
			return fmt.Errorf("%d of %d stores were acknowledged", stored, want)
		}
		return nil
	})
}

// wantKept holds what the cluster has against what each store said.
func (w *writer) wantKept(u *user) {
	u.Helper()
	u.must("get", "-r", "written/", "written")
	have := u.folder("written")
	for name, o := range w.outcomes {
		got, found := have[name]
		switch {
		case found && got != digest(u.T, content(name, writtenSize(name))):
			u.Errorf("%s came back changed: %v", name, o)
		case o.code == 0 && !found:
			u.Errorf("%s was acknowledged, and is lost: %v", name, o)
		case o.code == int(errkind.Unavailable) && found:
			u.Errorf("%s is there, though nothing was said to have changed: %v", name, o)
		case !slices.Contains([]errkind.Kind{0, errkind.Unavailable, errkind.Uncertain}, errkind.Kind(o.code)):
			u.Errorf("a store failed in the wrong way: %v", o)
		}
	}
}

func TestAcknowledgedObjectsSurviveKillingEveryNode(t *testing.T) {
	t.Parallel()
	u, w := up(t), new(writer)
	for round := range sized(2, 20) {
		stop := w.stream(u, fmt.Sprint(round), 3, func(string, outcome) {})
		w.awaitMore(t, 8)
		u.local("kill", nodeRange(7)...)
		stop()
		u.must("local", "up")
	}
	w.wantKept(u)
	t.Logf("%d of %d stores were acknowledged", w.stored.Load(), len(w.outcomes))
}

func TestAClientKilledHalfwayLeavesTheOldVersion(t *testing.T) {
	t.Parallel()
	u := up(t)
	u.write("file", miB)
	old := ask[statDocument](u, "store", "file")
	before := u.allocated()

	store := u.strew("store", "-", "file")
	input, err := store.StdinPipe()
	must.Succeed(t, err)
	background(t, store)
	_, err = io.Copy(input, content("new", 40*miB))
	must.Succeed(t, err)
	must.Eventually(t, func() error {
		if grown := u.allocated() - before; grown < 16*miB {
			return fmt.Errorf("only %d bytes of the new version are on the nodes", grown)
		}
		return nil
	})
	must.Succeed(t, store.Process.Kill())
	_ = store.Wait()

	if now := ask[statDocument](u, "stat", "file"); now.Version != old.Version {
		t.Errorf("the version went from %s to %s", old.Version, now.Version)
	}
	if got := u.must("get", "file", "-").stdout; digest(t, strings.NewReader(got)) != u.digest("file") {
		t.Error("the old version came back changed")
	}
	u.awaitHealthy("default")
}
