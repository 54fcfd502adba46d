package repair

import (
	"slices"
	"strings"

	"github.com/strew/strew/internal/base/errkind"
)

// A Design is a distribution design, one block for each seat, with a threshold
// for which conditions (1) and (2) are established. It is immutable and safe
// for concurrent use. Methods that take a seat panic if there is no such seat.
type Design struct {
	*layout
	threshold, sigma int
}

// A layout is the part of a design that does not depend on the threshold.
type layout struct {
	spec    Spec
	blocks  [][]int // by seat, each ascending
	holders [][]int // by point, each ascending
	origin  steiner // of the catalogue's design that the blocks come from; zero if none
	whole   bool    // all of origin's blocks are here, so the paper's formulas apply
}

// NewDesign builds the design that spec names, trimmed to n blocks with every
// point held at least twice, and establishes conditions (1) and (2) for the
// threshold. An n of 0 keeps every block. A threshold of 0 asks for the highest
// that the design supports, which must be at least 2. [Subsets] needs both.
func NewDesign(spec Spec, n, threshold int) (*Design, error) {
	spec, err := ParseSpec(string(spec))
	if err != nil {
		return nil, err
	}
	if spec == Subsets {
		if err := checkThreshold(n, threshold); err != nil {
			return nil, err
		}
		return subsetDesign(n, threshold)
	}
	l, err := layouts.get(layoutKey{spec, n}, buildLayout)
	if err != nil {
		return nil, err
	}
	if threshold == 0 {
		supported, _ := l.thresholds()
		threshold = 2
		if len(supported) > 0 {
			threshold = max(threshold, supported[len(supported)-1].Threshold)
		}
	}
	if err := checkThreshold(len(l.blocks), threshold); err != nil {
		return nil, err
	}
	sigma, err := l.establish(threshold)
	if err != nil {
		return nil, err
	}
	return &Design{layout: l, threshold: threshold, sigma: sigma}, nil
}

func checkThreshold(n, threshold int) error {
	if n < 1 {
		return errkind.Invalid.Errorf("a design cannot have %d seats; use at least 1", n)
	}
	if threshold < 1 || threshold > n {
		return errkind.Invalid.Errorf("a threshold of %d is impossible when n is %d; use one from 1 to n", threshold, n)
	}
	return nil
}

type layoutKey struct {
	spec Spec // canonical
	n    int  // 0 for every block
}

var layouts memo[layoutKey, *layout]

func buildLayout(key layoutKey) (*layout, error) {
	if key.n == 0 {
		return wholeLayout(key.spec)
	}
	whole, err := layouts.get(layoutKey{spec: key.spec}, buildLayout)
	if err != nil {
		return nil, err
	}
	return whole.trimmed(key.n)
}

func wholeLayout(spec Spec) (*layout, error) {
	if list, ok := strings.CutPrefix(string(spec), blocksPrefix); ok {
		blocks, err := parseBlocks(list)
		if err != nil {
			return nil, err
		}
		return newLayout(spec, blocks, slices.Max(slices.Concat(blocks...))+1), nil
	}
	e, err := parseEntry(string(spec))
	if err != nil {
		return nil, err
	}
	l := newLayout(spec, e.build(), e.v)
	l.origin, l.whole = e.steiner, true
	return l, nil
}

func newLayout(spec Spec, blocks [][]int, points int) *layout {
	holders := make([][]int, points)
	for seat, block := range blocks {
		for _, x := range block {
			holders[x] = append(holders[x], seat)
		}
	}
	return &layout{spec: spec, blocks: blocks, holders: holders}
}

func (l *layout) trimmed(n int) (*layout, error) {
	name, all, points := l.spec.describe(), len(l.blocks), len(l.holders)
	_, largest := l.blockSizes()
	switch fewest := min(ceilDiv(2*points, largest), all); {
	case n == all:
		return l, nil
	case n > all:
		return nil, errkind.Invalid.Errorf("%s has only %d blocks, too few for %d seats; use fewer seats or a larger design", name, all, n)
	case n < fewest:
		return nil, errkind.Invalid.Errorf("%s cannot hold each of its %d points twice in %d blocks; use at least %d seats or a smaller design", name, points, n, fewest)
	case n > maxTrimRound/incidences(l.blocks):
		return nil, errkind.Invalid.Errorf("%s is too large to trim to %d blocks; use it whole, or a smaller design", name, n)
	}
	t := newLayout(l.spec, l.trim(n), points)
	t.origin = l.origin
	if slices.ContainsFunc(t.holders, func(seats []int) bool { return len(seats) < 2 }) {
		return nil, errkind.Invalid.Errorf("found no %d blocks of %s that hold every point twice; use more seats or another design", n, name)
	}
	return t, nil
}

func (l *layout) blockSizes() (smallest, largest int) {
	smallest = len(l.blocks[0])
	for _, block := range l.blocks {
		smallest, largest = min(smallest, len(block)), max(largest, len(block))
	}
	return smallest, largest
}

// Spec returns the design's canonical name.
func (d *Design) Spec() Spec { return d.spec }

// Seats returns n, the number of blocks.
func (d *Design) Seats() int { return len(d.blocks) }

// Points returns the number of points, which is the number of subshares.
func (d *Design) Points() int { return len(d.holders) }

// Threshold returns τ, the number of seats that rebuild the secret.
func (d *Design) Threshold() int { return d.threshold }

// Sigma returns σ, the number of subshares that rebuild the secret.
func (d *Design) Sigma() int { return d.sigma }

// Block returns the points of a seat, ascending.
func (d *Design) Block(seat int) []int { return slices.Clone(d.blocks[seat]) }
