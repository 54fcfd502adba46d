package plan

import "strconv"

// maxZonedNodes is the most nodes in zones that a plan is chosen for. The work
// grows with the square of a zone's size.
const maxZonedNodes = 10_000

// A Member is one node of a Roster.
type Member struct {
	// Zone is what the node fails with. If any member names a zone, one that
	// names none is a zone of its own.
	Zone string
	// Capacity sets the node's share of the seats. 0 is the mean of the others.
	Capacity int64
}

// A Roster is the nodes of a cluster. A node is up when its zone is, with the
// goal's ZoneP, and it is itself, with the goal's P.
//
// If no member names a zone, every method gives what the function of the same
// name gives for that many equal nodes. A plan given to a method must be valid
// on that many nodes.
type Roster []Member

// EvenRoster returns that many equal nodes, dealt in turn to zones named zone1,
// zone2 and so on. With 0 zones they name none.
func EvenRoster(nodes, zones int) Roster {
	r := make(Roster, max(nodes, 0))
	if zones > 0 {
		for i := range r {
			r[i].Zone = "zone" + strconv.Itoa(i%zones+1)
		}
	}
	return r
}

// Zones returns the number of zones, which is 0 if no member names one.
func (r Roster) Zones() int { return len(r.layout()) }

// Choose is the function Choose for these nodes.
func (r Roster) Choose(goal Goal) (Plan, error) {
	plans, err := r.Rank(goal, 1)
	if err != nil {
		return Plan{}, err
	}
	return plans[0], nil
}

// Rank is the function Rank for these nodes.
func (r Roster) Rank(goal Goal, count int) ([]Plan, error) {
	if !r.namesZones() {
		return Rank(len(r), goal, count)
	}
	if len(r) > maxZonedNodes {
		return nil, invalid("plans with zones are made for up to %d nodes, not %d", maxZonedNodes, len(r))
	}
	if err := goal.Validate(); err != nil {
		return nil, err
	}
	return r.fleet(goal).rank(r, goal, count)
}

// Predict is the function Predict for these nodes, with the availabilities and
// the share of reads of the goal. Writes count the fallback. RepairProbability is
// that of independent nodes, each up as often as a node and its zone both are.
//
// The figures are exact for any capacities and any number of zones of one size,
// and for up to eight sizes of zone unless the plan is very large. Beyond that
// they may be estimates, with an Error.
func (r Roster) Predict(pl Plan, goal Goal) Prediction {
	if !r.namesZones() {
		return Predict(pl, len(r), goal.NodeAvailability(), goal.ReadShare())
	}
	return r.fleet(goal).model().predict(pl, goal.ReadShare())
}

// Fallback returns m′, the m with which a store disperses a version when a
// failed zone leaves too few seats for the plan. It is 0 if there is none.
func (r Roster) Fallback(pl Plan) int { return r.layout().fallback(pl) }

// A Survival says how many nodes, or else how many whole zones, may fail,
// whichever they are and however an object is placed.
type Survival struct {
	ReadNodes, WriteNodes int
	ReadZones, WriteZones int // 0 without zones
}

// Survives returns what reads and writes survive. Writes count the fallback.
func (r Roster) Survives(pl Plan) Survival {
	zones := r.layout()
	if len(zones) == 0 {
		return Survival{ReadNodes: pl.ReadsSurvive(), WriteNodes: pl.WritesSurvive(len(r))}
	}
	return zones.survives(pl, zones.ack(pl))
}

// zoneIndexes numbers the zones in the order of their first members. If no
// member names one, all are in zone 0.
func (r Roster) zoneIndexes() (zoneOf []int, sizes layout) {
	zoneOf = make([]int, len(r))
	if !r.namesZones() {
		return zoneOf, layout{len(r)}
	}
	index := map[string]int{}
	for i, member := range r {
		zone, known := index[member.Zone]
		if !known || member.Zone == "" {
			zone = len(sizes)
			index[member.Zone] = zone
			sizes = append(sizes, 0)
		}
		zoneOf[i] = zone
		sizes[zone]++
	}
	return zoneOf, sizes
}

func (r Roster) namesZones() bool {
	for _, member := range r {
		if member.Zone != "" {
			return true
		}
	}
	return false
}

// layout is nil if no member names a zone.
func (r Roster) layout() layout {
	if !r.namesZones() {
		return nil
	}
	_, sizes := r.zoneIndexes()
	return sizes
}
