package plan_test

import (
	"cmp"
	"errors"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

func randomPlan(random *rand.Rand, nodes int) plan.Plan {
	pl := plan.Plan{Scheme: plan.Replicate, Replicas: 1 + random.IntN(min(nodes, 9))}
	pl.ReadQuorum = 1 + random.IntN((pl.Replicas+1)/2)
	if random.IntN(6) > 0 {
		pl.Scheme, pl.Design, pl.N = plan.Share, repair.Subsets, 1+random.IntN(min(nodes, 12))
		pl.Threshold = 1 + random.IntN(min(pl.N, 3))
		if random.IntN(5) > 0 {
			pl.Scheme, pl.M = plan.Disperse, 1+random.IntN(pl.N)
		}
	}
	return pl
}

// byDefinition sums over the number of nodes that are up.
func byDefinition(pl plan.Plan, nodes int, p float64) (read, write float64) {
	for up := 0; up <= nodes; up++ {
		short := func(k, drawn int) (sum float64) {
			for i := range k {
				sum += prob.Hypergeometric(i, drawn, up, nodes)
			}
			return sum
		}
		chance := prob.Exactly(up, nodes, p)
		read += chance * prob.Either(short(pl.ReadQuorum, pl.Replicas), short(pl.Need(), pl.N))
		if up < pl.Ack() {
			write += chance
		} else {
			write += chance * short(pl.WriteQuorum(), pl.Replicas)
		}
	}
	return read, write
}

func TestPredictAgainstTheDefinition(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 300 {
		nodes := 1 + random.IntN([]int{8, 30, 1000}[random.IntN(3)])
		pl, p := randomPlan(random, nodes), []float64{0.1, 0.5, 0.9, 0.99, 0.999999}[random.IntN(5)]
		got := plan.Predict(pl, nodes, p, 0.9)
		if read, write := byDefinition(pl, nodes, p); !near(got.ReadUnavailability, read) || !near(got.WriteUnavailability, write) {
			t.Fatalf("%+v on %d nodes at %v: got %+v, want %v and %v", pl, nodes, p, got, read, write)
		}
	}
}

// everyPlan lists the plans of the disperse scheme with the default threshold.
func everyPlan(nodes int) (all []plan.Plan) {
	for n := 1; n <= nodes; n++ {
		for m := 1; m <= n; m++ {
			threshold := min(3, max(2, m))
			if nodes < 3 {
				threshold = 1
			}
			for g := 1; g <= min(nodes, 9) && threshold <= n; g++ {
				for r := 1; 2*(g+1-r) > g; r++ {
					all = append(all, plan.Plan{Scheme: plan.Disperse, M: m, N: n, Threshold: threshold, Design: repair.Subsets, Replicas: g, ReadQuorum: r})
				}
			}
		}
	}
	return all
}

func TestChooseWithATargetAgainstEveryPlan(t *testing.T) {
	random, reached := rand.New(rand.NewPCG(2, 2)), 0
	const trials = 60
	for range trials {
		nodes, reads := 1+random.IntN(10), float64(random.IntN(11))/10
		goal := plan.Goal{P: 1 - math.Pow(10, -0.3-2*random.Float64()), Reads: &reads, Target: 1 - math.Pow(10, -1-4*random.Float64())}
		u, least := map[plan.Plan]float64{}, 1.0
		good := slices.DeleteFunc(everyPlan(nodes), func(pl plan.Plan) bool {
			read, write := byDefinition(pl, nodes, goal.P)
			u[pl] = reads*read + (1-reads)*write
			least = min(least, u[pl])
			return u[pl] > 1-goal.Target
		})
		got, err := plan.Choose(nodes, goal)
		if len(good) == 0 {
			checkRemedies(t, nodes, goal, least, err)
			continue
		}
		reached++
		want := slices.MinFunc(good, func(a, b plan.Plan) int {
			return cmp.Or(a.N*b.M-b.N*a.M, a.N+a.Replicas-b.N-b.Replicas, cmp.Compare(u[a], u[b]))
		})
		got.Design = repair.Subsets
		if err != nil || got.Overhead() != want.Overhead() || got.N+got.Replicas != want.N+want.Replicas || !near(u[got], u[want]) {
			t.Fatalf("%d nodes, %+v, f = %v: got %+v, %v; want %+v", nodes, goal, reads, got, err, want)
		}
	}
	if reached < 10 || reached > trials-10 {
		t.Errorf("%d of %d targets were reached, which tries one side too little", reached, trials)
	}
}

func checkRemedies(t *testing.T, nodes int, goal plan.Goal, least float64, err error) {
	t.Helper()
	var e *plan.UnreachableError
	if !errors.As(err, &e) || !near(e.Unavailability, least) {
		t.Fatalf("%d nodes, %+v: got %v; the best plan has %v", nodes, goal, err, least)
	}
	reaches := func(nodes int, p float64, limit int) bool {
		g := goal
		g.P, g.MaxPieces, g.MaxReplicas = p, limit, limit
		_, err := plan.Choose(nodes, g)
		return err == nil
	}
	if !reaches(nodes, e.P, 0) || reaches(nodes, 1-(1-e.P)*1.11, 0) {
		t.Errorf("%d nodes, %+v: p = %v is not the least", nodes, goal, e.P)
	}
	if e.Nodes != 0 && (!reaches(e.Nodes, goal.P, e.Limit) || (e.Limit == 0 && reaches(e.Nodes-1, goal.P, 0))) {
		t.Errorf("%d nodes, %+v: %d nodes are not the fewest", nodes, goal, e.Nodes)
	}
}

func TestChooseWithoutATargetAgainstEveryPlan(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	for range 100 {
		nodes, p, reads := 1+random.IntN(14), 0.4+0.599*random.Float64(), random.Float64()
		seats := func(pl plan.Plan) float64 { return prob.Fewer(pl.Need(), pl.N, p) }
		record := func(pl plan.Plan) float64 {
			return reads*prob.Fewer(pl.ReadQuorum, pl.Replicas, p) + (1-reads)*prob.Fewer(pl.WriteQuorum(), pl.Replicas, p)
		}
		size := func(pl plan.Plan) int {
			if prob.Less(seats(pl), record(pl)) {
				return math.MaxInt
			}
			return pl.Replicas
		}
		lean := slices.DeleteFunc(everyPlan(nodes), func(pl plan.Plan) bool { return 2*pl.N > 3*pl.M })
		if nodes == 2 {
			lean = []plan.Plan{dispersed(1, 2, 1, 2, 1)} // they mirror
		}
		want := slices.MinFunc(lean, func(a, b plan.Plan) int {
			return cmp.Or(cmp.Compare(seats(a), seats(b)), cmp.Compare(size(a), size(b)), cmp.Compare(record(a), record(b)))
		})
		got, err := plan.Choose(nodes, plan.Goal{P: p, Reads: &reads})
		if want.Design = got.Design; err != nil || got != want {
			t.Fatalf("%d nodes, p = %v, f = %v: got %+v, %v; want %+v", nodes, p, reads, got, err, want)
		}
	}
}

// placements follows the rule for zones that never fail through every choice that it can make,
// and returns the probability of each set of nodes.
func placements(zones []uint, drawn int) map[uint]float64 {
	sets := map[uint]float64{}
	var draw func(set, visited uint, chance float64)
	draw = func(set, visited uint, chance float64) {
		if bits.OnesCount(set) == drawn {
			sets[set] += chance
			return
		}
		open := slices.DeleteFunc(slices.Clone(zones), func(zone uint) bool { return zone&visited != 0 || zone&^set == 0 })
		if len(open) == 0 {
			draw(set, 0, chance)
		}
		for _, zone := range open {
			for left := zone &^ set; left != 0; left &= left - 1 {
				draw(set|left&-left, visited|zone, chance/float64(len(open)*bits.OnesCount(zone&^set)))
			}
		}
	}
	draw(0, 0, 1)
	return sets
}

func TestInventoryAgainstEveryPlacementAndPattern(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 4))
	for range 150 {
		nodes, named, zoneP := make([]plan.Node, 1+random.IntN(7)), random.IntN(4), 1.0
		zones := make([]uint, named+1)
		if named > 0 {
			zoneP = []float64{1, 0.9, 0.9999}[random.IntN(3)]
		}
		for i := range nodes {
			zone := random.IntN(len(zones))
			zones[zone] |= 1 << i
			nodes[i].P = 1 - math.Pow(10, -0.1-3*random.Float64())
			if named > 0 {
				nodes[i].Zone = string(rune('a' + zone))
			}
		}
		zones = slices.DeleteFunc(zones, func(zone uint) bool { return zone == 0 })
		pl := randomPlan(random, len(nodes))
		replicas, holders := placements(zones, pl.Replicas), placements(zones, pl.N)
		ack := pl.Ack()
		if zoneP < 1 {
			orders := realOrders(zones)
			replicas, holders = orders.chances(pl.Replicas), orders.chances(pl.N)
			_, ack = orders.fallback(zones, pl)
		}

		var read, write float64
		readsSurvive, writesSurvive := len(zones), len(zones)
		for up := range uint(1) << len(nodes) {
			short := func(k int, sets map[uint]float64) (sum float64) {
				for set, chance := range sets {
					if bits.OnesCount(set&up) < k {
						sum += chance
					}
				}
				return sum
			}
			readFails, writeFails := prob.Either(short(pl.ReadQuorum, replicas), short(pl.Need(), holders)), short(pl.WriteQuorum(), replicas)
			if bits.OnesCount(up) < ack {
				writeFails = 1
			}
			chance, zonesDown, onlyZones := patternChance(nodes, zones, zoneP, up)
			read, write = read+chance*readFails, write+chance*writeFails
			if onlyZones && readFails > 0 {
				readsSurvive = min(readsSurvive, zonesDown-1)
			}
			if onlyZones && writeFails > 0 {
				writesSurvive = min(writesSurvive, zonesDown-1)
			}
		}

		inventory, err := plan.NewInventory(nodes, zoneP)
		if err != nil {
			t.Fatal(err)
		}
		got, err := inventory.Predict(pl, 0.9)
		if err != nil || !near(got.ReadUnavailability, read) || !near(got.WriteUnavailability, write) {
			t.Fatalf("%+v on %v at %v: got %+v, %v; want %v and %v", pl, nodes, zoneP, got, err, read, write)
		}
		if reads, writes := inventory.ZonesSurvived(pl); reads != readsSurvive || writes != writesSurvive {
			t.Fatalf("%+v on %v survives %d and %d zones, not %d and %d", pl, nodes, readsSurvive, writesSurvive, reads, writes)
		}
	}
}

// patternChance returns the probability that just those nodes are up, how many
// zones have none up, and whether every other zone has all up.
func patternChance(nodes []plan.Node, zones []uint, zoneP float64, up uint) (chance float64, zonesDown int, onlyZones bool) {
	chance, onlyZones = 1, true
	for _, zone := range zones {
		inZone := zoneP
		for i, node := range nodes {
			if (zone&up)>>i&1 == 1 {
				inZone *= node.P
			} else if zone>>i&1 == 1 {
				inZone *= 1 - node.P
			}
		}
		if zone&up == 0 {
			inZone += 1 - zoneP
			zonesDown++
		} else if zone&up != zone {
			onlyZones = false
		}
		chance *= inZone
	}
	return chance, zonesDown, onlyZones
}

// The oracle is the chain over every pattern of lost disks, run for one year.
func TestYearlyLossAgainstTheMarkovChain(t *testing.T) {
	const failureRate, repairTime = 0.3, 48 * time.Hour
	failures, repairs := -math.Log(1-failureRate), float64(plan.Year)/float64(repairTime)
	random := rand.New(rand.NewPCG(5, 5))
	for range 30 {
		nodes := 1 + random.IntN(5)
		pl, all := randomPlan(random, nodes), 1<<nodes-1
		want := 0.0
		for holders, chance := range placements([]uint{uint(all)}, pl.N) {
			rates := mat.NewDense(all+2, all+2, nil) // the last state is loss
			for whole := range all + 1 {
				for disk := range nodes {
					next, rate := whole^1<<disk, repairs
					if next < whole {
						rate = failures
					}
					if bits.OnesCount(uint(next)&holders) < pl.Need() || bits.OnesCount(uint(next)&(1<<pl.Replicas-1)) < pl.ReadQuorum {
						next = all + 1
					}
					rates.Set(whole, next, rates.At(whole, next)+rate)
					rates.Set(whole, whole, rates.At(whole, whole)-rate)
				}
			}
			var year mat.Dense
			year.Exp(rates)
			want += chance * year.At(all, all+1)
		}
		got, err := plan.YearlyLoss(pl, nodes, failureRate, repairTime)
		if err != nil || got < want*(1-1e-6) || got > want*1.03 {
			t.Errorf("%+v on %d nodes: got %v, %v; the chain gives %v", pl, nodes, got, err, want)
		}
	}
}
