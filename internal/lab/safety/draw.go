package safety

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

func upTo(rng *rand.Rand, limit time.Duration) time.Duration {
	return time.Duration(rng.Int64N(int64(limit) + 1))
}

// logUniform draws so that each order of magnitude is as likely as the next.
func logUniform[N ~int | ~int64](rng *rand.Rand, low, high N) N {
	return N(float64(low) * math.Pow(float64(high)/float64(low), rng.Float64()))
}

func oneIn(rng *rand.Rand, n int) bool { return rng.IntN(n) == 0 }

func oneOf[T any](rng *rand.Rand, list []T) T { return list[rng.IntN(len(list))] }

// scrubTime is ample for a node to reread its data, at the pace that Upkeep sets.
const scrubTime = 2500 * time.Millisecond

// Upkeep returns times so short that collection, the dropping of tombstones and
// the moving of seats race the clients.
func Upkeep(seed uint64) rig.Upkeep {
	rng := stream(seed, upkeepStream, 0)
	draw := func(low, high time.Duration) time.Duration {
		return logUniform(rng, low, high).Round(time.Millisecond)
	}
	return rig.Upkeep{
		Lease: draw(500*time.Millisecond, 4*time.Second), Grace: draw(300*time.Millisecond, 2*time.Second),
		Away: draw(100*time.Millisecond, 3*time.Second), Sweep: time.Second, ScrubRest: 1500 * time.Millisecond,
	}
}

// Spec draws a cluster of 3 to 8 nodes, with any scheme and a plan that survives
// the loss of a node.
func Spec(seed uint64) rig.Spec {
	rng := stream(seed, specStream, 0)
	spec := rig.Spec{Nodes: 3 + rng.IntN(6), Upkeep: Upkeep(seed), Bundles: drawFeatures(seed).bundles}
	if oneIn(rng, 4) {
		for i := range 2 + rng.IntN(2) {
			spec.Zones = append(spec.Zones, cluster.Zone(fmt.Sprint("zone", i+1)))
		}
	}
	scheme := oneOf(rng, []plan.Scheme{plan.Disperse, plan.Disperse, plan.Share, plan.Replicate})
	spec.Goal, _ = drawGoal(rng, scheme, spec.Nodes)
	// Few of the clusters above have a plan with a fallback.
	if scheme == plan.Disperse && spec.Nodes >= minFallbackNodes && oneIn(rng, 3) {
		spec.Zones = []cluster.Zone{"zone1", "zone2", "zone3"}
		spec.Goal = drawGoalWithFallback(rng, plan.EvenRoster(spec.Nodes, len(spec.Zones)))
	}
	return spec
}

// minFallbackNodes is the fewest nodes in three zones for which drawGoal has a plan with a fallback.
const minFallbackNodes = 5

func drawGoalWithFallback(rng *rand.Rand, roster plan.Roster) plan.Goal {
	for {
		if goal, pl := drawGoal(rng, plan.Disperse, len(roster)); roster.Fallback(pl) != 0 {
			return goal
		}
	}
}

// drawGoal pins a plan for so many nodes. Given three or more, it survives the loss of one.
func drawGoal(rng *rand.Rand, scheme plan.Scheme, nodes int) (plan.Goal, plan.Plan) {
	const maxSeats, maxReplicas = 8, 7
	for {
		goal := plan.Goal{Scheme: scheme, Replicas: min(nodes, 2+rng.IntN(maxReplicas-1))}
		goal.ReadQuorum = (goal.Replicas + 1) / 2
		if oneIn(rng, 3) {
			goal.ReadQuorum = 1 + rng.IntN(goal.ReadQuorum)
		}
		if scheme != plan.Replicate {
			goal.N = min(nodes, 3+rng.IntN(maxSeats-2))
			need := max(1, goal.N-1-rng.IntN(4))
			goal.Threshold = min(need, 2+rng.IntN(2))
			if scheme == plan.Disperse {
				goal.M = need
			}
		}
		if pl, err := plan.Choose(nodes, goal); err == nil && (nodes < 3 || survives(pl, nodes) > 0) {
			return goal, pl
		}
	}
}
