package safety

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
)

// zones returns the nodes of each zone.
func (r *run) zones() map[cluster.Zone][]cluster.NodeName {
	zones := map[cluster.Zone][]cluster.NodeName{}
	for _, n := range r.watcher.Map().Nodes {
		if n.Zone != "" {
			zones[n.Zone] = append(zones[n.Zone], n.Name)
		}
	}
	return zones
}

// failZone kills the nodes of one zone, or cuts them off. Those that are cut off still
// hear each other, and the clients that are in the zone with them.
func (r *run) failZone(ctx context.Context, rng *rand.Rand, hold func()) error {
	zones := r.zones()
	zone := oneOf(rng, slices.Sorted(maps.Keys(zones)))
	if oneIn(rng, 2) {
		return r.killZone(ctx, rng, zone, zones[zone], hold)
	}
	var inside, outside []rig.Party
	for _, party := range r.parties() {
		isNode := slices.Contains(r.cluster.Nodes(), cluster.NodeName(party))
		if slices.Contains(zones[zone], cluster.NodeName(party)) || !isNode && oneIn(rng, len(zones)+1) {
			inside = append(inside, party)
		} else {
			outside = append(outside, party)
		}
	}
	defer r.begin(rig.Zone, fmt.Sprintf("%s is cut off: %v", zone, inside))()
	r.cut(inside, outside, true, hold)
	return nil
}

// killZone spares the nodes that another fault is working on.
func (r *run) killZone(ctx context.Context, rng *rand.Rand, zone cluster.Zone, nodes []cluster.NodeName, hold func()) error {
	claimed := r.faulted.take(rng, nodes, len(nodes))
	defer r.faulted.release(claimed...)
	nodes = r.existing(claimed)
	if len(nodes) == 0 {
		return nil
	}
	defer r.begin(rig.Zone, fmt.Sprintf("%s is killed: %s", zone, peers.List(nodes)))()
	if err := each(ctx, nodes, r.cluster.Kill); err != nil {
		return err
	}
	hold()
	return each(ctx, nodes, r.start)
}

// fewestVoters returns the least number of voters that m has, with all its nodes or without
// any one. With zones, one node less can be several voters less.
func fewestVoters(m *cluster.Map) int {
	fewest := len(m.Voters())
	for _, n := range m.Active() {
		next := m.Next()
		next.Node(n.Name).Role = cluster.Leaving
		fewest = min(fewest, len(next.Voters()))
	}
	return fewest
}
