package quorum_test

import (
	"fmt"
	"log"

	"github.com/strew/strew/quorum"
)

// The more of the operations read, the smaller the best read quorum is.
func ExampleBestReadQuorum() {
	const g, p = 7, 0.8
	for _, reads := range []float64{0.5, 0.99} {
		r := quorum.BestReadQuorum(g, p, reads)
		fmt.Printf("%v reads: r = %d, w = %d, unavailability %.4f\n", reads, r, quorum.WriteQuorum(g, r), quorum.Unavailability(g, r, p, reads))
	}
	// Output:
	// 0.5 reads: r = 4, w = 4, unavailability 0.0333
	// 0.99 reads: r = 2, w = 6, unavailability 0.0046
}

// A few good nodes, or many poor ones?
func ExampleProblem_Cheapest() {
	problem := quorum.Problem{Target: 0.9999, Reads: 0.9, Cost: quorum.Odds{A: 0.5}}
	_, best, err := problem.Cheapest(15)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d replicas, each up with probability %.3f, and r = %d\n", best.Replicas, best.P, best.ReadQuorum)
	// Output:
	// 6 replicas, each up with probability 0.965, and r = 3
}
