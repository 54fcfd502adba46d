package dispersal

import (
	"cmp"
	"slices"
)

// A Rule is the number of the theorem by which a scheme can never be the best.
type Rule string

// The rules, in the order in which [Prune] applies them.
const (
	SameM        Rule = "3.1" // another has the same m and more pieces
	SameN        Rule = "3.2" // another has the same n and needs fewer pieces
	SameSpare    Rule = "3.3" // another has the same n − m on fewer nodes
	SameOverhead Rule = "3.9" // it lies between two others of the same n/m
	MoreAndFewer Rule = "3.4" // another has more pieces and needs fewer
	MoreSpare    Rule = "3.5" // another has a larger n − m on fewer nodes
)

// A Removal says why a scheme was ruled out.
type Removal struct {
	Scheme Scheme
	Rule   Rule
	// By holds the scheme that beats it at every p. Under SameOverhead it
	// holds two, and at every p one or the other beats it.
	By []Scheme
}

// Prune is the paper's algorithm Search_the_Possible_Optimal_Systems, for any
// set of valid schemes. The schemes kept are in order of m, and each two of
// them cross (Theorem 3.6). A scheme listed twice counts once.
func Prune(schemes []Scheme) (kept []Scheme, removed []Removal) {
	kept = slices.Clone(schemes)
	slices.SortFunc(kept, func(a, b Scheme) int { return cmp.Or(a.M-b.M, b.N-a.N) })
	p := pruning{kept: slices.Compact(kept)}

	// In this order the best member of each class comes first.
	p.keepFirst(SameM, func(s Scheme) int { return s.M })
	p.keepFirst(SameN, func(s Scheme) int { return s.N })
	p.keepFirst(SameSpare, Scheme.spare)
	p.keepEnds()
	p.comparePairs()
	return p.kept, p.removed
}

type pruning struct {
	kept    []Scheme
	removed []Removal
}

// remove drops each scheme for which beatenBy names a better one.
func (p *pruning) remove(beatenBy func(Scheme) (Rule, []Scheme)) {
	var kept []Scheme
	for _, s := range p.kept {
		if rule, by := beatenBy(s); by != nil {
			p.removed = append(p.removed, Removal{s, rule, by})
		} else {
			kept = append(kept, s)
		}
	}
	p.kept = kept
}

// keepFirst is steps 2 to 4.
func (p *pruning) keepFirst(rule Rule, class func(Scheme) int) {
	first := map[int]Scheme{}
	p.remove(func(s Scheme) (Rule, []Scheme) {
		if best, ok := first[class(s)]; ok {
			return rule, []Scheme{best}
		}
		first[class(s)] = s
		return "", nil
	})
}

// keepEnds is step 5.
func (p *pruning) keepEnds() {
	classes := map[Scheme][]Scheme{}
	for _, s := range p.kept {
		classes[s.lowestTerms()] = append(classes[s.lowestTerms()], s)
	}
	p.remove(func(s Scheme) (Rule, []Scheme) {
		class := classes[s.lowestTerms()]
		if first, last := class[0], class[len(class)-1]; s != first && s != last {
			return SameOverhead, []Scheme{first, last}
		}
		return "", nil
	})
}

// comparePairs is step 6. Only a scheme with a smaller m can beat another,
// and if any does, the one with the most spare pieces does.
func (p *pruning) comparePairs() {
	var sparest Scheme
	p.remove(func(s Scheme) (Rule, []Scheme) {
		switch {
		case sparest.M == 0 || s.spare() > sparest.spare():
			sparest = s
			return "", nil
		case sparest.N > s.N:
			return MoreAndFewer, []Scheme{sparest}
		}
		return MoreSpare, []Scheme{sparest}
	})
}

func (s Scheme) lowestTerms() Scheme {
	a, b := s.M, s.N
	for b != 0 {
		a, b = b, a%b
	}
	return Scheme{s.M / a, s.N / a}
}

// A Range is the stretch of p over which a scheme is the most reliable.
type Range struct {
	Scheme   Scheme
	From, To float64
}

// Ranges divides (0, 1) among a set of valid schemes. Some that [Prune] keeps
// may get no range: where they overtake one rival, another is already ahead.
func Ranges(schemes []Scheme) []Range {
	candidates, _ := Prune(schemes)
	var ranges []Range
	for _, s := range candidates {
		from := 0.0
		for len(ranges) > 0 {
			last := &ranges[len(ranges)-1]
			from, _ = CriticalProbability(last.Scheme, s)
			// Three curves can meet in one point, which rounding would
			// otherwise turn into a sliver of a range.
			if len(ranges) == 1 || from > last.From+1e-12 {
				last.To = from
				break
			}
			ranges = ranges[:len(ranges)-1]
		}
		ranges = append(ranges, Range{s, from, 1})
	}
	return ranges
}
