package safety

import (
	"slices"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
)

func TestDisksThatWereReplacedInAnyBucketReturnOneAtATime(t *testing.T) {
	before := &cluster.Map{Buckets: []cluster.Bucket{{ID: 1}, {ID: 2}}}
	missing := []cluster.NodeName{"everywhere", "somewhere", "elsewhere", "filling", "waiting"}
	for _, name := range missing {
		before.Nodes = append(before.Nodes, cluster.Node{Name: name, Store: 1})
	}
	m := before.Next()
	filling := cluster.RefillState{Stage: cluster.Filling}
	for name, states := range map[cluster.NodeName]map[cluster.BucketID]cluster.RefillState{
		"everywhere": {}, "somewhere": {1: filling}, "elsewhere": {2: filling}, "filling": {1: filling, 2: filling},
	} {
		m.Node(name).Store = 2
		m.SetRefillStates(name, states)
	}

	for _, want := range [][]cluster.NodeName{{"filling", "waiting"}, {"somewhere"}, {"elsewhere"}, {"everywhere"}} {
		if got, _ := nextToReturn(before, m, missing); !slices.Equal(got, want) {
			t.Fatalf("of %v, %v return next; want %v", missing, got, want)
		}
		missing = slices.DeleteFunc(missing, func(n cluster.NodeName) bool { return slices.Contains(want, n) })
	}
}
