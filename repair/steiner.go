package repair

// tripleSystem builds STS(v) on three copies of a commutative quasigroup, in
// which (x, i) is point 3x + i: Bose's construction for v ≡ 3 (mod 6) and
// Skolem's for v ≡ 1, whose extra point is v − 1.
func tripleSystem(v int) [][]int {
	m := v / 3
	point := func(x, i int) int { return 3*x + i%3 }
	product := func(x, y int) int {
		sum := (x + y) % m
		return sum/2 + sum%2*((m+1)/2)
	}
	var blocks [][]int
	for x := range m {
		idempotent := product(x, x) == x
		if idempotent {
			blocks = append(blocks, []int{point(x, 0), point(x, 1), point(x, 2)})
		}
		for i := range 3 {
			if !idempotent {
				blocks = append(blocks, []int{v - 1, point(x, i), point(product(x, x), i+1)})
			}
			for y := range x {
				blocks = append(blocks, []int{point(x, i), point(y, i), point(product(x, y), i+1)})
			}
		}
	}
	return sortBlocks(blocks)
}

// noTripleSystem is Theorem 1.8.
func noTripleSystem(v int) string {
	if v%6 != 1 && v%6 != 3 {
		return "cannot exist, because V must be 1 or 3 more than a multiple of 6"
	}
	return ""
}

// A cyclicSystem is an SQS given by base blocks. Its points are copies of the
// integers modulo modulus, on each of which x → x + 1 and x → multiplier·x act.
type cyclicSystem struct {
	modulus, multiplier int
	base                [][]int
}

// cyclicSystems has orders that the other constructions miss.
var cyclicSystems = map[int]cyclicSystem{
	14: {7, 2, [][]int{{0, 1, 2, 4}, {0, 1, 5, 9}, {0, 1, 7, 8}, {0, 1, 10, 11}, {0, 1, 12, 13}, {0, 8, 9, 11}, {7, 8, 9, 12}}},
	22: {22, 1, [][]int{
		{0, 1, 2, 4}, {0, 1, 5, 6}, {0, 1, 7, 8}, {0, 1, 9, 19}, {0, 1, 10, 11}, {0, 1, 14, 20}, {0, 2, 5, 10},
		{0, 2, 6, 18}, {0, 2, 7, 9}, {0, 2, 8, 14}, {0, 2, 11, 13}, {0, 2, 12, 19}, {0, 3, 6, 13}, {0, 3, 7, 17},
		{0, 3, 9, 18}, {0, 3, 11, 14}, {0, 4, 8, 15}, {0, 4, 9, 17}, {0, 5, 11, 16},
	}},
	26: {26, 7, [][]int{{0, 1, 2, 14}, {0, 1, 3, 9}, {0, 1, 4, 23}, {0, 1, 5, 22}, {0, 2, 6, 22}}},
	34: {34, 3, [][]int{{0, 1, 2, 18}, {0, 1, 3, 7}, {0, 1, 4, 9}, {0, 2, 8, 10}}},
}

func (c cyclicSystem) build() [][]int {
	act := func(a, b int) func(int) int {
		return func(x int) int { return x - x%c.modulus + (a*x+b)%c.modulus }
	}
	return develop(c.base, act(1, 1), act(c.multiplier, 0))
}

// quadrupleRecipe returns the construction of SQS(v), or nil if there is none
// here. A new one must come last, so that the orders built today stay the same.
func quadrupleRecipe(v int) func() [][]int {
	if system, ok := cyclicSystems[v]; ok {
		return system.build
	}
	for size := 3; size < v; size *= 3 {
		if size+1 == v {
			return func() [][]int { return inversiveGeometry(3, size) }
		}
	}
	if v%4 == 0 {
		if half := quadrupleRecipe(v / 2); half != nil {
			return func() [][]int { return doubled(half(), v/2) }
		}
	}
	return nil
}

func quadrupleSystem(v int) [][]int { return quadrupleRecipe(v)() }

// doubled builds SQS(2v) from two copies of SQS(v), and each pair of the first
// copy joined to each pair of the second in the same perfect matching.
func doubled(half [][]int, v int) [][]int {
	var blocks [][]int
	for _, b := range half {
		blocks = append(blocks, b, []int{b[0] + v, b[1] + v, b[2] + v, b[3] + v})
	}
	last := v - 1
	for centre := range last {
		matching := [][2]int{{centre, last}}
		for d := 1; d < v/2; d++ {
			matching = append(matching, [2]int{(centre + d) % last, (centre - d + last) % last})
		}
		for _, a := range matching {
			for _, b := range matching {
				blocks = append(blocks, []int{a[0], a[1], b[0] + v, b[1] + v})
			}
		}
	}
	return sortBlocks(blocks)
}

// noQuadrupleSystem is Theorem 1.11, and what is built of it.
func noQuadrupleSystem(v int) string {
	if v%6 != 2 && v%6 != 4 {
		return "cannot exist, because V must be 2 or 4 more than a multiple of 6"
	}
	if quadrupleRecipe(v) == nil {
		return "exists, but is not built"
	}
	return ""
}
