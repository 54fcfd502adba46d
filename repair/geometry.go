package repair

import (
	"fmt"
	"math"

	"github.com/strew/strew/internal/base/galois"
)

// plane draws the lines of AG(2, q), in which (x, y) is point x·q + y.
type plane struct {
	field *galois.Field
	q     int
}

func (p plane) vertical(x int) []int {
	line := make([]int, p.q)
	for y := range line {
		line[y] = x*p.q + y
	}
	return line
}

func (p plane) sloped(slope, intercept int) []int {
	line := make([]int, p.q)
	for x := range line {
		line[x] = x*p.q + p.field.Add(p.field.Mul(slope, x), intercept)
	}
	return line
}

// affinePlane builds AG(2, q) one parallel class after another, so that its
// first n lines hold the points as evenly as n lines can.
func affinePlane(q int) [][]int {
	p := plane{galois.New(q), q}
	var lines [][]int
	for x := range q {
		lines = append(lines, p.vertical(x))
	}
	for slope := range q {
		for intercept := range q {
			lines = append(lines, p.sloped(slope, intercept))
		}
	}
	return lines
}

// projectivePlane builds PG(2, q): lines of slope m meet in point q² + m, and
// vertical ones in q² + q. The first 3q lines are all those through the corners
// of a triangle, which hold every point at least twice.
func projectivePlane(q int) [][]int {
	p := plane{galois.New(q), q}
	var lines [][]int
	for x := range q {
		lines = append(lines, append(p.vertical(x), q*q+q))
	}
	for y := range q {
		lines = append(lines, append(p.sloped(0, y), q*q))
	}
	horizon := make([]int, q+1)
	for m := range horizon {
		horizon[m] = q*q + m
	}
	lines = append(lines, horizon)
	for intercept := range q {
		for slope := 1; slope < q; slope++ {
			lines = append(lines, append(p.sloped(slope, intercept), q*q+slope))
		}
	}
	return lines
}

func inversivePlane(q int) [][]int { return inversiveGeometry(q, q*q) }

// inversiveGeometry builds the 3-(size + 1, q + 1, 1) design of Theorem 1.15,
// where size is a power of q. Its points are GF(size) and ∞, and its blocks are
// the images of GF(q) ∪ {∞} under the maps z → (az + b)/(cz + d).
func inversiveGeometry(q, size int) [][]int {
	field, infinity := galois.New(size), size
	circle := []int{0, infinity}
	for i := range q - 1 {
		circle = append(circle, field.Exp(i*(size-1)/(q-1)))
	}
	affine := func(a, b int) func(int) int {
		return func(z int) int {
			if z == infinity {
				return z
			}
			return field.Add(field.Mul(a, z), b)
		}
	}
	invert := func(z int) int {
		if z == 0 || z == infinity {
			return infinity - z
		}
		return field.Inverse(z)
	}
	return develop([][]int{circle}, affine(1, 1), affine(field.Exp(1), 0), invert)
}

func noPlane(q int) string {
	switch {
	case isPrimePower(q):
		return ""
	case q == 10 || (q%4 == 1 || q%4 == 2) && !isSumOfTwoSquares(q):
		// The Bruck–Ryser theorem, and Lam's search for order 10.
		return fmt.Sprintf("cannot exist, because there is no plane of order %d", q)
	default:
		return fmt.Sprintf("is not built, because %d is not a prime power and no such plane is known", q)
	}
}

// The circles through one point of an inversive plane form an affine plane,
// and Dembowski showed that an even order must be a power of 2.
func noInversivePlane(q int) string {
	if q%2 == 0 && !isPrimePower(q) {
		return "cannot exist, because an even order must be a power of 2"
	}
	return noPlane(q)
}

func isSumOfTwoSquares(n int) bool {
	for a := 0; a*a <= n; a++ {
		if b := int(math.Sqrt(float64(n - a*a))); a*a+b*b == n {
			return true
		}
	}
	return false
}
