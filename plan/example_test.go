package plan_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/strew/strew/plan"
)

func ExampleChoose() {
	pl, err := plan.Choose(7, plan.Goal{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("any %d of %d pieces; %d replicas; survives %d failures\n", pl.M, pl.N, pl.Replicas, pl.ReadsSurvive())
	fmt.Printf("a read fails with probability %.2g\n", plan.Predict(pl, 7, 0.99, 0.9).ReadUnavailability)
	// Output:
	// any 4 of 6 pieces; 5 replicas; survives 2 failures
	// a read fails with probability 2.4e-05
}

// With a target, the plan is the cheapest that reaches it. If none does, the
// error says what would.
func ExampleChoose_target() {
	goal := plan.Goal{P: 0.95, Target: 0.9999}
	_, err := plan.Choose(5, goal)
	short, ok := errors.AsType[*plan.UnreachableError](err)
	if !ok {
		log.Fatal(err)
	}
	pl, err := plan.Choose(short.Nodes, goal)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("it takes %d nodes: any %d of %d pieces, at %.2f times the size\n", short.Nodes, pl.M, pl.N, pl.Overhead())
	// Output:
	// it takes 8 nodes: any 4 of 8 pieces, at 2.00 times the size
}

func ExampleInventory() {
	var nodes []plan.Node
	for i := range 9 {
		nodes = append(nodes, plan.Node{Name: fmt.Sprint("node", i+1), P: 0.99, Zone: fmt.Sprint("rack", i%3+1)})
	}
	inventory, err := plan.NewInventory(nodes, 0.999)
	if err != nil {
		log.Fatal(err)
	}
	plans, err := inventory.Rank(plan.Goal{}, 1)
	if err != nil {
		log.Fatal(err)
	}
	reads, writes := inventory.ZonesSurvived(plans[0])
	fmt.Printf("any %d of %d pieces; racks that may fail: %d for reads, %d for writes\n", plans[0].M, plans[0].N, reads, writes)
	// Output:
	// any 4 of 6 pieces; racks that may fail: 1 for reads, 1 for writes
}

// Three hosts with two disks each. With a host down, four seats are left, and a
// store falls back to a code that needs only three of them.
func ExampleRoster() {
	roster := plan.Roster{{Zone: "a"}, {Zone: "a"}, {Zone: "b"}, {Zone: "b"}, {Zone: "c"}, {Zone: "c"}}
	goal := plan.Goal{P: 0.99, ZoneP: 0.999}
	pl, err := roster.Choose(goal)
	if err != nil {
		log.Fatal(err)
	}
	survives := roster.Survives(pl)
	fmt.Printf("any %d of %d pieces, or %d with a host down\n", pl.M, pl.N, roster.Fallback(pl))
	fmt.Printf("hosts that may fail: %d for reads, %d for writes\n", survives.ReadZones, survives.WriteZones)
	fmt.Printf("an operation fails with probability %.2g\n", roster.Predict(pl, goal).Unavailability)
	fmt.Printf("a thief needs %d hosts\n", roster.Secrecy(pl, goal).Zones)
	// Output:
	// any 4 of 6 pieces, or 3 with a host down
	// hosts that may fail: 1 for reads, 1 for writes
	// an operation fails with probability 0.00014
	// a thief needs 2 hosts
}
