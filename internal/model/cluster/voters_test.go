package cluster_test

import (
	"bytes"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// zonedMap has a node for each letter, in that zone and named as in a1, a2. A dot is a node
// without a zone, named as in x1.
func zonedMap(format cluster.Format, zones string) *cluster.Map {
	m := &cluster.Map{Format: format, Epoch: 1}
	for i, letter := range zones {
		number := strings.Count(zones[:i+1], string(letter))
		n := cluster.Node{Name: cluster.NodeName(fmt.Sprint("x", number)), Addr: "h:1", Gossip: "h:2"}
		if letter != '.' {
			n.Name, n.Zone = cluster.NodeName(fmt.Sprint(string(letter), number)), cluster.Zone(letter)
		}
		m.Nodes = append(m.Nodes, n)
	}
	return m
}

func voterNames(m *cluster.Map) string {
	var names []string
	for _, n := range m.Voters() {
		names = append(names, string(n.Name))
	}
	return strings.Join(names, " ")
}

func TestVotersAreTakenInRoundsOverTheZones(t *testing.T) {
	for zones, want := range map[string]string{
		".":            "x1",
		"..":           "x1 x2",
		".........":    "x1 x2 x3 x4 x5 x6 x7",
		"aaaaaaaaa":    "a1 a2 a3 a4 a5 a6 a7",
		"aaaabbbbcccc": "a1 b1 c1 a2 b2 c2 a3",
		"aabbcc":       "a1 b1 c1 a2 b2 c2",
		"aaabbc":       "a1 b1 c1 a2 b2",
		"aaaaabc":      "a1 b1 c1",
		"aaaaa..":      "a1 x1 x2",
		"aaaaaabbbb":   "a1 b1 a2 b2 a3 b3 a4",
	} {
		if got := voterNames(zonedMap(cluster.Format2, zones)); got != want {
			t.Errorf("%s: got %s, want %s", zones, got, want)
		}
	}
	if got := voterNames(zonedMap(0, "aaaabbbbcccc")); got != "a1 a2 a3 a4 b1 b2 b3" {
		t.Errorf("format 1 has the voters %s", got)
	}
	m := zonedMap(cluster.Format2, "aabbcc")
	m.Node("a1").Role, m.Node("c2").Role = cluster.Leaving, cluster.Destroyed
	if got := voterNames(m); got != "a2 b1 c1" {
		t.Errorf("with nodes on their way out, the voters are %s", got)
	}
}

func survivesEveryZone(voters []cluster.Node) bool {
	return !slices.ContainsFunc(voters, func(down cluster.Node) bool {
		left := slices.DeleteFunc(slices.Clone(voters), func(n cluster.Node) bool {
			return n.Name == down.Name || (n.Zone != "" && n.Zone == down.Zone)
		})
		return 2*len(left) <= len(voters)
	})
}

func TestNoLargerSetOfVotersSurvivesEveryZone(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		zones := make([]byte, 1+rng.IntN(9))
		for i := range zones {
			zones[i] = "aaaabbc."[rng.IntN(8)]
		}
		m, best := zonedMap(cluster.Format2, string(zones)), 0
		for set := uint(1); set < 1<<len(zones); set++ {
			var voters []cluster.Node
			for i, n := range m.Nodes {
				if set>>i&1 == 1 {
					voters = append(voters, n)
				}
			}
			if size := bits.OnesCount(set); size > best && size <= cluster.MaxVoters && survivesEveryZone(voters) {
				best = size
			}
		}
		got := m.Voters()
		if best == 0 && len(got) != min(len(zones), cluster.MaxVoters) || best > 0 && (len(got) != best || !survivesEveryZone(got)) {
			t.Errorf("%s has the voters %s, and the largest set that survives has %d", zones, voterNames(m), best)
		}
	}
}

func TestAZonePTakesFormat2AndIsCarriedOver(t *testing.T) {
	pl, err := plan.Choose(3, plan.Goal{})
	if err != nil {
		t.Fatal(err)
	}
	m := zonedMap(0, "abc")
	if bytes.Contains(m.Encode(), []byte("format")) {
		t.Errorf("a map of format 1 is not what the first release writes: %s", m.Encode())
	}
	m.Buckets = []cluster.Bucket{{ID: 1, Name: "a", Plan: pl, Goal: plan.Goal{ZoneP: 0.9}}}
	if err := m.Check(); err == nil || !strings.Contains(err.Error(), "finish the upgrade") {
		t.Errorf("a ZoneP in format 1: %v", err)
	}
	m.Format = cluster.Format2

	reset := m.Next()
	reset.Buckets[0].Goal.ZoneP = 0
	reset.CarryOver(m)
	dropped := reset.Next()
	dropped.Format = 0
	dropped.Buckets = append(dropped.Buckets, cluster.Bucket{ID: 2, Name: "b", Plan: pl})
	dropped.CarryOver(m)
	if reset.Buckets[0].Goal.ZoneP != 0 || dropped.Format != cluster.Format2 || dropped.Buckets[0].Goal.ZoneP != 0.9 || dropped.Buckets[1].Goal.ZoneP != 0 {
		t.Errorf("got\n%s\n%s", reset.Encode(), dropped.Encode())
	}
}
