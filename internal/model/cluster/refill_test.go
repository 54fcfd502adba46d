package cluster_test

import (
	"fmt"
	"maps"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

func TestPlacesAreThoseOfOneStore(t *testing.T) {
	m := newMap(3, 3, 2)
	for _, id := range []cluster.BucketID{43, 44, 45} {
		m.Buckets = append(m.Buckets, cluster.Bucket{ID: id, Name: cluster.BucketName(fmt.Sprint(id)), Plan: m.Buckets[0].Plan})
	}
	m.Nodes[0].Store = 9
	want := map[cluster.BucketID]cluster.RefillState{
		42: {Stage: cluster.Whole, Store: 9}, 43: {Stage: cluster.Filling, Store: 9},
		44: {Stage: cluster.Waiting, Store: 7}, 45: {Stage: cluster.Waiting, Store: 8},
	}
	m.SetRefillStates("node1", want)
	next, err := cluster.Decode(m.Next().Encode())
	if err != nil || !maps.Equal(next.RefillStates("node1"), want) {
		t.Fatalf("%v, %v", next.RefillStates("node1"), err)
	}
	next.Nodes[0].Store = 10
	if got := next.RefillState("node1", 44); got != (cluster.RefillState{Stage: cluster.Whole, Store: 10}) {
		t.Errorf("another store has the place %v", got)
	}
}

func TestABucketSurvivesTheLossOfOneZoneButNotOfAsManyDisksElsewhere(t *testing.T) {
	m := newMap(12, 3, 2)
	for i := range m.Nodes {
		m.Nodes[i].Zone = cluster.Zone(fmt.Sprint("host", i/4))
	}
	b := &m.Buckets[0]
	b.Plan.Scheme, b.Plan.M, b.Plan.N, b.Plan.Threshold = plan.Disperse, 4, 6, 3
	if !m.SurvivesLoss(b, []cluster.NodeName{"node1", "node2", "node3", "node4"}) {
		t.Error("it does not survive one host")
	}
	if m.SurvivesLoss(b, []cluster.NodeName{"node1", "node5"}) {
		t.Error("it survives two of a record's three replicas")
	}

	m = m.Next()
	b = &m.Buckets[0]
	b.Plan.Replicas, b.Plan.ReadQuorum = 12, 3
	if !m.SurvivesLoss(b, []cluster.NodeName{"node1", "node5"}) || m.SurvivesLoss(b, []cluster.NodeName{"node1", "node2", "node5"}) {
		t.Error("it does not survive exactly two seats")
	}
}

func TestAMigratingBucketSurvivesOnlyWhatItsEarlierPlansDo(t *testing.T) {
	m := newMap(8, 8, 3)
	m.Format = cluster.Format2
	b := &m.Buckets[0]
	b.Plan.Scheme, b.Plan.M, b.Plan.N, b.Plan.Threshold = plan.Disperse, 7, 8, 3
	b.Plan.Design = "subsets"
	for _, next := range [][2]int{{5, 7}, {2, 6}} {
		m.BeginMigration(b)
		b.Plan.M, b.Plan.N = next[0], next[1]
	}
	m, err := cluster.Decode(m.Encode())
	if err != nil {
		t.Fatal(err)
	}
	b = &m.Buckets[0]
	two := []cluster.NodeName{"node5", "node7"}
	if !m.SurvivesLoss(b, two[:1]) || m.SurvivesLoss(b, two) {
		t.Errorf("with objects still under (7, 8), it does not survive exactly one loss: %+v", b.Earlier)
	}

	b.Migrating = false
	if !m.SurvivesLoss(b, two) {
		t.Error("once it has migrated, it does not survive two")
	}
	m.BeginMigration(b)
	if !m.SurvivesLoss(b, two) {
		t.Errorf("the next migration remembers the plans before the last: %+v", b.Earlier)
	}
}

func TestAPlanThatAnEarlierAdminGivesUpIsCarriedOver(t *testing.T) {
	m := zonedMap(cluster.Format2, "abcde")
	m.Buckets = []cluster.Bucket{{ID: 1, Name: "a", Plan: plan.Plan{Scheme: plan.Disperse, M: 4, N: 5, Threshold: 4}}}
	for _, need := range []int{3, 2} {
		propose := func(from *cluster.Map) *cluster.Map {
			next := m.Next()
			next.Format = 0
			b := &next.Buckets[0]
			b.Plan.M, b.Plan.Threshold, b.Migrating, b.Earlier = need, need, true, cluster.SeatBounds{}
			next.CarryOver(from)
			return next
		}
		next := propose(m)
		if again := propose(next); next.Buckets[0].Earlier != (cluster.SeatBounds{Seats: 5, Spare: 1}) || string(again.Encode()) != string(next.Encode()) {
			t.Fatalf("got\n%s\nand then\n%s", next.Encode(), again.Encode())
		}
		m = next
	}
}
