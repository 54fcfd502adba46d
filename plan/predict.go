package plan

import (
	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/quorum"
)

// A Prediction says how often a healthy object is out of reach, averaged over
// the placements of its replicas and holders.
type Prediction struct {
	ReadUnavailability  float64
	WriteUnavailability float64
	Unavailability      float64 // of an operation: the two above, weighted by the share of reads

	// RepairProbability is R(p) for the worst seat: the probability that a
	// repair set is up. It is 1 for a plan without seats, and a lower bound
	// for a user's design that is too tangled to work through.
	RepairProbability float64

	// Each part on its own, and 0 for a part that the scheme does not have.
	PiecesUnavailability float64 // fewer than m holders are up
	KeyUnavailability    float64 // fewer than τ holders are up
	RecordUnavailability float64 // an operation finds fewer replicas than its quorum

	// Error is 0 if the figures are exact. Otherwise they come from a seeded
	// sample of placements, and Error is three standard errors of Unavailability.
	Error float64
}

// Predict applies the joint model to a plan that is valid on that many nodes,
// each up with probability p, where reads is the share of operations that read.
//
// A read takes r of the g replicas and need of the n holders. A write takes w
// replicas and any ack nodes, because a dead holder gives way to a live one.
// Replicas and holders are drawn from the same nodes, so their failures are
// not independent and the parts do not simply multiply.
func Predict(pl Plan, nodes int, p, reads float64) Prediction {
	return predict(pl, newEqualNodes(nodes, p), reads)
}

func predict(pl Plan, nodes model, reads float64) Prediction {
	read, write := nodes.read(pl), nodes.write(pl)
	return Prediction{
		ReadUnavailability:   read,
		WriteUnavailability:  write,
		Unavailability:       weigh(read, write, reads),
		RepairProbability:    pl.repairProbability(nodes.leastP()),
		PiecesUnavailability: nodes.short(pl.M, pl.N),
		KeyUnavailability:    nodes.short(pl.Threshold, pl.N),
		RecordUnavailability: recordUnavailability(nodes, quorums{pl.Replicas, pl.ReadQuorum}, reads),
	}
}

func weigh(read, write, reads float64) float64 { return reads*read + prob.Complement(reads)*write }

func recordUnavailability(nodes model, q quorums, reads float64) float64 {
	return weigh(nodes.short(q.r, q.g), nodes.short(quorum.WriteQuorum(q.g, q.r), q.g), reads)
}

// A model gives the probabilities of failure on one roster.
type model interface {
	size() int
	// leastP is the availability of the worst node.
	leastP() float64
	// short is the probability that fewer than k of the drawn nodes are up.
	short(k, drawn int) float64
	// logOdds rises as short falls, and does not underflow where it does.
	logOdds(k, drawn int) float64
	bestReadQuorum(g int, reads float64) int
	// ack is the fewest live nodes that a store takes, by the fallback if there is one.
	ack(Plan) int
	// withoutFatalZones returns the model with every zone up, if the failure of
	// one can leave too few of these seats.
	withoutFatalZones(seating Plan) (zonesUp model, fatal bool)
	// survivesZone reports whether zones fail, and reads and writes go on without any one.
	survivesZone(Plan) bool
	read(Plan) float64
	write(Plan) float64
}

// equalNodes fail independently with one probability. Its sums are conditioned
// on the replicas, so that their cost does not grow with the roster.
type equalNodes struct {
	nodes  int
	p      float64
	shorts map[[2]int]float64
}

func newEqualNodes(nodes int, p float64) *equalNodes {
	return &equalNodes{nodes, p, map[[2]int]float64{}}
}

func (e *equalNodes) size() int       { return e.nodes }
func (e *equalNodes) leastP() float64 { return e.p }

func (e *equalNodes) ack(pl Plan) int { return pl.Ack() }

func (e *equalNodes) withoutFatalZones(Plan) (model, bool) { return nil, false }

func (e *equalNodes) survivesZone(Plan) bool { return false }

func (e *equalNodes) short(k, drawn int) float64 {
	key := [2]int{k, drawn}
	u, ok := e.shorts[key]
	if !ok {
		u = dispersal.Unavailability(k, drawn, e.p)
		e.shorts[key] = u
	}
	return u
}

func (e *equalNodes) logOdds(k, drawn int) float64 { return prob.LogOdds(k, drawn, e.p) }

func (e *equalNodes) bestReadQuorum(g int, reads float64) int {
	return quorum.BestReadQuorum(g, e.p, reads)
}

// read sums over the number of nodes that are both replica and holder.
func (e *equalNodes) read(pl Plan) float64 {
	g, n := pl.Replicas, pl.N
	sum := 0.0
	for both, weight := range overlaps(g, n, e.nodes) {
		for up := range both + 1 {
			fails := prob.Either(e.short(pl.ReadQuorum-up, g-both), e.short(pl.Need()-up, n-both))
			sum += weight * prob.Exactly(up, both, e.p) * fails
		}
	}
	return min(sum, 1)
}

// overlaps returns the distribution of the number of nodes common to two random
// sets of sizes g and n. It draws node by node, because the logarithms of the
// factorials of a large roster would cost too many digits.
func overlaps(g, n, nodes int) []float64 {
	weights := make([]float64, g+1)
	weights[0] = 1
	for drawn := range g {
		left := float64(nodes - drawn)
		for both := drawn; both >= 0; both-- {
			weights[both+1] += weights[both] * float64(n-both) / left
			weights[both] *= (left - float64(n-both)) / left
		}
	}
	return weights[:min(g, n)+1]
}

func (e *equalNodes) write(pl Plan) float64 {
	g, w := pl.Replicas, pl.WriteQuorum()
	sum := e.short(w, g)
	for up := w; up <= g; up++ {
		sum += prob.Exactly(up, g, e.p) * e.short(pl.Ack()-up, e.nodes-g)
	}
	return min(sum, 1)
}
