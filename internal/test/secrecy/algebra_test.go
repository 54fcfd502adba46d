package secrecy

import (
	"fmt"
	"slices"
	"testing"

	"github.com/klauspost/reedsolomon"

	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
)

// spareSamples is how many more samples than unknowns there must be. With these, independent
// forms look dependent with a chance of about 256^−spareSamples.
const spareSamples = 8

// field is GF(2⁸) modulo 0x11d, as the stored format has it, by other code than package repair's.
var field reedsolomon.LowLevel

// A span is a vector space in row echelon form. Element i is the row whose first non-zero
// column, its pivot, is i, scaled so that this column is 1. It is nil if there is no such row.
type span [][]byte

// reduce subtracts rows from v until it begins at a column that has no row, and returns that
// column. If v lies in the span, it returns len(s). Columns of v past the span's are carried along.
func (s span) reduce(v []byte) (pivot int) {
	for i, row := range s {
		if v[i] == 0 {
			continue
		}
		if row == nil {
			return i
		}
		field.GalMulSliceXor(v[i], row[i:], v[i:len(row)])
	}
	return len(s)
}

// insert adds a vector that reduce has left with this pivot.
func (s span) insert(pivot int, v []byte) {
	s[pivot] = make([]byte, len(v))
	field.GalMulSlice(reedsolomon.Inv(v[pivot]), v, s[pivot])
}

// add adds a vector, and reports whether that raised the rank.
func (s span) add(v []byte) bool {
	v = slices.Clone(v)
	pivot := s.reduce(v)
	if pivot < len(s) {
		s.insert(pivot, v)
	}
	return pivot < len(s)
}

// equationsOf writes each vector as a combination of the unknowns, which are those vectors
// that are independent of all before them. The coefficient of the first unknown comes last.
// Such equations are sparse, so they are much cheaper to eliminate than the samples.
func equationsOf(vectors [][]byte) (equations [][]byte, err error) {
	samples := len(vectors[0])
	basis, unknowns := make(span, samples), 0
	for _, v := range vectors {
		// The columns after the samples keep count of the unknowns that were subtracted.
		row := slices.Concat(v, make([]byte, unknowns))
		pivot := basis.reduce(row)
		if pivot == samples {
			equations = append(equations, row[samples:])
			continue
		}
		if unknowns+spareSamples >= samples {
			return nil, fmt.Errorf("%d samples are too few for more than %d unknowns; store longer values", samples, unknowns)
		}
		if pivot > unknowns+spareSamples {
			return nil, fmt.Errorf("a relation among the vectors holds for their first %d bytes and not for the next, so the bytes are not treated alike", pivot)
		}
		basis.insert(pivot, append(row, 1))
		equations = append(equations, append(make([]byte, unknowns), 1))
		unknowns++
	}
	for i, equation := range equations {
		equations[i] = slices.Concat(equation, make([]byte, unknowns-len(equation)))
		slices.Reverse(equations[i])
	}
	return equations, nil
}

func TestEliminationFindsTheEquationsAndRefusesBadSamples(t *testing.T) {
	const samples = 64
	random := slices.Collect(slices.Chunk(rigtest.Data(samples*samples), samples))
	x, y := random[0], random[1]
	combined := slices.Clone(x)
	field.GalMulSliceXor(7, y, combined)

	got := must.Have(equationsOf([][]byte{x, y, combined, make([]byte, samples)}))
	if want := [][]byte{{0, 1}, {1, 0}, {7, 1}, {0, 0}}; !slices.EqualFunc(got, want, slices.Equal) {
		t.Errorf("the equations are %v, want %v", got, want)
	}
	if _, err := equationsOf(random); err == nil {
		t.Error("it took as many unknowns as samples")
	}
	combined[samples-1]++
	if _, err := equationsOf([][]byte{x, y, combined}); err == nil {
		t.Error("it took a vector whose last byte follows another equation")
	}
}
