package plan

import (
	"slices"
	"strconv"

	"github.com/strew/strew/internal/base/prob"
)

// The largest sizes for which an Inventory's figures are computed.
const (
	MaxInventoryNodes = 2000
	MaxInventoryZones = 256
)

const (
	maxInventoryPieces   = 32
	maxInventoryReplicas = 16
)

// A Node is one member of an Inventory.
type Node struct {
	Name string
	P    float64 // the probability that it is up, given that its zone is
	Zone string  // empty for every node, or for none
}

// An Inventory is a roster of unequal nodes, perhaps in zones that fail as a
// whole. If they do, it has the model of a Roster with equal capacities: the
// cluster's own placement, and the fallback for writes.
//
// If zones never fail, its figures are exact for a simpler rule, and count no
// fallback: the g replicas and, independently, the n holders are distinct nodes
// drawn uniformly at random. Where there are zones they are drawn in rounds, one
// node from each zone that has one left, with the zones in random order.
//
// Its plans have at most 32 seats and 16 replicas. It is immutable and
// safe for concurrent use.
type Inventory struct {
	zones [][]float64 // each node's P; a single list if no zones are named
	named bool
	zoneP float64
}

// NewInventory returns the inventory of the nodes, whose zones are each up with
// probability zoneP. That must be 1 if no zones are named.
func NewInventory(nodes []Node, zoneP float64) (*Inventory, error) {
	if len(nodes) < 1 || len(nodes) > MaxInventoryNodes {
		return nil, invalid("an inventory has from 1 to %d nodes, not %d", MaxInventoryNodes, len(nodes))
	}
	inv := &Inventory{named: nodes[0].Zone != "", zoneP: zoneP}
	index := map[string]int{}
	for _, node := range nodes {
		if !prob.Open(node.P) {
			return nil, invalid("the availability of node %q must lie strictly between 0 and 1, not %v", node.Name, node.P)
		}
		if (node.Zone != "") != inv.named {
			return nil, invalid("only one of the nodes %q and %q has a zone; give every node a zone, or none", nodes[0].Name, node.Name)
		}
		if _, ok := index[node.Zone]; !ok {
			index[node.Zone] = len(inv.zones)
			inv.zones = append(inv.zones, nil)
		}
		inv.zones[index[node.Zone]] = append(inv.zones[index[node.Zone]], node.P)
	}
	switch {
	case len(inv.zones) > MaxInventoryZones:
		return nil, invalid("an inventory has at most %d zones, not %d", MaxInventoryZones, len(inv.zones))
	case zoneP != 1 && !prob.Open(zoneP):
		return nil, invalid("the availability of a zone must be above 0 and at most 1, not %v", zoneP)
	case zoneP != 1 && !inv.named:
		return nil, invalid("a zone's availability was given but no node names a zone; add the zones or leave it out")
	}
	// One order for every listing of the same nodes gives one rounding too.
	for _, zone := range inv.zones {
		slices.Sort(zone)
	}
	slices.SortFunc(inv.zones, slices.Compare)
	return inv, nil
}

// Nodes returns the number of nodes.
func (inv *Inventory) Nodes() int {
	count := 0
	for _, zone := range inv.zones {
		count += len(zone)
	}
	return count
}

// Zones returns the number of zones, which is 0 if the nodes name none.
func (inv *Inventory) Zones() int {
	if !inv.named {
		return 0
	}
	return len(inv.zones)
}

// LeastP returns the availability of the worst node, its zone's included.
func (inv *Inventory) LeastP() float64 { return inv.zones[0][0] * inv.zoneP }

// Rank is the function Rank for these nodes. The goal's P and ZoneP are not
// used. The design is chosen as if every node were the worst one.
func (inv *Inventory) Rank(goal Goal, count int) ([]Plan, error) {
	if err := goal.Validate(); err != nil {
		return nil, err
	}
	if err := withinInventoryLimits(max(goal.MaxPieces, goal.minSeats()), goal.maxReplicas()); err != nil {
		return nil, err
	}
	goal.MaxPieces = min(goal.maxSeats(), maxInventoryPieces)
	return inv.fleet().rank(inv.Roster(), goal, count)
}

// Predict is the function Predict for these nodes. RepairProbability is that of
// independent nodes as poor as the worst. The other figures are exact unless
// there is an Error, which takes zones that fail and differ much in size.
func (inv *Inventory) Predict(pl Plan, reads float64) (Prediction, error) {
	if err := pl.Validate(inv.Nodes()); err != nil {
		return Prediction{}, err
	}
	if err := withinInventoryLimits(pl.N, pl.Replicas); err != nil {
		return Prediction{}, err
	}
	return inv.fleet().model().predict(pl, reads), nil
}

func withinInventoryLimits(pieces, replicas int) error {
	if pieces > maxInventoryPieces || replicas > maxInventoryReplicas {
		return invalid("a plan for an inventory has at most %d seats and %d replicas; lower the pins and limits", maxInventoryPieces, maxInventoryReplicas)
	}
	return nil
}

func (inv *Inventory) fleet() fleet {
	f := fleet{placement: newPlacement(inv.Roster()), p: inv.zones, zoneP: inv.zoneP, fallsBack: inv.zoneP < 1}
	if inv.zoneP == 1 {
		f.classes = [][]int{slices.Concat(f.classes...)} // within a class, extras fall uniformly
	}
	return f
}

// ZonesSurvived returns how many zones may fail as a whole, whichever they are
// and however an object is placed, for reads and for writes.
func (inv *Inventory) ZonesSurvived(pl Plan) (reads, writes int) {
	if !inv.named {
		return 0, 0
	}
	s := inv.layout().survives(pl, inv.fleet().model().ack(pl))
	return s.ReadZones, s.WriteZones
}

// Roster returns the nodes with their zones, for the figures that do not depend
// on how often a node is up: the fallback, secrecy and durability.
func (inv *Inventory) Roster() Roster {
	var r Roster
	for zone, nodes := range inv.zones {
		var member Member
		if inv.named {
			member.Zone = strconv.Itoa(zone + 1)
		}
		r = append(r, slices.Repeat(Roster{member}, len(nodes))...)
	}
	return r
}

// Fallback is Roster.Fallback, but 0 where zones never fail, since the figures
// then count none.
func (inv *Inventory) Fallback(pl Plan) int {
	if inv.zoneP == 1 {
		return 0
	}
	return inv.layout().fallback(pl)
}

// Secrecy is Roster.Secrecy for these nodes.
func (inv *Inventory) Secrecy(pl Plan, reads float64) Secrecy {
	if !inv.named {
		return Secrecy{}
	}
	return inv.fleet().model().secrecy(pl, reads)
}

func (inv *Inventory) layout() layout {
	sizes := make(layout, len(inv.zones))
	for i, zone := range inv.zones {
		sizes[i] = len(zone)
	}
	return sizes
}
