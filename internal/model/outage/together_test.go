package outage

import (
	"fmt"
	"testing"
	"time"
)

func (w *world) named() string {
	var text string
	for _, g := range Together(w.views(), w.nodes) {
		text += fmt.Sprint(g.Nodes)
	}
	return text
}

func TestIndependentNodesAreSeldomNamed(t *testing.T) {
	const trials = 100
	alarms := 0
	for seed := range trials {
		for _, p := range []float64{0.9, 0.99} {
			w := newWorld("aabbcc--", 45*day, seed)
			w.failAsModelled(0.99, p)
			if w.named() != "" {
				alarms++
			}
		}
	}
	if alarms > 1 {
		t.Errorf("%d of %d histories name some", alarms, 2*trials)
	}
}

func TestASharedCauseIsFound(t *testing.T) {
	for seed := range 20 {
		for _, zones := range []string{"aabbccdd", "--------"} {
			w := newWorld(zones, year, seed)
			w.failAsModelled(0.999, 0.99)
			w.fail(0.998, "n1", "n2")
			w.fail(0.998, "n4", "n5", "n7")
			if got := w.named(); got != "[n1 n2][n4 n5 n7]" {
				t.Errorf("zones %s, seed %d: it names %s", zones, seed, got)
			}
		}
	}
}

func TestOnlyFirmEvidenceNamesNodes(t *testing.T) {
	for _, c := range []struct {
		name, want string
		times      int
		happen     func(w *world, at time.Duration)
	}{
		{"a rolling restart that overlaps", "", 1, func(w *world, at time.Duration) {
			for i, node := range w.names() {
				w.down(at+time.Duration(i)*time.Minute, 150*time.Second, node)
			}
		}},
		{"weekly rolling restarts", "", 20, func(w *world, at time.Duration) {
			for i, node := range w.names() {
				w.down(at+time.Duration(i)*time.Minute, time.Minute, node)
			}
		}},
		{"shutdowns of the cluster", "", 5, func(w *world, at time.Duration) { w.down(at, time.Hour, w.names()...) }},
		{"a zone's outages", "", 20, func(w *world, at time.Duration) { w.down(at, time.Hour, "n0", "n1") }},
		{"one node flaps while another is down", "", 1, func(w *world, at time.Duration) {
			w.down(at, day, "n0")
			for i := range 50 {
				w.down(at+time.Duration(i)*time.Minute, time.Second, "n2")
			}
		}},
		{"twice together", "", 2, func(w *world, at time.Duration) { w.down(at, time.Hour, "n0", "n2") }},
		{"three times, a minute apart", "[n0 n2]", 3, func(w *world, at time.Duration) {
			w.down(at, time.Hour, "n0")
			w.down(at+time.Minute, time.Hour, "n2")
		}},
	} {
		w := newWorld("aabbcc", year, 0)
		for i := range c.times {
			c.happen(w, time.Duration(1+7*i)*day)
		}
		if got := w.named(); got != c.want {
			t.Errorf("%s: it names %q, want %q", c.name, got, c.want)
		}
	}
}

func TestOneObserverAmongSeveralIsNotBelieved(t *testing.T) {
	w := newWorld("------", year, 0)
	calm := w.history()
	w.fail(0.998, "n0", "n1")
	views := []View{{"n2", w.history()}, {"n3", calm}, {"n4", calm}}
	if groups := Together(views, w.nodes); groups != nil {
		t.Errorf("one observer of three names %v", groups)
	}
	if groups := Together(append(views, View{"n5", w.history()}), w.nodes); len(groups) != 1 {
		t.Errorf("two observers of four name %v", groups)
	}
}
