package outage

import (
	"maps"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/codec"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

func TestIntervalsMayOverlapAndComeInAnyOrder(t *testing.T) {
	w := newWorld("---", 100*time.Hour, 0)
	w.down(99*time.Hour, 5*time.Hour, "n2")
	w.down(11*time.Hour, 3*time.Hour, "n0")
	w.down(10*time.Hour, 2*time.Hour, "n0", "n1")
	w.down(14*time.Hour, time.Hour, "n0")
	w.down(-time.Hour, 2*time.Hour, "n2")
	w.down(50*time.Hour, 0, "n1")
	h := w.history()
	want := map[cluster.NodeName]Watch{
		"n0": {Down: 5 * time.Hour, Outages: 1}, "n1": {Down: 2 * time.Hour, Outages: 1}, "n2": {Down: 2 * time.Hour, Outages: 2},
	}
	if !maps.Equal(h.Nodes, want) || h.Observed != w.period || len(h.Joint) != 1 || h.Joint[SetOf("n0", "n1")].Times != 1 {
		t.Errorf("the history is %+v", h)
	}
	outages := []plan.Outage{{Down: []int{1}, Share: 0.03}, {Down: []int{0, 1}, Share: 0.02}}
	if got := h.Outages([]cluster.NodeName{"n1", "n0"}); !reflect.DeepEqual(got, outages) {
		t.Errorf("the outages are %v", got)
	}
}

func TestBadIntervalsAreRefused(t *testing.T) {
	end := start.Add(day)
	for want, c := range map[string]struct {
		node  cluster.NodeName
		in    Interval
		until time.Time
	}{
		"ends before it starts": {"a", Interval{"a", end, start}, end},
		"not among the nodes":   {"a", Interval{"b", start, end}, end},
		"must end after":        {"a", Interval{"a", start, end}, start},
		"within 290 years":      {"a", Interval{"a", start, end}, start.AddDate(400, 0, 0)},
		"cannot name a node":    {"a\nb", Interval{"a\nb", start, end}, end},
	} {
		if _, err := FromIntervals([]cluster.NodeName{c.node}, []Interval{c.in}, start, c.until); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnOutageCountsOnceAcrossARestart(t *testing.T) {
	w, h := newWorld("---", 0, 0), &History{}
	w.sample(h, time.Hour)
	w.sample(h, time.Minute, "n0")
	stored := &History{}
	must.Succeed(t, codec.Decode(codec.Encode(h), stored))
	stored.Interrupt()
	w.sample(stored, time.Minute, "n0", "n1", "n2")
	if stored.Nodes["n0"] != (Watch{Down: 2 * time.Minute, Outages: 1}) || stored.Nodes["n1"].Outages != 1 || len(stored.Joint) != 0 {
		t.Errorf("the history is %+v", stored)
	}
}

func TestNodesThatGoDownJustBeforeTheObserverDoNotFailTogether(t *testing.T) {
	for length, want := range map[time.Duration]int{time.Second: 0, time.Hour: 1} {
		w, h := newWorld("---", 0, 0), &History{}
		w.sample(h, time.Hour)
		w.sample(h, time.Second, "n0")
		w.sample(h, length, "n0", "n1")
		h.Interrupt()
		if len(h.Joint) != want {
			t.Errorf("after %v it counts %v", length, h.Joint)
		}
	}
}

func TestARemovedNodeIsForgotten(t *testing.T) {
	w, h := newWorld("---", 0, 0), &History{}
	for _, down := range [][]cluster.NodeName{{"n0", "n1", "n2"}, {"n0", "n1"}, {"n1", "n2"}, {"n2"}} {
		w.sample(h, time.Hour)
		w.sample(h, time.Minute, down...)
	}
	w.nodes = w.nodes[:2]
	w.sample(h, time.Hour)
	both := SetOf("n0", "n1")
	want := map[Set]time.Duration{both: 2 * time.Minute, SetOf("n1"): time.Minute}
	if !maps.Equal(h.Down, want) || h.Joint[both].Times != 2 || strings.Contains(string(codec.Encode(h)), "n2") {
		t.Errorf("the history is %+v", h)
	}
}

func TestAFullHistoryKeepsItsSumsAndWhatRecurs(t *testing.T) {
	w, h := newWorld(strings.Repeat("-", 60), 0, 0), &History{}
	const rounds = 600
	var nodeTime time.Duration
	for i := range rounds {
		down := w.names()
		w.random.Shuffle(len(down), func(i, j int) { down[i], down[j] = down[j], down[i] })
		down = down[:5+w.random.IntN(20)]
		if i%20 == 0 {
			down = []cluster.NodeName{"n0", "n1"}
		}
		w.sample(h, time.Hour)
		w.sample(h, time.Minute, down...)
		nodeTime += time.Duration(len(down)) * time.Minute
	}
	var anyDown, keptNodeTime time.Duration
	for set, down := range h.Down {
		anyDown += down
		keptNodeTime += time.Duration(set.size()) * down
	}
	if namesIn(h.Down) > maxNames || namesIn(h.Joint) > maxNames || len(h.Down) > rounds/2 {
		t.Errorf("it has %d and %d names", namesIn(h.Down), namesIn(h.Joint))
	}
	if anyDown != rounds*time.Minute || math.Abs(float64(keptNodeTime)/float64(nodeTime)-1) > 0.1 {
		t.Errorf("some node was down for %v, and the nodes for %v of %v", anyDown, keptNodeTime, nodeTime)
	}
	if times := h.Joint[SetOf("n0", "n1")].Times; times < rounds/20-1 {
		t.Errorf("it remembers %d joint outages", times)
	}
}
