package dispersal_test

import (
	"fmt"
	"log"

	"github.com/strew/strew/dispersal"
)

// Which scheme is best depends on how often the nodes are up.
func ExampleBest() {
	for _, p := range []float64{0.5, 0.99} {
		best, err := dispersal.Best(dispersal.Overhead{N: 3, M: 2}, 10, p)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("p = %v: any %d of %d, with reliability %.6f\n", p, best.M, best.N, dispersal.Reliability(best.M, best.N, p))
	}
	// Output:
	// p = 0.5: any 1 of 1, with reliability 0.500000
	// p = 0.99: any 6 of 9, with reliability 0.999999
}

func ExampleRanges() {
	feasible, err := dispersal.NewFeasible(dispersal.Overhead{N: 3, M: 1}, 11)
	if err != nil {
		log.Fatal(err)
	}
	for _, r := range dispersal.Ranges(feasible.Candidates()) {
		fmt.Printf("%v from p = %.3f to %.3f\n", r.Scheme, r.From, r.To)
	}
	// Output:
	// (1, 3) from p = 0.000 to 0.421
	// (3, 9) from p = 0.421 to 0.700
	// (4, 11) from p = 0.700 to 1.000
}

func ExampleCodec() {
	codec, err := dispersal.NewCodec(2, 4)
	if err != nil {
		log.Fatal(err)
	}
	pieces := [][]byte{[]byte("any two "), []byte("will do."), make([]byte, 8), make([]byte, 8)}
	if err := codec.Encode(pieces); err != nil {
		log.Fatal(err)
	}

	pieces[0], pieces[1] = nil, nil
	if err := codec.Rebuild(pieces, []bool{true, true, false, false}); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s%s\n", pieces[0], pieces[1])
	// Output: any two will do.
}
