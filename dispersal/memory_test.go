package dispersal_test

import (
	"runtime"
	"testing"

	"github.com/strew/strew/dispersal"
)

func liveBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestAWideCodecKeepsNothingOfItsRebuilds(t *testing.T) {
	const n, maxBytes = 200, 1 << 20
	codec, err := dispersal.NewCodec(2, n)
	if err != nil {
		t.Fatal(err)
	}
	before := liveBytes()
	for first := 1; first < n-1; first++ {
		pieces, wanted := make([][]byte, n), make([]bool, n)
		pieces[first], pieces[n-1], wanted[0] = []byte{0}, []byte{0}, true
		if err := codec.Rebuild(pieces, wanted); err != nil {
			t.Fatal(err)
		}
	}
	if kept := liveBytes() - before; kept > maxBytes {
		t.Errorf("it kept %d bytes", kept)
	}
}
