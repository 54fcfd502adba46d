package plan

import (
	"math"
	"strconv"
	"testing"
)

func TestAnEstimateIsWithinItsError(t *testing.T) {
	var r Roster
	for zone := range 9 {
		for range zone + 1 {
			r = append(r, Member{Zone: strconv.Itoa(zone), Capacity: int64(1 + len(r)%7)})
		}
	}
	pl := Plan{Scheme: Disperse, M: 4, N: 5, Threshold: 3, Design: "subsets", Replicas: 4, ReadQuorum: 2}
	goal := Goal{ZoneP: 0.9, Reads: new(1.0)}
	z := r.fleet(goal).model()
	j := &joint{x: z.spread(pl.Replicas), y: z.spread(pl.N), enough: pl.N}
	for _, groups := range z.groups {
		j.classes = append(j.classes, j.newClassTables(groups))
	}
	want := j.over(0, z.weigh(draw{count: pl.Replicas}), z.weigh(draw{pl.N, true})).below(pl.ReadQuorum, pl.Need())
	got := r.Predict(pl, goal)
	if got.Error == 0 || got.Error > want/50 || math.Abs(got.Unavailability-want) > got.Error || got != r.Predict(pl, goal) {
		t.Errorf("got %+v; all the pairs of splits give %v", got, want)
	}
}
