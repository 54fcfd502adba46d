package plan

import "math"

// neglected is the probability that integrate may leave out in each tail.
const neglected = 1e-13

// integrate sets the chance of each split of a draw.
//
// Let x be the key of the last extra node. A split comes about when one zone's
// next key is x, and each class has just its extras at or below x. Zones are
// independent, so that density is a product, and the chance is its integral over
// t = ln x. Every key is logistic in t, so the integrand is smooth and dies away
// on both sides, and the trapezoid rule converges geometrically.
func (p *placement) integrate(d draw, splits []split) {
	s, odds := p.spread(d.count), p.odds(d)
	var sum, inverses float64
	for _, o := range odds {
		sum += o
		inverses += 1 / o
	}
	// Below first, too few keys are that low. Above last, too few are that high.
	first := -math.Log(sum) + math.Log(neglected)/float64(s.extras*(s.rounds+1))
	last := math.Log(inverses) - math.Log(neglected)/2
	// The peak narrows with the root of the count. This step errs by less than neglected.
	step := 0.5 / math.Sqrt(float64(d.count+3))

	inZone, inClass := newTally(s.rounds), make([]tally, len(p.classes))
	for class, room := range p.room(s) {
		inClass[class] = newTally(min(room, s.extras))
	}
	total := 0.0
	for point := 0.0; first+point*step < last && total < 1-neglected; point++ {
		x := math.Exp(first + point*step)
		for class, zones := range p.classes {
			inClass[class].reset()
			for _, zone := range zones {
				if p.layout[zone] > s.rounds {
					inClass[class].add(inZone.nextKey(p.members[zone], odds, x))
				}
			}
		}
		for i := range splits {
			chance := step * splits[i].density(inClass)
			splits[i].chance += chance
			total += chance
		}
	}
	for i := range splits {
		splits[i].chance /= total
	}
}

// density returns the density of the split at the point for which the classes were tallied.
func (s split) density(classes []tally) float64 {
	noneAt, oneAt := 1.0, 0.0
	for class, k := range s.extras {
		oneAt *= classes[class].exactly[k]
		if k > 0 {
			oneAt += noneAt * classes[class].oneAt[k-1]
		}
		noneAt *= classes[class].exactly[k]
	}
	return oneAt
}

// A position says where a random key lies: the probabilities that it is below
// and above a point, and its density at the point.
type position struct{ below, above, at float64 }

// A tally counts how many of some independent keys are below a point.
type tally struct {
	exactly []float64 // [k]: k keys are below it
	oneAt   []float64 // [k]: the density of one key at it, with k others below
	more    float64   // more keys are below it than exactly has room for
}

func newTally(most int) tally {
	return tally{exactly: make([]float64, most+1), oneAt: make([]float64, most+1)}
}

func (t *tally) reset() {
	clear(t.exactly)
	clear(t.oneAt)
	t.exactly[0] = 1
	t.more = 0
}

func (t *tally) add(key position) {
	t.more += t.exactly[len(t.exactly)-1] * key.below
	for k := len(t.exactly) - 1; k > 0; k-- {
		t.oneAt[k] = flush(t.oneAt[k]*key.above + t.oneAt[k-1]*key.below + t.exactly[k]*key.at)
		t.exactly[k] = flush(t.exactly[k]*key.above + t.exactly[k-1]*key.below)
	}
	t.oneAt[0] = flush(t.oneAt[0]*key.above + t.exactly[0]*key.at)
	t.exactly[0] = flush(t.exactly[0] * key.above)
}

// nextKey returns the position against x of a zone's lowest key after the whole
// rounds, for which the tally was made.
func (t *tally) nextKey(members []int, odds []float64, x float64) position {
	t.reset()
	for _, member := range members {
		above := 1 / (1 + x*odds[member])
		below := x * odds[member] * above
		t.add(position{below, above, below * above})
	}
	next := position{below: t.more, at: t.oneAt[len(t.oneAt)-1]}
	for _, chance := range t.exactly {
		next.above += chance
	}
	return next
}
