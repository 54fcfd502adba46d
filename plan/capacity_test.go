package plan_test

import (
	"encoding/binary"
	"math"
	"math/bits"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

func dispersed(m, n, threshold, g, r int) plan.Plan {
	return plan.Plan{Scheme: plan.Disperse, M: m, N: n, Threshold: threshold, Design: repair.Subsets, Replicas: g, ReadQuorum: r}
}

// placed returns where a real map puts the replicas and the holders of many objects.
func placed(r plan.Roster, pl plan.Plan, objects int) (replicas, holders []uint) {
	m := new(cluster.Map)
	for i, member := range r {
		m.Nodes = append(m.Nodes, cluster.Node{Name: cluster.NodeName(rune('a' + i)), Zone: cluster.Zone(member.Zone), Capacity: member.Capacity, Role: cluster.Active})
	}
	setOf := func(names []cluster.NodeName) (set uint) {
		for _, name := range names {
			set |= 1 << (name[0] - 'a')
		}
		return set
	}
	for i := range objects {
		b := &cluster.Bucket{ID: cluster.BucketID(i / cluster.Partitions), Plan: pl}
		replicas = append(replicas, setOf(m.Group(b, cluster.Partition(i%cluster.Partitions)).Nodes))
		holders = append(holders, setOf(m.Rank(binary.BigEndian.AppendUint64(nil, uint64(i)), pl.N).First(pl.N)))
	}
	return replicas, holders
}

func TestTheModelFollowsTheRealPlacement(t *testing.T) {
	const objects = 40 * cluster.Partitions
	pl := dispersed(3, 4, 2, 4, 2)
	for name, c := range map[string]struct {
		capacities []int64
		exact      bool // for a history
	}{
		"by zone": {[]int64{1, 1, 1, 1, 1, 4, 4, 2, 2}, true},
		"by node": {[]int64{1, 1, 2, 1, 3, 5, 0, 4, 1}, false},
	} {
		t.Run(name, func(t *testing.T) {
			r, zones := zoned(5, 2, 2)
			for i := range r {
				r[i].Capacity = c.capacities[i]
			}
			replicas, holders := placed(r, pl, objects)
			unreadable := func(i int, down uint) float64 {
				if bits.OnesCount(replicas[i]&^down) < pl.ReadQuorum || bits.OnesCount(holders[i]&^down) < pl.Need() {
					return 1
				}
				return 0
			}
			for _, down := range append(zones, 0b000100001, 0b011000110, 0b100111111) {
				seen := 0.0
				for i := range objects {
					seen += unreadable(i, down) / objects
				}
				got := r.Replay(pl, []plan.Outage{{Down: membersOf(down), Share: 1}}, 1)
				if math.Abs(got.Unavailability-seen) > got.Error+4*math.Sqrt(1+objects*seen*(1-seen))/objects || (c.exact && got.Error != 0) {
					t.Errorf("with %09b down: got %+v, and %v of the objects are unreadable", down, got, seen)
				}
			}
			if got := r.Replay(pl, []plan.Outage{{Down: membersOf(zones[0]), Share: 1}}, 1); !c.exact && (got.Error == 0 || got.Error > 0.02) {
				t.Errorf("an estimate states an error of %v", got.Error)
			}
		})
	}
}

// One seat and one replica are lost together only if they share a zone, and how
// often they do depends on the capacities.
func TestCapacitiesCountInAPrediction(t *testing.T) {
	const objects = 40 * cluster.Partitions
	pl, goal := dispersed(1, 1, 1, 1, 1), plan.Goal{P: 1 - 1e-12, ZoneP: 0.5, Reads: new(1.0)}
	r, zones := zoned(5, 1, 1)
	for i := range r {
		r[i].Capacity = []int64{1, 2, 1, 0, 1, 30, 5}[i]
	}
	replicas, holders := placed(r, pl, objects)
	seen := 0.75
	for i := range objects {
		for _, zone := range zones {
			if replicas[i]&zone != 0 && holders[i]&zone != 0 {
				seen -= 0.25 / objects
			}
		}
	}
	within := 4 * 0.25 * 0.5 / math.Sqrt(objects)
	got, equal := r.Predict(pl, goal), rosterOf(5, 1, 1).Predict(pl, goal)
	if math.Abs(got.Unavailability-seen) > within || got.Error != 0 || math.Abs(equal.Unavailability-seen) < 2*within {
		t.Errorf("got %+v, and %v with equal capacities; the sample has %v", got, equal.Unavailability, seen)
	}
}

// Of two logistic keys with odds in the ratio θ, the first is lower with
// probability θ(θ − 1 − ln θ) / (θ − 1)².
func TestTheIntegralAgainstAClosedForm(t *testing.T) {
	for _, capacity := range []int64{2, 3, 100} {
		theta := float64(capacity * capacity)
		want := theta * (theta - 1 - math.Log(theta)) / (theta - 1) / (theta - 1)
		r := plan.Roster{{Zone: "a", Capacity: capacity}, {Zone: "b", Capacity: 1}}
		got := r.Replay(dispersed(1, 1, 1, 2, 1), []plan.Outage{{Down: []int{0}, Share: 1}}, 1)
		if math.Abs(got.Unavailability-want) > 1e-12 {
			t.Errorf("capacity %d: got %v, want %v", capacity, got.Unavailability, want)
		}
	}
}
