package repair

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/dustin/go-humanize/english"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/galois"
)

// The limits on a design that is built, and the tighter ones on one that is stored.
const (
	maxPoints       = 2048
	maxBlocks       = 200_000
	maxStoredPoints = 255 // the non-zero elements of GF(2^8)
	maxSeats        = 1024
)

// steiner holds the parameters of a t-(v, k, 1) design.
type steiner struct{ t, v, k int }

// replication returns r_i, the number of blocks through any i points (Theorem
// 1.12). r_0 is the number of blocks (Theorem 1.13).
func (s steiner) replication(i int) int {
	r := 1
	for j := s.t - 1; j >= i; j-- {
		r = r * (s.v - j) / (s.k - j)
	}
	return r
}

func (s steiner) withinLimits() bool { return s.v <= maxPoints && s.replication(0) <= maxBlocks }

// An entry is one design of the catalogue.
type entry struct {
	steiner
	spec  Spec
	build func() [][]int
}

// A family is a kind of design, with at most one member of each order.
type family struct {
	name   string
	least  int
	shape  func(order int) steiner
	build  func(order int) [][]int
	absent func(order int) string // why there is none of this order; "" if there is
}

var families = []family{
	{"sts", 7, func(v int) steiner { return steiner{2, v, 3} }, tripleSystem, noTripleSystem},
	{"sqs", 8, func(v int) steiner { return steiner{3, v, 4} }, quadrupleSystem, noQuadrupleSystem},
	{"affine", 2, func(q int) steiner { return steiner{2, q * q, q} }, affinePlane, noPlane},
	{"projective", 2, func(q int) steiner { return steiner{2, q*q + q + 1, q + 1} }, projectivePlane, noPlane},
	{"inversive", 2, func(q int) steiner { return steiner{3, q*q + 1, q + 1} }, inversivePlane, noInversivePlane},
}

func (f family) entry(order int) entry {
	return entry{f.shape(order), f.spec(order), func() [][]int { return f.build(order) }}
}

func (f family) spec(order int) Spec { return Spec(fmt.Sprintf("%s:%d", f.name, order)) }

// orders lists the orders that are built, ascending.
func (f family) orders() []int {
	var orders []int
	for order := f.least; f.shape(order).withinLimits(); order++ {
		if f.absent(order) == "" {
			orders = append(orders, order)
		}
	}
	return orders
}

// lookUp returns the member of an order, or says why there is none and names the nearest.
func (f family) lookUp(order int) (entry, error) {
	var reason string
	switch {
	case order < f.least:
		reason = "is too small to be a design"
	case order > maxPoints || !f.shape(order).withinLimits():
		reason = fmt.Sprintf("is past the limit of %d points and %d blocks", maxPoints, maxBlocks)
	default:
		reason = f.absent(order)
	}
	if reason == "" {
		return f.entry(order), nil
	}
	orders := f.orders()
	above, _ := slices.BinarySearch(orders, order)
	var nearest []string
	for _, near := range orders[max(above-1, 0):min(above+1, len(orders))] {
		nearest = append(nearest, string(f.spec(near)))
	}
	return entry{}, errkind.Invalid.Errorf("%s %s; use the nearest, %s", f.spec(order), reason, english.WordSeries(nearest, "or"))
}

// parseEntry finds the design that a name in lower case stands for.
func parseEntry(text string) (entry, error) {
	name, parameter, _ := strings.Cut(text, ":")
	i := slices.IndexFunc(families, func(f family) bool { return f.name == strings.TrimSpace(name) })
	if i < 0 {
		return entry{}, errkind.Invalid.Errorf("%.40q is not a design; use sts:V, sqs:V, affine:Q, projective:Q, inversive:Q or subsets", text)
	}
	f := families[i]
	base, exponent, raised := strings.Cut(parameter, "^")
	order, ok := parseWhole(base)
	dimension, hasDimension := parseWhole(exponent)
	if !ok || raised && (f.name != "inversive" || !hasDimension) {
		return entry{}, errkind.Invalid.Errorf("%.40q needs an order, a whole number of at most %d; write it as in %s", text, maxPoints, f.spec(f.least))
	}
	e, err := f.lookUp(order)
	if err != nil || !raised || dimension == 2 {
		return e, err
	}
	return inversiveEntry(order, dimension)
}

// inversiveEntry returns the inversive geometry of a dimension other than 2.
func inversiveEntry(q, dimension int) (entry, error) {
	spec := Spec(fmt.Sprintf("inversive:%d^%d", q, dimension))
	size := 1
	for i := 0; i < dimension && size <= maxPoints; i++ {
		size *= q
	}
	shape := steiner{3, size + 1, q + 1}
	if dimension < 2 || !shape.withinLimits() {
		return entry{}, errkind.Invalid.Errorf("%s needs an exponent of at least 2 that stays within %d points and %d blocks; use inversive:%d", spec, maxPoints, maxBlocks, q)
	}
	return entry{shape, spec, func() [][]int { return inversiveGeometry(q, size) }}, nil
}

// storable lists the designs that have few enough points to be stored, by
// block size, then by points, then by family.
var storable = sync.OnceValue(func() []entry {
	var entries []entry
	for _, f := range families {
		for _, order := range f.orders() {
			if f.shape(order).v <= maxStoredPoints {
				entries = append(entries, f.entry(order))
			}
		}
	}
	slices.SortStableFunc(entries, func(a, b entry) int {
		if a.k != b.k {
			return a.k - b.k
		}
		return a.v - b.v
	})
	return entries
})

func isPrimePower(q int) bool {
	_, ok := galois.PrimeOf(q)
	return ok
}

// sortBlocks puts each block in ascending order, and the blocks in lexicographic order.
func sortBlocks(blocks [][]int) [][]int {
	for _, block := range blocks {
		slices.Sort(block)
	}
	slices.SortFunc(blocks, slices.Compare)
	return blocks
}

// develop returns every image of the base blocks under the group that the
// permutations generate, in lexicographic order.
func develop(base [][]int, permutations ...func(point int) int) [][]int {
	var blocks [][]int
	// Three points determine a block in each design that is developed.
	seen := map[[3]int]bool{}
	add := func(block []int) {
		slices.Sort(block)
		if key := [3]int(block); !seen[key] {
			seen[key] = true
			blocks = append(blocks, slices.Clone(block))
		}
	}
	for _, block := range base {
		add(slices.Clone(block))
	}
	image := make([]int, len(base[0]))
	for i := 0; i < len(blocks); i++ {
		for _, permute := range permutations {
			for j, x := range blocks[i] {
				image[j] = permute(x)
			}
			add(image)
		}
	}
	return sortBlocks(blocks)
}
