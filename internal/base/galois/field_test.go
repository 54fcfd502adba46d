package galois

import (
	"slices"
	"testing"
)

func TestFieldAxioms(t *testing.T) {
	var orders []int
	for q := -1; q <= 32; q++ {
		if _, ok := PrimeOf(q); ok {
			orders = append(orders, q)
		}
	}
	if want := []int{2, 3, 4, 5, 7, 8, 9, 11, 13, 16, 17, 19, 23, 25, 27, 29, 31, 32}; !slices.Equal(orders, want) {
		t.Fatalf("the prime powers are %v, want %v", orders, want)
	}
	for _, q := range orders {
		f := New(q)
		for a := range q {
			if f.Add(a, 0) != a || f.Mul(a, 1) != a || a > 0 && f.Mul(a, f.Inverse(a)) != 1 {
				t.Fatalf("GF(%d): %d breaks an identity or has no inverse", q, a)
			}
			for b := range q {
				for c := range q {
					if f.Mul(a, f.Add(b, c)) != f.Add(f.Mul(a, b), f.Mul(a, c)) || f.Add(a, f.Add(b, c)) != f.Add(f.Add(b, a), c) {
						t.Fatalf("GF(%d): %d, %d and %d break a law", q, a, b, c)
					}
				}
			}
		}
	}
}

func TestNumbering(t *testing.T) {
	for q, want := range map[int][]int{
		4: {1, 2, 3},                // x² = x + 1
		7: {1, 3, 2, 6, 4, 5},       // x = 3
		8: {1, 2, 4, 3, 6, 7, 5},    // x³ = x + 1
		9: {1, 3, 4, 7, 2, 6, 8, 5}, // x² = x + 1
	} {
		if got := New(q).power; !slices.Equal(got, want) {
			t.Errorf("GF(%d): the powers of x are %v, want %v", q, got, want)
		}
	}
}
