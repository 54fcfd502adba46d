package plan_test

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"math/bits"
	"slices"
	"testing"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// The oracle in this file shares no formula with the planner. It puts every
// order of the nodes through the cluster's own rule, tries every set of live
// nodes against every placement, and adds up in exact arithmetic. A set of nodes
// is a bit mask.

// zoned returns a roster with zones of those sizes, and the set of each zone.
func zoned(sizes ...int) (r plan.Roster, zones []uint) {
	for zone, size := range sizes {
		zones = append(zones, (1<<size-1)<<len(r))
		r = append(r, slices.Repeat(plan.Roster{{Zone: fmt.Sprint("zone", zone)}}, size)...)
	}
	return r, zones
}

func rosterOf(sizes ...int) plan.Roster {
	r, _ := zoned(sizes...)
	return r
}

func factorial(n int) int64 { return new(big.Int).MulRange(1, int64(n)).Int64() }

// orders has at [k][set] the number of orders of the nodes whose first k are that set.
type orders [][]int64

// realOrders ranks the zones' labels in every order. The orders of the nodes
// within a zone are counted and not listed, since the rule cannot tell them apart.
func realOrders(zones []uint) orders {
	var all uint
	for _, zone := range zones {
		all |= zone
	}
	nodes := make([]cluster.Node, bits.OnesCount(all))
	// lowest stands for every set with as many nodes in each zone.
	lowest := func(set uint) (low uint) {
		for _, zone := range zones {
			for range bits.OnesCount(set & zone) {
				low |= zone & -zone
				zone &= zone - 1
			}
		}
		return low
	}
	labelOrders := make([]int64, all+1)
	var extend func(ranking cluster.Ranking, used uint)
	extend = func(ranking cluster.Ranking, used uint) {
		for z, zone := range zones {
			if left := zone &^ used; left != 0 {
				i := bits.TrailingZeros(left)
				nodes[i] = cluster.Node{Name: cluster.NodeName(rune('a' + i)), Zone: cluster.Zone(rune('a' + z))}
				extend(append(ranking, &nodes[i]), used|1<<i)
			}
		}
		if used == all {
			var set uint
			labelOrders[set]++
			for _, name := range ranking.First(len(nodes)) {
				set |= 1 << (name[0] - 'a')
				labelOrders[set]++
			}
		}
	}
	extend(nil, 0)
	o := make(orders, len(nodes)+1)
	for k := range o {
		o[k] = make([]int64, all+1)
	}
	for set := range all + 1 {
		count := labelOrders[lowest(set)]
		for _, zone := range zones {
			count *= factorial(bits.OnesCount(zone&set)) * factorial(bits.OnesCount(zone&^set))
		}
		o[bits.OnesCount(set)][set] = count
	}
	return o
}

func (o orders) chances(drawn int) map[uint]float64 {
	sets := map[uint]float64{}
	for set, count := range o[drawn] {
		if count > 0 {
			sets[uint(set)] = float64(count) / float64(factorial(len(o)-1))
		}
	}
	return sets
}

// outlast reports whether k of the drawn nodes are left in every placement, whichever zone is down.
func (o orders) outlast(zones []uint, k, drawn int) bool {
	for set, count := range o[drawn] {
		for _, zone := range zones {
			if count > 0 && bits.OnesCount(uint(set)&^zone) < k {
				return false
			}
		}
	}
	return true
}

// fallback finds m′ from its purpose, and returns it with the live nodes that a write takes. With any
// zone down, a store should write one seat more than a read needs. So the oracle lowers m until the
// seats that are left do for that. If none does, it takes the lowest for which other live nodes can
// stand in. An m below τ would gain nothing, and one whose store takes all n seats is no fallback.
func (o orders) fallback(zones []uint, pl plan.Plan) (m, ack int) {
	m, ack = 0, pl.Ack()
	if pl.Scheme != plan.Disperse {
		return m, ack
	}
	for tried := pl; !o.outlast(zones, tried.Need()+1, pl.N) && tried.M > pl.Threshold; {
		tried.M--
		if seats := tried.Need() + 1; seats < pl.N && o.outlast(zones, seats, len(o)-1) {
			m, ack = tried.M, seats
		}
	}
	return m, ack
}

type oracle struct {
	zones  []uint
	orders orders
	nodes  int
	enough [][][]int64 // [drawn][up][k]: the orders in which k or more of the drawn nodes are up

	reads   *big.Rat
	weights []*big.Int // of each set of live nodes
	whole   *big.Int   // their sum, times the pairs of orders
}

func newOracle(zones []uint) oracle {
	o := oracle{zones: zones, orders: realOrders(zones)}
	o.nodes = len(o.orders) - 1
	for _, sets := range o.orders {
		byUp := make([][]int64, len(sets))
		for up := range byUp {
			byUp[up] = make([]int64, o.nodes+2)
		}
		for set, count := range sets {
			for up := 0; up < len(byUp) && count > 0; up++ {
				for k := range bits.OnesCount(uint(set&up)) + 1 {
					byUp[up][k] += count
				}
			}
		}
		o.enough = append(o.enough, byUp)
	}
	return o
}

func exact(x float64) *big.Rat {
	r, _ := new(big.Rat).SetString(fmt.Sprint(x))
	return r
}

// under weighs every state of the zones and the nodes.
func (o oracle) under(p, zoneP, reads float64) oracle {
	weigh := func(p *big.Rat, up, of int) *big.Int {
		down := new(big.Int).Sub(p.Denom(), p.Num())
		down.Exp(down, big.NewInt(int64(of-up)), nil)
		return down.Mul(down, new(big.Int).Exp(p.Num(), big.NewInt(int64(up)), nil))
	}
	o.reads, o.weights, o.whole = exact(reads), make([]*big.Int, 1<<o.nodes), new(big.Int)
	ofNodes := make([]*big.Int, len(o.weights))
	for set := range o.weights {
		o.weights[set], ofNodes[set] = new(big.Int), weigh(exact(p), bits.OnesCount(uint(set)), o.nodes)
	}
	for zonesUp := range uint(1) << len(o.zones) {
		var powered uint
		for z, zone := range o.zones {
			powered |= zone * (zonesUp >> z & 1)
		}
		ofZones := weigh(exact(zoneP), bits.OnesCount(zonesUp), len(o.zones))
		for set, weight := range ofNodes {
			weight = new(big.Int).Mul(weight, ofZones)
			o.weights[uint(set)&powered].Add(o.weights[uint(set)&powered], weight)
			o.whole.Add(o.whole, weight)
		}
	}
	o.whole.Mul(o.whole, big.NewInt(o.pairs()))
	return o
}

func (o oracle) pairs() int64 { return factorial(o.nodes) * factorial(o.nodes) }

// failing counts the pairs of orders with fewer than j of a nodes up, or fewer than k of b.
func (o oracle) failing(up uint, j, a, k, b int) int64 {
	return o.pairs() - o.enough[a][up][j]*o.enough[b][up][k]
}

func (o oracle) fails(j, a, k, b int) *big.Rat {
	var sum, term, count big.Int
	for up, weight := range o.weights {
		sum.Add(&sum, term.Mul(weight, count.SetInt64(o.failing(uint(up), j, a, k, b))))
	}
	return new(big.Rat).SetFrac(&sum, o.whole)
}

func (o oracle) mix(read, write *big.Rat) *big.Rat {
	u := new(big.Rat).Sub(read, write)
	return u.Add(u.Mul(u, o.reads), write)
}

func (o oracle) seats(pl plan.Plan) *big.Rat { return o.fails(0, 0, pl.Need(), pl.N) }

func (o oracle) record(pl plan.Plan) *big.Rat {
	return o.mix(o.fails(pl.ReadQuorum, pl.Replicas, 0, 0), o.fails(pl.WriteQuorum(), pl.Replicas, 0, 0))
}

func (o oracle) figures(pl plan.Plan) (read, write *big.Rat) {
	_, ack := o.orders.fallback(o.zones, pl)
	return o.fails(pl.ReadQuorum, pl.Replicas, pl.Need(), pl.N), o.fails(pl.WriteQuorum(), pl.Replicas, ack, o.nodes)
}

// survived returns how many nodes, and how many zones, may fail with j of a nodes and k of b up.
func (o oracle) survived(j, a, k, b int) (nodes, zones int) {
	nodes, zones = o.nodes, len(o.zones)
	for up := range uint(1) << o.nodes {
		if o.failing(up, j, a, k, b) > 0 {
			nodes = min(nodes, o.nodes-bits.OnesCount(up)-1)
			touched := slices.DeleteFunc(slices.Clone(o.zones), func(zone uint) bool { return zone&^up == 0 })
			zones = min(zones, len(touched)-1)
		}
	}
	return nodes, zones
}

// zonesToRead returns the fewest zones that can hold that many of n seats.
func (o oracle) zonesToRead(threshold, n int) int {
	fewest := len(o.zones)
	for stolen := range uint(1) << o.nodes {
		if o.enough[n][stolen][threshold] > 0 {
			fewest = min(fewest, len(slices.DeleteFunc(slices.Clone(o.zones), func(zone uint) bool { return zone&stolen == 0 })))
		}
	}
	return fewest
}

// withoutTarget follows the rules in docs/planning.md, at the default overhead.
func (o oracle) withoutTarget(zonesUp oracle, zonesFail bool) plan.Plan {
	lean := slices.DeleteFunc(everyPlan(o.nodes), func(pl plan.Plan) bool { return 2*pl.N > 3*pl.M || pl.Replicas > 1 })
	seating := slices.MinFunc(lean, func(a, b plan.Plan) int {
		return cmp.Or(o.seats(a).Cmp(o.seats(b)), a.N*b.M-b.N*a.M, a.N-b.N)
	})
	all := slices.DeleteFunc(everyPlan(o.nodes), func(pl plan.Plan) bool { return pl.M != seating.M || pl.N != seating.N })
	surviving := slices.DeleteFunc(slices.Clone(all), func(pl plan.Plan) bool {
		_, ack := o.orders.fallback(o.zones, pl)
		_, reads := o.survived(pl.ReadQuorum, pl.Replicas, pl.Need(), pl.N)
		_, writes := o.survived(pl.WriteQuorum(), pl.Replicas, ack, o.nodes)
		return reads == 0 || writes == 0
	})
	if zonesFail && len(surviving) > 0 {
		return o.withRecord(surviving)
	}
	pl := o.withRecord(all)
	if _, zones := o.survived(0, 0, pl.Need(), pl.N); zones == 0 && zonesUp.record(pl).Cmp(zonesUp.seats(pl)) > 0 {
		return zonesUp.withRecord(all)
	}
	return pl
}

func (o oracle) withRecord(allowed []plan.Plan) plan.Plan {
	byRecord := func(a, b plan.Plan) int { return o.record(a).Cmp(o.record(b)) }
	var best []plan.Plan
	for g := 1; g <= o.nodes; g++ {
		withG := slices.DeleteFunc(slices.Clone(allowed), func(pl plan.Plan) bool { return pl.Replicas != g })
		if len(withG) == 0 {
			continue
		}
		pl := slices.MinFunc(withG, byRecord)
		if o.record(pl).Cmp(o.seats(pl)) <= 0 {
			return pl
		}
		best = append(best, pl)
	}
	return slices.MinFunc(best, byRecord)
}

func float(r *big.Rat) float64 {
	f, _ := r.Float64()
	return f
}

func TestZonesAgainstTheOracle(t *testing.T) {
	layouts := [][]int{{3, 3}, {4, 1}, {2, 2, 2}, {4, 2, 1}, {1, 1, 1, 1}, {2, 2, 1, 1}, {1, 1, 1, 1, 1}, {2, 1, 1, 1, 1}}
	goals := []plan.Goal{{}, {P: 0.999, ZoneP: 0.97, Reads: new(0.6)}}
	if tier.Thorough() {
		layouts = append(layouts, [][]int{{4, 4}, {3, 3, 3}, {3, 2, 1, 1}, {2, 2, 1, 1, 1}}...)
	}
	if tier.Long() {
		layouts = append(layouts, [][]int{{5, 3}, {3, 3, 2}, {4, 3, 2}, {2, 2, 2, 2}, {3, 3, 2, 1}, {3, 2, 2, 1, 1}}...)
		goals = append(goals, plan.Goal{P: 0.9, ZoneP: 0.9999}, plan.Goal{P: 0.95, ZoneP: 1, Reads: new(0.99)})
	}
	for _, sizes := range layouts {
		t.Run(fmt.Sprint(sizes), func(t *testing.T) {
			r, zones := zoned(sizes...)
			o := newOracle(zones)
			checkWorstCases(t, r, o)
			for _, goal := range goals {
				o := o.under(goal.NodeAvailability(), goal.ZoneAvailability(), goal.ReadShare())
				got, want := must.Have(r.Choose(goal)), o.withoutTarget(o.under(goal.NodeAvailability(), 1, goal.ReadShare()), goal.ZoneAvailability() < 1)
				if shape(got) != shape(want) {
					t.Errorf("%+v: chose %v, want %v", goal, shape(got), shape(want))
				}
				checkTargets(t, r, goal, checkFigures(t, r, goal, o))
			}
		})
	}
}

// It takes more nodes than the figures can be checked for quickly to make m′ exceed τ.
func TestLargerFallbacksAgainstTheOracle(t *testing.T) {
	for _, sizes := range [][]int{{3, 3, 3}, {4, 3, 2}, {2, 2, 2, 2}} {
		r, zones := zoned(sizes...)
		o := realOrders(zones)
		for _, pl := range everyPlan(len(r)) {
			if want, _ := o.fallback(zones, pl); r.Fallback(pl) != want {
				t.Fatalf("%v on %v: fallback %d, want %d", shape(pl), sizes, r.Fallback(pl), want)
			}
		}
	}
}

func checkWorstCases(t *testing.T, r plan.Roster, o oracle) {
	t.Helper()
	for _, pl := range everyPlan(len(r)) {
		m, ack := o.orders.fallback(o.zones, pl)
		var want plan.Survival
		want.ReadNodes, want.ReadZones = o.survived(pl.ReadQuorum, pl.Replicas, pl.Need(), pl.N)
		want.WriteNodes, want.WriteZones = o.survived(pl.WriteQuorum(), pl.Replicas, ack, o.nodes)
		if r.Fallback(pl) != m || r.Survives(pl) != want {
			t.Fatalf("%v: fallback %d and %+v, want %d and %+v", shape(pl), r.Fallback(pl), r.Survives(pl), m, want)
		}
		if pl.Replicas > 1 {
			continue
		}
		zones, raised := o.zonesToRead(pl.Threshold, pl.N), 0
		for threshold := pl.N; threshold > 0 && o.zonesToRead(threshold, pl.N) > zones; threshold-- {
			raised = threshold
		}
		if s := r.Secrecy(pl, plan.Goal{}); s.Zones != zones || s.Threshold != raised || (raised > 0 && s.RaisedZones != o.zonesToRead(raised, pl.N)) {
			t.Fatalf("%v: %+v, want %d zones and a threshold of %d", shape(pl), s, zones, raised)
		}
	}
}

// checkFigures returns every plan's unavailability.
func checkFigures(t *testing.T, r plan.Roster, goal plan.Goal, o oracle) map[plan.Plan]*big.Rat {
	t.Helper()
	all := map[plan.Plan]*big.Rat{}
	for _, pl := range everyPlan(len(r)) {
		read, write := o.figures(pl)
		all[pl] = o.mix(read, write)
		got := r.Predict(pl, goal)
		if !near(got.ReadUnavailability, float(read)) || !near(got.WriteUnavailability, float(write)) || !near(got.Unavailability, float(all[pl])) || got.Error != 0 {
			t.Fatalf("%v, %+v: got %+v, want %v and %v", shape(pl), goal, got, float(read), float(write))
		}
	}
	return all
}

func checkTargets(t *testing.T, r plan.Roster, goal plan.Goal, u map[plan.Plan]*big.Rat) {
	t.Helper()
	targets := []float64{0.9, 0.99, 0.998, 0.9995, 0.9999, 0.99998}
	for i, target := range targets {
		// Every other target comes with a limit on the overhead.
		goal.Target, goal.MaxOverhead = target, dispersal.Overhead{}
		plans := everyPlan(len(r))
		if i%2 == 1 {
			goal.MaxOverhead = dispersal.Overhead{N: 3, M: 2}
			plans = slices.DeleteFunc(plans, func(pl plan.Plan) bool { return 2*pl.N > 3*pl.M })
		}
		least := u[slices.MinFunc(plans, func(a, b plan.Plan) int { return u[a].Cmp(u[b]) })]
		allowed := new(big.Rat).Sub(big.NewRat(1, 1), exact(target))
		plans = slices.DeleteFunc(plans, func(pl plan.Plan) bool { return u[pl].Cmp(allowed) > 0 })
		got, err := r.Choose(goal)
		if len(plans) == 0 {
			if e, ok := errors.AsType[*plan.UnreachableError](err); !ok || !near(e.Unavailability, float(least)) {
				t.Errorf("%+v: got %v, %v; the best plan has %v", goal, shape(got), err, float(least))
			}
			continue
		}
		order := func(a, b plan.Plan) int {
			return cmp.Or(a.N*b.M-b.N*a.M, a.N+a.Replicas-b.N-b.Replicas, u[a].Cmp(u[b]))
		}
		got.Design = repair.Subsets
		if want := slices.MinFunc(plans, order); !slices.Contains(plans, got) || order(got, want) != 0 {
			t.Errorf("%+v: got %v, %v; want %v", goal, shape(got), err, shape(want))
		}
	}
}

func TestReplayAgainstTheOracle(t *testing.T) {
	for _, sizes := range [][]int{{3, 2}, {2, 2, 2}, {3, 2, 1}} {
		r, zones := zoned(sizes...)
		// A history in which every pattern takes its share of the time is the model itself.
		o := newOracle(zones).under(0.9, 0.8, 0.7)
		var outages []plan.Outage
		for up, weight := range o.weights {
			share := float(new(big.Rat).SetFrac(weight, o.whole)) * float64(o.pairs())
			outages = append(outages, plan.Outage{Down: membersOf(uint(len(o.weights) - 1 - up)), Share: share})
		}
		for i, pl := range everyPlan(len(r)) {
			if i%7 != 0 && !tier.Thorough() {
				continue
			}
			got := r.Replay(pl, outages, 0.7)
			read, write := o.figures(pl)
			if !near(got.ReadUnavailability, float(read)) || !near(got.WriteUnavailability, float(write)) || !near(got.Unavailability, float(o.mix(read, write))) ||
				!near(got.RecordUnavailability, float(o.record(pl))) || !near(max(got.PiecesUnavailability, got.KeyUnavailability), float(o.seats(pl))) || got.Error != 0 {
				t.Fatalf("%v on %v: got %+v, want %v and %v", shape(pl), sizes, got, float(read), float(write))
			}
		}
	}
}

func membersOf(set uint) (members []int) {
	for ; set != 0; set &= set - 1 {
		members = append(members, bits.TrailingZeros(set))
	}
	return members
}
