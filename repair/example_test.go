package repair_test

import (
	"crypto/rand"
	"fmt"
	"log"

	"github.com/strew/strew/repair"
)

func Example() {
	sharing, err := repair.NewSharing("affine:3", 12, 2)
	if err != nil {
		log.Fatal(err)
	}
	subshares, err := sharing.Deal([]byte("the key"), rand.Reader)
	if err != nil {
		log.Fatal(err)
	}

	// Any two seats rebuild the secret.
	held := map[repair.Point][]byte{}
	for _, seat := range []int{4, 9} {
		for _, point := range sharing.Block(seat) {
			held[point] = subshares[point]
		}
	}
	secret, err := sharing.Reconstruct(held)
	fmt.Println(string(secret), err)

	// Seat 0 is lost while seat 3 is down. Who sends it which points?
	fmt.Println(sharing.RepairSet(0, nil, func(seat int) bool { return seat != 3 }))
	// Output:
	// the key <nil>
	// map[4:[1] 5:[2] 6:[0]] true
}

func ExampleDesign_CountRepairSets() {
	design, err := repair.NewDesign("sqs:10", 0, 2)
	if err != nil {
		log.Fatal(err)
	}
	counts := design.CountRepairSets(0)
	fmt.Println(counts.BySize)
	fmt.Printf("R(0.5) = %.4f, E(0.5) = %.2f\n", design.Reliability(0, 0.5).Probability, counts.Expected(0.5))
	// Output:
	// map[2:27 3:396 4:16]
	// R(0.5) = 0.9981, E(0.5) = 57.25
}
