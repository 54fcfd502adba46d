package repair

// Arithmetic in GF(2^8) modulo x^8 + x^4 + x^3 + x^2 + 1. A secret value is a
// uint64 of eight elements, and meets only shifts, masks and XOR. Branches and
// table indices depend on points alone, which are public.

const reduction = 0x1d

// timesX multiplies eight elements by x.
func timesX(w uint64) uint64 {
	const highBits = 0x8080808080808080
	high := w & highBits
	return (w^high)<<1 ^ (high>>7)*reduction
}

// multiples holds the products of eight secret elements with every public one,
// by the public one's low and high four bits.
type multiples [2][16]uint64

func (m *multiples) fill(w uint64) {
	for half := range m {
		for bit := 1; bit < 16; bit <<= 1 {
			for i := range bit {
				m[half][bit+i] = m[half][i] ^ w
			}
			w = timesX(w)
		}
	}
}

func (m *multiples) times(public byte) uint64 { return m[0][public&15] ^ m[1][public>>4] }

// weightedSum returns the sum of weights[i] · words[i], by Horner's rule on the weights' bits.
func weightedSum(weights []byte, words []uint64) uint64 {
	var sum uint64
	for bit := 7; bit >= 0; bit-- {
		sum = timesX(sum)
		for i, weight := range weights {
			sum ^= words[i] & -uint64(weight>>bit&1)
		}
	}
	return sum
}

// publicExp[i] is x^i, and publicLog is its inverse. Never index them by a secret.
var publicExp, publicLog = func() (exp [255]byte, log [256]int) {
	a := uint64(1)
	for i := range exp {
		exp[i], log[a] = byte(a), i
		a = timesX(a)
	}
	return exp, log
}()

// powerTable returns (point + 1)^j by j, then by point.
func powerTable(sigma, points int) [][]byte {
	table := make([][]byte, sigma)
	for j := range table {
		table[j] = make([]byte, points)
		for point := range points {
			table[j][point] = publicExp[j*publicLog[point+1]%255]
		}
	}
	return table
}

// lagrangeWeights returns the weights that take a polynomial's values at the
// distinct non-zero xs to its value at 0.
func lagrangeWeights(xs []byte) []byte {
	weights := make([]byte, len(xs))
	for i, own := range xs {
		log := 0
		for _, other := range xs {
			if other != own {
				log += 255 + publicLog[other] - publicLog[other^own]
			}
		}
		weights[i] = publicExp[log%255]
	}
	return weights
}
