package plan

import (
	"fmt"
	"math"
	"slices"

	"github.com/strew/strew/internal/base/prob"
)

// An Outage says that these members were down, and no others, for a share of
// the time.
type Outage struct {
	Down  []int // indexes into the Roster; any other number is ignored
	Share float64
}

// Replay returns what the plan would have delivered through the outages,
// averaged over placements, where reads is the share of operations that read.
// For the rest of the time every member was up. RepairProbability is that of
// independent nodes, each down as often as the worst member was.
//
// The figures are exact unless capacities differ within a zone, or more than
// about ten zones differ in size or capacity.
func (r Roster) Replay(pl Plan, outages []Outage, reads float64) Prediction {
	replicas, seats := newExposure(r, draw{count: pl.Replicas}), newExposure(r, draw{pl.N, true})
	ack := r.layout().ack(pl)
	var sum Prediction
	downtime := make([]float64, len(r))
	for _, outage := range outages {
		down := slices.Compact(slices.Sorted(slices.Values(outage.Down)))
		down = slices.DeleteFunc(down, func(member int) bool { return member < 0 || member >= len(r) })
		for _, member := range down {
			downtime[member] += outage.Share
		}
		// Given who is down, the replicas and the holders are independent.
		reading, writing := replicas.short(pl.ReadQuorum, down), replicas.short(pl.WriteQuorum(), down)
		holders, storing := seats.short(pl.Need(), down), writing
		if len(r)-len(down) < ack {
			storing = figure{value: 1}
		}
		sum.ReadUnavailability += outage.Share * prob.Either(reading.value, holders.value)
		sum.WriteUnavailability += outage.Share * storing.value
		sum.PiecesUnavailability += outage.Share * seats.short(pl.M, down).value
		sum.KeyUnavailability += outage.Share * seats.short(pl.Threshold, down).value
		sum.RecordUnavailability += outage.Share * weigh(reading.value, writing.value, reads)
		sum.Error += outage.Share * weigh(reading.within+holders.within, storing.within, reads)
	}
	sum.Unavailability = weigh(sum.ReadUnavailability, sum.WriteUnavailability, reads)
	// R(p) is defined strictly between 0 and 1.
	worst := min(max(slices.Max(append(downtime, 0)), negligible), 1-negligible)
	sum.RepairProbability = pl.repairProbability(1 - worst)
	return sum
}

const (
	// maxReplaySplits is lower than maxSplits because every outage pays for them.
	// Ten unequal zones have up to 252.
	maxReplaySplits = 256
	// An estimate draws this many keys in all, but no fewer than minReplayDraws for each member.
	replayKeys     = 1 << 19
	minReplayDraws = 1 << 10
)

// A figure is a probability and its error.
type figure struct{ value, within float64 }

// An exposure says how one draw fares while given members are down.
type exposure struct {
	*placement
	draw    draw
	zoneOf  []int
	classOf []int // by zone
	exact   bool

	tables map[string]table // if exact: by how many members are down in the zones of each class
	draws  int              // otherwise: the size of the sample
	drawn  [][]int32        // and for each member the draws that took it
}

func newExposure(r Roster, d draw) *exposure {
	d.count = min(d.count, len(r))
	e := &exposure{placement: newPlacement(r), draw: d, exact: true, tables: map[string]table{}}
	e.zoneOf, _ = r.zoneIndexes()
	if d.byCapacity && d.count > 0 && d.count < len(r) {
		// Zones do not fail alike here, so a class must be alike in capacity.
		odds, s := e.odds(d), e.spread(d.count)
		for _, members := range e.members {
			differs := slices.ContainsFunc(members, func(member int) bool { return odds[member] != odds[members[0]] })
			e.exact = e.exact && (!differs || len(members) <= s.rounds)
		}
		e.classify(func(zone int) float64 { return odds[e.members[zone][0]] })
	}
	e.exact = e.exact && len(e.list(d)) <= maxReplaySplits
	e.classOf = make([]int, len(e.layout))
	for class, zones := range e.classes {
		for _, zone := range zones {
			e.classOf[zone] = class
		}
	}
	return e
}

// short returns the probability that fewer than k of the drawn nodes are up.
func (e *exposure) short(k int, down []int) figure {
	switch {
	case k == 0 || e.draw.count-len(down) >= k:
		return figure{}
	case len(e.zoneOf)-len(down) < k:
		return figure{value: 1}
	case e.exact:
		return figure{value: e.table(down).below(0, k)}
	}
	return e.estimate(k, down)
}

func (e *exposure) table(down []int) table {
	downIn := map[int]int{}
	for _, member := range down {
		downIn[e.zoneOf[member]]++
	}
	var pattern [][2]int
	for zone, count := range downIn {
		pattern = append(pattern, [2]int{e.classOf[zone], count})
	}
	slices.SortFunc(pattern, func(a, b [2]int) int { return slices.Compare(a[:], b[:]) })
	key := fmt.Sprint(pattern)
	if _, ok := e.tables[key]; !ok {
		z := newZonedNodes(fleet{placement: e.placement}, false, func(zone int) []float64 {
			up := make([]float64, e.layout[zone]+1)
			up[e.layout[zone]-downIn[zone]] = 1
			return up
		})
		e.tables[key] = z.joint(draw{}, e.draw, e.draw.count).table
	}
	return e.tables[key]
}

func (e *exposure) estimate(k int, down []int) figure {
	if e.drawn == nil {
		e.drawSample()
	}
	lost, short := make([]int16, e.draws), 0.0
	for _, member := range down {
		for _, i := range e.drawn[member] {
			lost[i]++
			if int(lost[i]) == e.draw.count-k+1 {
				short++
			}
		}
	}
	draws := float64(e.draws)
	// The 1 stands for what is too rare to have been drawn.
	return figure{short / draws, standardErrors * math.Sqrt(1+short*(1-short/draws)) / draws}
}

func (e *exposure) drawSample() {
	e.draws = max(replayKeys/len(e.zoneOf), minReplayDraws)
	e.drawn = make([][]int32, len(e.zoneOf))
	next := e.sampler(e.draw)
	for i := range int32(e.draws) {
		for _, members := range next() {
			for _, member := range members {
				e.drawn[member] = append(e.drawn[member], i)
			}
		}
	}
}
