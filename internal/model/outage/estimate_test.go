package outage

import (
	"math"
	"testing"
	"time"

	"github.com/strew/strew/internal/model/cluster"
)

func TestBoundsCoverTheTruthAndEstimatesAreUnbiased(t *testing.T) {
	const trials = 200
	for _, c := range []struct {
		name, zones string
		zoneP, p    float64
		period      time.Duration
	}{
		{"a dozen zone outages", "aabbcc", 0.999, 0.99, year / 2},
		{"two unequal zones", "aaaabb", 0.99, 0.99, 90 * day},
		{"coincidences as long as the zones' outages", "aabb", 0.99, 0.9, 40 * day},
		{"zones of one node", "aaabc-", 0.98, 0.99, 90 * day},
	} {
		t.Run(c.name, func(t *testing.T) {
			var covered, down [2]float64
			truth := [2]float64{c.zoneP, c.p}
			for seed := range trials {
				w := newWorld(c.zones, c.period, seed)
				w.failAsModelled(c.zoneP, c.p)
				e := Measure(w.views(), w.nodes)
				for i, m := range []Measurement{e.Zone, e.Node} {
					down[i] += (1 - m.Share) / trials
					if !m.Contradicts(truth[i]) {
						covered[i] += 1.0 / trials
					}
				}
			}
			for i, what := range []string{"zone-p", "p"} {
				bias := down[i]/(1-truth[i]) - 1
				t.Logf("%s: covered in %.3f, downtime off by %+.3f", what, covered[i], bias)
				if covered[i] < 0.9 || covered[i] > 0.995 || math.Abs(bias) > 0.08 {
					t.Errorf("%s is off", what)
				}
			}
		})
	}
}

func TestCoincidencesAreNotTakenForZoneOutages(t *testing.T) {
	w := newWorld("aabbcc", year, 1)
	w.failAsModelled(1, 0.9) // each zone's nodes are both down for 1% of the time
	if e := Measure(w.views(), w.nodes); e.Zone.Share < 0.998 || e.Zone.High < 1 || e.Node.Contradicts(0.9) {
		t.Errorf("the estimate is %+v", e)
	}
}

func TestWhatCannotBeToldApartCountsForTheNodes(t *testing.T) {
	single := newWorld("abc", 100*time.Hour, 0)
	single.down(0, 3*time.Hour, "n0")
	if e := Measure(single.views(), single.nodes); e.Zone.Observed != 0 || math.Abs(e.Node.Share-0.99) > 1e-9 {
		t.Errorf("with zones of one node the estimate is %+v", e)
	}
	dead := newWorld("aa", 100*time.Hour, 0)
	dead.down(0, 100*time.Hour, "n0")
	dead.down(0, 10*time.Hour, "n1")
	if e := Measure(dead.views(), dead.nodes); e.Zone.Observed != 0 || math.Abs(e.Node.Share-0.45) > 1e-9 {
		t.Errorf("with one of two nodes dead the estimate is %+v", e)
	}
	if e := Measure(nil, dead.nodes); e.Node.Cautious(0.99) != 0.99 || e.Zone.Cautious(0.999) != 0.999 {
		t.Errorf("with no history the estimate is %+v", e)
	}
}

func TestEachZoneIsJudgedFromOutside(t *testing.T) {
	w := newWorld("aaabbb", 0, 0)
	inside, outside := &History{}, &History{}
	w.sample(inside, 200*time.Hour) // it ran for longer, and was down with its zone
	w.sample(outside, 90*time.Hour)
	w.sample(outside, 10*time.Hour, "n0", "n1", "n2")
	e := Measure([]View{{"n0", inside}, {"n3", outside}}, w.nodes)
	if math.Abs(e.Zone.Share-290.0/300) > 1e-6 || e.Zone.Outages != 1 || e.Node.Share < 1-1e-6 || e.Node.Outages != 0 {
		t.Errorf("the estimate is %+v", e)
	}
}

func TestANewNodeDoesNotHideItsZonesPast(t *testing.T) {
	w, h := newWorld("aa", 0, 0), &History{}
	w.sample(h, 49*time.Hour)
	w.sample(h, time.Hour, "n0", "n1")
	w.nodes = append(w.nodes, cluster.Node{Name: "new", Zone: "a"})
	w.sample(h, 50*time.Hour)
	if e := Measure([]View{{History: h}}, w.nodes); math.Abs(e.Zone.Share-0.99) > 1e-6 || e.Node.Share < 1-1e-6 {
		t.Errorf("the estimate is %+v", e)
	}
}
