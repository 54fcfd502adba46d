package repair

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"testing"
)

// These tests pin the stored format. If one fails, objects already stored can
// no longer be read: fix the code, never the value.

func TestStoredBlocks(t *testing.T) {
	for _, c := range []struct {
		spec                Spec
		n, threshold, sigma int
		blocks              Spec
	}{
		{Subsets, 1, 1, 1, "0"},
		{Subsets, 3, 3, 3, "2/1/0"},
		{Subsets, 4, 3, 6, "3,4,5/1,2,5/0,2,4/0,1,3"},
		{"sts:7", 7, 3, 6, "0,1,2/0,3,4/0,5,6/1,3,6/1,4,5/2,3,5/2,4,6"},
		{"sts:9", 6, 2, 5, "0,1,2/0,3,7/1,4,8/2,5,6/3,4,5/6,7,8"},
		{"sqs:8", 5, 2, 6, "0,2,4,6/0,3,4,7/1,2,5,6/1,3,4,6/1,3,5,7"},
		{"affine:2", 6, 2, 3, "0,1/2,3/0,2/1,3/0,3/1,2"},
		{"projective:2", 7, 2, 5, "0,1,6/2,3,6/0,2,4/1,3,4/4,5,6/0,3,5/1,2,5"},
		{"inversive:4", 8, 2, 8, "0,1,5,9,15/0,1,6,7,16/0,2,4,7,9/1,2,8,11,16/3,4,12,14,15/3,8,10,13,14/4,5,6,9,14/10,11,12,13,16"},
	} {
		s := mustSharing(t, c.spec, c.n, c.threshold)
		if got := mustSpec(t, s.design.blocks); got != blocksPrefix+c.blocks || s.Sigma() != c.sigma {
			t.Errorf("%s has σ = %d and %s", name(s), s.Sigma(), got)
		}
	}
}

func TestStoredCatalogue(t *testing.T) {
	check := func(what, want string, write func(hash.Hash)) {
		sum := sha256.New()
		write(sum)
		if got := hex.EncodeToString(sum.Sum(nil)[:12]); got != want {
			t.Errorf("%s hash to %s, want %s", what, got, want)
		}
	}
	check("the whole designs", "46a04ee6e4609bf1206c1d4f", func(sum hash.Hash) {
		for _, e := range storable() {
			fmt.Fprintln(sum, e.spec, e.build())
		}
		fmt.Fprintln(sum, wholeDesign(t, "inversive:2^3", 2).blocks, wholeDesign(t, "inversive:4^3", 2).blocks)
	})
	check("the sharings of up to 16 seats", "548b49ff3da802aef21b167e", func(sum hash.Hash) {
		for _, s := range allSharings(16) {
			fmt.Fprintln(sum, name(s), s.Sigma(), s.design.blocks)
		}
	})
	check("the larger trimmings", "e9fac3f23e111e64db75c44f", func(sum hash.Hash) {
		for _, spec := range []Spec{"sts:63", "sqs:32", "projective:11", "inversive:7", "inversive:13"} {
			for _, n := range []int{48, 100, 129} {
				fmt.Fprintln(sum, mustSharing(t, spec, n, 2).design.blocks)
			}
		}
	})
}

// The subshares were worked out apart from this package, by the rules in docs/designs.md.
func TestStoredDealing(t *testing.T) {
	want := []string{
		"73080a1107d3a750403c11505042351bd4fab8b236",
		"bd1f3322329416c3cd4b48f3f595848869b0dcdc5e",
		"4199a3b8a602de09018d981911734c42b5760c068a",
		"9d0cd65291669c7c912edb12c7f66b5230009a0f5e",
		"af56e478836413e33e9904e50829745d1f27d55831",
		"e0e48436a7162cda750c437cfb8c765959b2923132",
		"2e445ef251f603e37611243580e1f9c0ea0f55e8d9",
	}
	random := make([]byte, 4*(5+DigestBytes))
	for i := range random {
		random[i] = byte(i)
	}
	subshares, err := mustSharing(t, "sts:7", 7, 2).Deal([]byte("strew"), bytes.NewReader(random))
	if err != nil || len(subshares) != len(want) {
		t.Fatalf("%d subshares, %v", len(subshares), err)
	}
	for point, subshare := range subshares {
		if got := hex.EncodeToString(subshare); got != want[point] {
			t.Errorf("point %d has %s, want %s", point, got, want[point])
		}
	}
}
