package galois

// A Field is GF(q), with the elements 0 to q − 1.
type Field struct {
	prime, order int
	power        []int // power[i] is x^i, for i < q − 1
	log          []int // the inverse of power
}

// PrimeOf returns the prime of which q is a power, if there is one.
func PrimeOf(q int) (prime int, ok bool) {
	if q < 2 {
		return 0, false
	}
	prime = q
	for d := 2; d*d <= q; d++ {
		if q%d == 0 {
			prime = d
			break
		}
	}
	for q%prime == 0 {
		q /= prime
	}
	return prime, q == 1
}

// New returns GF(q). It panics unless q is a prime power.
func New(q int) *Field {
	prime, ok := PrimeOf(q)
	if !ok {
		panic("galois: the order of a field must be a prime power")
	}
	f := &Field{prime: prime, order: q, log: make([]int, q)}
	for reduction := 1; len(f.power) != q-1; reduction++ {
		// Without a constant term, x would have no inverse.
		if reduction%prime != 0 {
			f.power = f.powersOfX(reduction)
		}
	}
	for i, a := range f.power {
		f.log[a] = i
	}
	return f
}

// powersOfX lists the distinct powers of x when x^e stands for reduction.
func (f *Field) powersOfX(reduction int) []int {
	var powers []int
	for a := 1; a != 1 || powers == nil; {
		powers = append(powers, a)
		shifted := a * f.prime
		a = shifted % f.order
		for range shifted / f.order {
			a = f.Add(a, reduction)
		}
	}
	return powers
}

// Add returns a + b.
func (f *Field) Add(a, b int) int {
	sum := 0
	for place := 1; place < f.order; place *= f.prime {
		sum += (a/place + b/place) % f.prime * place
	}
	return sum
}

// Mul returns a · b.
func (f *Field) Mul(a, b int) int {
	if a == 0 || b == 0 {
		return 0
	}
	return f.Exp(f.log[a] + f.log[b])
}

// Inverse returns 1/a, for a ≠ 0.
func (f *Field) Inverse(a int) int { return f.Exp(f.order - 1 - f.log[a]) }

// Exp returns x^i, for i ≥ 0.
func (f *Field) Exp(i int) int { return f.power[i%len(f.power)] }
