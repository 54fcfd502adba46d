package buffer

import (
	"math/bits"
	"sync"
)

const (
	smallest = 4 << 10 // below this the allocator is as quick as a pool
	largest  = 64 << 20
	steps    = 8 // sizes within each doubling, so at most an eighth is wasted
)

var pools [27 * steps]sync.Pool

// class returns the pool for n bytes and the capacity of its slices.
func class(n int) (index, size int) {
	doubling := bits.Len(uint(n-1)) - 1
	step := 1 << doubling / steps
	count := (n + step - 1) / step
	return doubling*steps + count - steps - 1, count * step
}

// Get returns n bytes with unspecified contents.
func Get(n int) []byte {
	if n < smallest || n > largest {
		return make([]byte, n)
	}
	index, size := class(n)
	if b, ok := pools[index].Get().(*[]byte); ok {
		return (*b)[:n]
	}
	return make([]byte, n, size)
}

// Put takes back a slice from Get, which nothing may refer to any more.
// Leaving one to the garbage collector instead is always safe.
func Put(b []byte) {
	if cap(b) < smallest || cap(b) > largest {
		return
	}
	if index, size := class(cap(b)); size == cap(b) {
		pools[index].Put(&b)
	}
}
