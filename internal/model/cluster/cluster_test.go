package cluster_test

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

func node(i int) cluster.Node {
	return cluster.Node{Name: cluster.NodeName(fmt.Sprint("node", i)), Addr: fmt.Sprint("127.0.0.1:", 1000+i), Gossip: fmt.Sprint("127.0.0.1:", 2000+i)}
}

func newMap(nodes, g, r int) *cluster.Map {
	m := &cluster.Map{Cluster: "c", Epoch: 1}
	for i := 1; i <= nodes; i++ {
		m.Nodes = append(m.Nodes, node(i))
	}
	m.Buckets = []cluster.Bucket{{ID: 42, Name: "default", Plan: plan.Plan{Scheme: plan.Replicate, Replicas: g, ReadQuorum: r}}}
	return m
}

func seed(i int) []byte { return binary.BigEndian.AppendUint64(nil, uint64(i)) }

// Stored records are found by this placement, so it may never change.
func TestPlacementIsPinned(t *testing.T) {
	m := newMap(7, 5, 3)
	got := fmt.Sprint(cluster.PartitionOf("a.txt"), cluster.PartitionOf("ü/\x00"), m.Group(&m.Buckets[0], 0).Nodes, m.Group(&m.Buckets[0], 255).Nodes)
	if want := "196 233 [node7 node2 node3 node5 node4] [node7 node6 node1 node4 node2]"; got != want {
		t.Errorf("placement = %s, want %s", got, want)
	}
}

func TestAnEighthNodeTakesItsFairShareAndNothingElseMoves(t *testing.T) {
	const objects, n = 20000, 6
	before, after := newMap(7, 5, 3), newMap(8, 5, 3)
	held, moved := map[cluster.NodeName]int{}, 0
	for i := range objects {
		old := before.Rank(seed(i), n).First(n)
		for _, holder := range after.Rank(seed(i), n).First(n) {
			if held[holder]++; !slices.Contains(old, holder) {
				if moved++; holder != "node8" {
					t.Fatalf("a seat moves to %s", holder)
				}
			}
		}
	}
	const fair = objects * n / 8
	for holder, seats := range held {
		if math.Abs(float64(seats-fair)) > 0.02*fair || len(held) != 8 || moved != held["node8"] {
			t.Errorf("%s holds %d seats, and the fair share is %d", holder, seats, fair)
		}
	}
}

func TestNodesFillByCapacityAsFarAsThePlanLets(t *testing.T) {
	for _, test := range []struct {
		capacity []int64
		n        int
		want     []float64
	}{
		{[]int64{1, 1, 1, 1, 2, 2, 2, 2}, 3, []float64{.25, .25, .25, .25, .5, .5, .5, .5}},
		{[]int64{1, 1, 1, 1, 100}, 3, []float64{.5, .5, .5, .5, 1}},
		{[]int64{1, 3, 0, 0}, 1, []float64{.125, .375, .25, .25}},
		{[]int64{1, 5, 9}, 3, []float64{1, 1, 1}},
	} {
		const objects = 10000
		m := newMap(len(test.capacity), 1, 1)
		for i, c := range test.capacity {
			m.Nodes[i].Capacity = c << 40
		}
		share := map[cluster.NodeName]float64{}
		for i := range objects {
			for _, holder := range m.Rank(seed(i), test.n).First(test.n) {
				share[holder] += 1.0 / objects
			}
		}
		for i, want := range test.want {
			if got := share[m.Nodes[i].Name]; math.Abs(got-want) > 0.03 {
				t.Errorf("capacities %v: node %d holds a seat of %.3f of the objects, want %.3f", test.capacity, i, got, want)
			}
		}
	}
}

func TestZonesAreUsedAsEvenlyAsPossible(t *testing.T) {
	for _, test := range []struct {
		zones        string
		n, maxInZone int
	}{{"aaabbbccc", 6, 2}, {"aaabbbccc", 5, 2}, {"aaabbbccc", 3, 1}, {"aaaaabc", 5, 3}, {"aaab--", 5, 2}, {"-----", 4, 1}} {
		m := newMap(len(test.zones), test.n, 1)
		for i, zone := range test.zones {
			m.Nodes[i].Zone = cluster.Zone(strings.Trim(string(zone), "-"))
		}
		if got := m.MaxInOneZone(test.n); got != test.maxInZone {
			t.Errorf("%v: MaxInOneZone = %d", test, got)
		}
		for p := range cluster.AllPartitions().All() {
			ranking := m.Rank(seed(int(p)), test.n)
			for _, nodes := range [][]cluster.NodeName{m.Group(&m.Buckets[0], p).Nodes, ranking.First(test.n)} {
				count := map[cluster.Zone]int{}
				for _, name := range nodes {
					zone := m.Node(name).Zone
					if count[zone]++; zone != "" && count[zone] > test.maxInZone || len(nodes) != test.n || ranking.Crowded(nodes) && test.zones == "aaabbbccc" {
						t.Fatalf("%v: placed on %v", test, nodes)
					}
				}
			}
		}
	}
	m := newMap(4, 1, 1)
	m.Nodes[0].Zone, m.Nodes[1].Zone = "a", "a"
	if !m.Rank(nil, 2).Crowded([]cluster.NodeName{"node1", "node2"}) {
		t.Error("two seats in one zone, with other nodes free, are not crowded")
	}
}

func TestAChangeNeedsQuorumsOfBothGroups(t *testing.T) {
	old := newMap(5, 3, 2)
	joint := old.BeginChange()
	joint.Nodes[0].Role, joint.Nodes[1].Role = cluster.Leaving, cluster.Destroyed
	joint.Nodes = append(joint.Nodes, node(6), node(7))
	joint.Buckets[0].Plan.Replicas, joint.Buckets[0].Plan.ReadQuorum = 5, 1
	joint, err := cluster.Decode(joint.Encode())
	if err != nil {
		t.Fatal(err)
	}
	ended := joint.EndChange()
	for p := range cluster.AllPartitions().All() {
		group := joint.Group(&joint.Buckets[0], p)
		survivors := slices.DeleteFunc(slices.Clone(old.Group(&old.Buckets[0], p).Nodes), func(n cluster.NodeName) bool { return n == "node2" })
		if !slices.Equal(group.Names(0), ended.Group(&ended.Buckets[0], p).Nodes) || !slices.Equal(group.Names(1), survivors) {
			t.Fatalf("partition %d has the groups %v and %v", p, group.Names(0), group.Names(1))
		}
		if c := group.Config; c[0].R != 1 || c[0].W != 5 || c[1].R != 2 || c[1].W != 2 {
			t.Fatalf("partition %d has the quorums %+v", p, c)
		}
	}
	if done := ended.EndMoves(); !ended.Moving() || done.Moving() || len(done.Nodes) != 5 || done.Check() != nil {
		t.Errorf("after the moves the map is %s", done.Encode())
	}
}

// A node that missed some maps must never keep a partition that it lost in one of them.
func TestUnbrokenNeverClaimsAPartitionThatWasAway(t *testing.T) {
	maps := []*cluster.Map{newMap(4, 3, 2)}
	step := func(m *cluster.Map) *cluster.Map {
		maps = append(maps, m)
		return m
	}
	for round := range 3 {
		m := step(maps[len(maps)-1].BeginChange())
		m.Nodes = append(m.Nodes, node(10+round))
		if round == 1 { // abandoned for another
			m = step(m.BeginChange())
			m.Nodes = append(m.Nodes, node(20))
			m = step(m.BeginChange())
			m.Nodes = append(m.Nodes, node(21))
		}
		m = step(step(step(m.EndChange()).EndMoves()).BeginChange())
		m.Node(node(10 + round).Name).Role = cluster.Leaving
		step(step(m.EndChange()).EndMoves())
	}
	for i, old := range maps {
		always := old.PartitionsOn(&old.Buckets[0], "node1")
		for j, m := range maps[i:] {
			b := &m.Buckets[0]
			if m.Previous == nil { // nothing is deleted in between
				always = always.Within(m.PartitionsOn(b, "node1"))
			}
			if m.Previous != nil && m.Previous.Since <= old.Layout+1 {
				if _, known := m.PartitionsKept(old, b, "node1"); !known {
					t.Errorf("from map %d to %d an interruption costs it all its records", i, i+j)
				}
			}
			kept, known := m.PartitionsKept(old, b, "node1")
			if !kept.Without(always).Empty() {
				t.Errorf("from map %d to %d it keeps %d partitions that were away", i, i+j, kept.Without(always).Len())
			}
			if m.Layout-old.Layout <= 1 && (!known || kept != always.Within(m.PartitionsOn(b, "node1"))) || m.Layout-old.Layout == 2 && !known {
				t.Errorf("from map %d to %d it gives up partitions needlessly", i, i+j)
			}
		}
	}
}

func TestCheckNamesWhatIsWrong(t *testing.T) {
	for want, spoil := range map[string]func(*cluster.Map){
		"two nodes are named node1":  func(m *cluster.Map) { m.Nodes[1].Name = "node1" },
		"cannot name a node":         func(m *cluster.Map) { m.Nodes[0].Name = "Node 1" },
		"cannot name a zone":         func(m *cluster.Map) { m.Nodes[0].Zone = "\x1b[2J" },
		"host:port":                  func(m *cluster.Map) { m.Nodes[0].Addr = "somewhere" },
		"lists bucket default twice": func(m *cluster.Map) { m.Buckets = append(m.Buckets, m.Buckets[0]) },
		"3 distinct nodes":           func(m *cluster.Map) { m.Nodes[0].Role = cluster.Leaving },
		"what its change began":      func(m *cluster.Map) { m.Layout = 1 },
	} {
		m := newMap(3, 3, 2)
		spoil(m)
		if err := m.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Check = %v, want %q", err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	m := newMap(4, 3, 2)
	f.Add(m.Encode())
	m = m.BeginChange()
	m.Nodes[0].Role, m.Nodes[1].Zone, m.Nodes[2].Capacity = cluster.Destroyed, "a", 5
	f.Add(m.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := cluster.Decode(data)
		if err != nil {
			return
		}
		for i := range m.Buckets {
			b := &m.Buckets[i]
			if group := m.Group(b, 7); len(group.Names(0)) != b.Plan.Replicas || len(m.Rank(data, b.Plan.N).First(b.Plan.N)) != b.Plan.N {
				t.Fatalf("the group is %v", group)
			}
		}
		if again, err := cluster.Decode(m.Encode()); err != nil || string(again.Encode()) != string(m.Encode()) {
			t.Fatalf("it does not survive encoding: %v", err)
		}
	})
}
