package buffer

import "testing"

func TestEverySizeHasAClassThatFitsItClosely(t *testing.T) {
	sizes := map[int]int{}
	for n := smallest; n <= largest; n += 1 + n/97 {
		index, size := class(n)
		if size < n || size > n+n/steps {
			t.Fatalf("%d bytes get a slice of %d", n, size)
		}
		if other, ok := sizes[index]; ok && other != size || index >= len(pools) {
			t.Fatalf("pool %d would hold slices of %d and of %d", index, other, size)
		}
		sizes[index] = size
	}
}

func TestAForeignSliceNeverComesBackTooShort(t *testing.T) {
	for _, n := range []int{0, 100, smallest, smallest + 1, 262176, largest + 1} {
		Put(make([]byte, n))
		if got := Get(n + 1); len(got) != n+1 {
			t.Errorf("Get(%d) has %d bytes", n+1, len(got))
		}
	}
}
