package admin_test

import (
	"fmt"
	"reflect"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

// outOfReach is a target that three zones cannot reach.
const outOfReach = 0.9999999

func TestBucketsWithOneGoalShareTheSearchForAPlan(t *testing.T) {
	m := &cluster.Map{Nodes: nodesInZones(6, 3)}
	stored := must.Have(m.Roster().Choose(plan.Goal{}))
	bucket := func(reads float64) cluster.Bucket {
		return cluster.Bucket{Goal: plan.Goal{Target: outOfReach, Reads: &reads}, Plan: stored}
	}
	s := &admin.Status{Map: m}
	first := testing.AllocsPerRun(1, func() { (&admin.Status{Map: m}).Advise(bucket(0.9)) })
	later := testing.AllocsPerRun(1, func() { s.Advise(bucket(0.9)) }) // which runs it once beforehand
	if later > first/4 {
		t.Errorf("the first bucket takes %v allocations, and a later one %v", first, later)
	}
	for _, reads := range []float64{0, 0.9, 1} {
		if got, want := s.Advise(bucket(reads)), (&admin.Status{Map: m}).Advise(bucket(reads)); !reflect.DeepEqual(got, want) {
			t.Errorf("with reads of %v it advises %+v after other buckets, and %+v alone", reads, got, want)
		}
	}
}

func BenchmarkAdviseTwentyBucketsOutOfReach(b *testing.B) {
	for _, nodes := range []int{6, 15, 60} {
		b.Run(fmt.Sprint(nodes, "nodes"), func(b *testing.B) {
			m := &cluster.Map{Nodes: nodesInZones(nodes, 3)}
			bucket := cluster.Bucket{Goal: plan.Goal{Target: outOfReach}, Plan: must.Have(m.Roster().Choose(plan.Goal{}))}
			for b.Loop() {
				s := &admin.Status{Map: m}
				for range 20 {
					s.Advise(bucket)
				}
			}
		})
	}
}
