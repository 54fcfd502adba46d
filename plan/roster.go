package plan

import (
	"strconv"
	"time"
)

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
	if r.Zones() == 0 {
		return Rank(len(r), goal, count)
	}
	if err := goal.Validate(); err != nil {
		return nil, err
	}
	return r.inventory(goal).Rank(goal, count)
}

// Predict is the function Predict for these nodes, with the availabilities and
// the share of reads of the goal. Writes count the fallback.
func (r Roster) Predict(pl Plan, goal Goal) Prediction {
	if r.Zones() == 0 || withinInventoryLimits(pl.N, pl.Replicas) != nil {
		return Predict(pl, len(r), goal.NodeAvailability(), goal.ReadShare())
	}
	z := newZonedNodes(r.inventory(goal))
	p := predict(pl, z, goal.ReadShare())
	p.WriteUnavailability = z.joint(pl.Replicas, len(r)).below(pl.WriteQuorum(), r.layout().ack(pl))
	p.Unavailability = weigh(p.ReadUnavailability, p.WriteUnavailability, goal.ReadShare())
	return p
}

func (r Roster) inventory(goal Goal) *Inventory {
	inv := &Inventory{named: true, zoneP: goal.ZoneAvailability()}
	for _, size := range r.layout() {
		zone := make([]float64, size)
		for i := range zone {
			zone[i] = goal.NodeAvailability()
		}
		inv.zones = append(inv.zones, zone)
	}
	return inv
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

// Secrecy says how many zones a thief needs to read data, and what it would
// cost to make that more. It is all 0 without zones.
type Secrecy struct {
	// Zones is the fewest zones that can hold τ seats of one object. Under
	// Replicate it is 1.
	Zones     int
	Subshares int // of one secret, on all its seats

	// Threshold is the least τ that takes more zones. If no design for these
	// seats has one, it is 0 and so are the fields below.
	Threshold       int
	RaisedZones     int // Zones with that threshold
	RaisedSubshares int // Subshares with it
	// Raised is the prediction for the same plan with that threshold.
	Raised Prediction
	// LosesFallback means that the plan has a fallback, and with that threshold has none.
	LosesFallback bool
}

// Secrecy returns the plan's secrecy against the theft of whole zones.
func (r Roster) Secrecy(pl Plan, goal Goal) Secrecy {
	zones := r.layout()
	if len(zones) == 0 {
		return Secrecy{}
	}
	return Secrecy{Zones: zones.toHold(pl.Threshold, pl.N)}
}

// DefaultZoneLossRate is the assumed probability that all the disks of a zone
// are lost at once within a year, as by fire or theft.
const DefaultZoneLossRate = 0.01

// YearlyLoss is the function YearlyLoss for these nodes, where each zone is
// also lost as a whole within a year with probability zoneRate, which may be 0.
func (r Roster) YearlyLoss(pl Plan, diskRate, zoneRate float64, repairTime time.Duration) (float64, error) {
	return YearlyLoss(pl, len(r), diskRate, repairTime)
}

// Warnings returns those of Plan.Warnings, and those about zones.
func (r Roster) Warnings(pl Plan, goal Goal) []string { return pl.Warnings(goal.NodeAvailability()) }

// An Outage says that these members were down, and no others, for a share of
// the time.
type Outage struct {
	Down  []int // indexes into the Roster
	Share float64
}

// Replay returns what the plan would have delivered through the outages,
// averaged over placements, where reads is the share of operations that read.
// For the rest of the time every member was up.
func (r Roster) Replay(pl Plan, outages []Outage, reads float64) Prediction {
	sum := Prediction{RepairProbability: 1}
	for _, outage := range outages {
		zoneOf, sizes := r.zoneIndexes()
		z := &zonedNodes{Inventory: &Inventory{}, nodes: len(r), joints: map[[2]int]table{}}
		down := make([]int, len(sizes))
		for _, member := range outage.Down {
			down[zoneOf[member]]++
		}
		for zone, size := range sizes {
			z.zones, z.up = append(z.zones, make([]float64, size)), append(z.up, make([]float64, size+1))
			z.up[zone][size-down[zone]] = 1
		}
		sum.ReadUnavailability += outage.Share * z.read(pl)
		sum.WriteUnavailability += outage.Share * z.joint(pl.Replicas, len(r)).below(pl.WriteQuorum(), r.layout().ack(pl))
	}
	sum.Unavailability = weigh(sum.ReadUnavailability, sum.WriteUnavailability, reads)
	return sum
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
