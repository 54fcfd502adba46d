package repair_test

import (
	"crypto/rand"
	"crypto/subtle"
	"fmt"
	"log"
	"slices"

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

func ExampleResharing() {
	from, _ := repair.NewSharing("affine:3", 12, 2)
	to, _ := repair.NewSharing("projective:2", 7, 2)
	old, _ := from.Deal([]byte("the key"), rand.Reader)

	// Seats 4 and 9 are left, and pass the secret on to a smaller design.
	resharing, err := repair.NewResharing(from, to, []repair.SeatPoints{
		{Seat: 4, Points: from.Block(4)},
		{Seat: 9, Points: from.Block(9)},
	})
	if err != nil {
		log.Fatal(err)
	}
	next := map[repair.Point][]byte{}
	for _, contributor := range resharing.Contributors() {
		own := map[repair.Point][]byte{}
		for _, point := range contributor.Points {
			own[point] = old[point]
		}
		contribution, err := resharing.Contribute(contributor.Seat, own, rand.Reader)
		if err != nil {
			log.Fatal(err)
		}

		// Each new holder adds up what it gets for its own block. These are two of them.
		for _, point := range union(to.Block(0), to.Block(1)) {
			if next[point] == nil {
				next[point] = make([]byte, len(contribution.Subshares[point]))
			}
			subtle.XORBytes(next[point], next[point], contribution.Subshares[point])
		}
	}
	secret, err := to.Reconstruct(next)
	fmt.Println(string(secret), err)
	// Output: the key <nil>
}

func union(a, b []repair.Point) []repair.Point {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}
