package dispersal_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/strew/strew/dispersal"
)

// encoded returns n pieces whose data depends only on m and size.
func encoded(t testing.TB, m, n, size int) (*dispersal.Codec, [][]byte) {
	t.Helper()
	codec, err := dispersal.NewCodec(m, n)
	if err != nil {
		t.Fatal(err)
	}
	pieces := make([][]byte, n)
	for i := range pieces {
		pieces[i] = make([]byte, size)
		for j := range size {
			pieces[i][j] = byte(1 + 31*i + 7*j + j/256)
		}
	}
	if err := codec.Encode(pieces); err != nil {
		t.Fatal(err)
	}
	return codec, pieces
}

// Pieces are a stored format. The digests were computed without the library,
// by interpolating the data at x = 0..m−1 over GF(2^8) modulo 0x11d.
func TestGoldenPieces(t *testing.T) {
	for _, golden := range []struct {
		m, n, size int
		digest     string
	}{
		{1, 3, 5, "c88ccd32b61d7e8316b224a8e5d6c23cfebad2a900b06c89f48ec103411225dc"},
		{2, 3, 1, "0c46fe809634d097d0c1103f3dbca3f5dc47c24884c0150692bb51a0552f38e4"},
		{4, 4, 33, "f6f1c0f32543a933ca150cdd61cc95c45055de58759df9ccba1364f0a6eba516"},
		{4, 6, 1000, "550f1f4f5424fcd6db7df2a0252ac6e1f13770162a3a2379cd74dfea19cb8f23"},
		{10, 15, 4099, "92d10d2c13760f2766083e0cff9486bee1659e9e9f4123b4eb82f601a6dc041a"},
		{3, 256, 65, "2c1a7ebb4c24c500662bc0d48207586b229daefc36cf93f2535ec9decfb4c527"},
	} {
		_, pieces := encoded(t, golden.m, golden.n, golden.size)
		if got := fmt.Sprintf("%x", sha256.Sum256(bytes.Join(pieces, nil))); got != golden.digest {
			t.Errorf("(%d, %d): the pieces hash to %s", golden.m, golden.n, got)
		}
	}
}

func TestPiecesStayTheSameWhenNGrows(t *testing.T) {
	for _, m := range []int{1, 2, 4, 10} {
		_, most := encoded(t, m, dispersal.MaxPieces, 100)
		for n := m; n <= m+8; n++ {
			if _, pieces := encoded(t, m, n, 100); !slices.EqualFunc(pieces, most[:n], bytes.Equal) {
				t.Errorf("(%d, %d) is no prefix of (%[1]d, 256)", m, n)
			}
		}
	}
}

func TestRebuildEveryLossAndEveryWish(t *testing.T) {
	for n := 1; n <= 6; n++ {
		for m := 1; m <= n; m++ {
			codec, whole := encoded(t, m, n, 67)
			for lost := range 1 << n {
				for wish := range 1 << n {
					checkRebuild(t, codec, m, whole, lost, wish)
				}
			}
		}
	}
}

func checkRebuild(t *testing.T, codec *dispersal.Codec, m int, whole [][]byte, lost, wish int) {
	n, present := len(whole), 0
	pieces, buffers, wanted := make([][]byte, n), make([][]byte, n), make([]bool, n)
	for i := range n {
		wanted[i] = wish>>i&1 == 1
		if lost>>i&1 == 1 {
			buffers[i] = bytes.Repeat([]byte{0xAA}, len(whole[i]))
			pieces[i] = buffers[i][:0]
		} else {
			buffers[i] = slices.Clone(whole[i])
			pieces[i], present = buffers[i], present+1
		}
	}
	err := codec.Rebuild(pieces, wanted)
	if tooFew := present < m && lost&wish != 0; errors.Is(err, dispersal.ErrTooFewPieces) != tooFew || (err != nil) != tooFew {
		t.Errorf("(%d, %d) lost %b wanted %b: %v", m, n, lost, wish, err)
	}
	for i, piece := range pieces {
		if lost>>i&1 == 1 && (!wanted[i] || err != nil) {
			if len(piece) != 0 {
				t.Errorf("(%d, %d) lost %b wanted %b: piece %d was filled", m, n, lost, wish, i)
			}
		} else if !bytes.Equal(piece, whole[i]) || &piece[0] != &buffers[i][0] {
			t.Errorf("(%d, %d) lost %b wanted %b: piece %d is wrong or in a new buffer", m, n, lost, wish, i)
		}
	}
}

func TestOneCodecServesManyGoroutines(t *testing.T) {
	codec, whole := encoded(t, 10, 15, 70_001)
	if again, _ := dispersal.NewCodec(10, 15); again != codec {
		t.Error("the codec was built twice")
	}
	var group sync.WaitGroup
	for seed := range uint64(8) {
		group.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 10 {
				lost := 0
				for _, i := range random.Perm(15)[:5] {
					lost |= 1 << i
				}
				checkRebuild(t, codec, 10, whole, lost, random.IntN(1<<15))
			}
		})
	}
	group.Wait()
}

func TestCodecRefusesBadInput(t *testing.T) {
	for _, s := range []dispersal.Scheme{{M: 0, N: 1}, {M: 3, N: 2}, {M: -1, N: -1}, {M: 4, N: 257}} {
		if _, err := dispersal.NewCodec(s.M, s.N); err == nil {
			t.Errorf("NewCodec%v succeeded", s)
		}
	}
	codec, _ := encoded(t, 2, 3, 0)
	for name, err := range map[string]error{
		"too few to encode": codec.Encode([][]byte{{1}, {2}}),
		"uneven encode":     codec.Encode([][]byte{{1}, {2}, nil}),
		"short mask":        codec.Rebuild([][]byte{{1}, {2}, nil}, []bool{true, true}),
		"uneven rebuild":    codec.Rebuild([][]byte{{1}, {2, 3}, nil}, []bool{true, true, true}),
	} {
		if err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

func BenchmarkEncode(b *testing.B) {
	codec, pieces := encoded(b, 4, 6, 256<<10)
	b.SetBytes(4 * 256 << 10)
	for b.Loop() {
		if err := codec.Encode(pieces); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkRebuild(b *testing.B) {
	codec, pieces := encoded(b, 4, 6, 256<<10)
	wanted := []bool{true, true, true, true, false, false}
	b.SetBytes(4 * 256 << 10)
	for b.Loop() {
		pieces[0], pieces[2] = pieces[0][:0], pieces[2][:0]
		if err := codec.Rebuild(pieces, wanted); err != nil {
			b.Fatal(err)
		}
	}
}
