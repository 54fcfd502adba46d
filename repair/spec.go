package repair

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/strew/strew/internal/base/errkind"
)

// A Spec names a design, and builds the same blocks for ever. It is "sts:V",
// "sqs:V", "affine:Q", "projective:Q", "inversive:Q", "inversive:Q^D",
// "subsets", or the blocks themselves, as in "blocks:0,1/0,2/1,2".
type Spec string

// Subsets is the design with a point for each set of τ − 1 seats, held by all
// the other seats. It exists for every τ ≤ n.
const Subsets Spec = "subsets"

const blocksPrefix = "blocks:"

// ParseSpec checks that text names a design that can be built, and returns its
// canonical form. Letter case and spaces around the parts do not matter.
func ParseSpec(text string) (Spec, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	if Spec(text) == Subsets {
		return Subsets, nil
	}
	if list, ok := strings.CutPrefix(text, blocksPrefix); ok {
		blocks, err := parseBlocks(list)
		if err != nil {
			return "", err
		}
		return SpecOf(blocks)
	}
	e, err := parseEntry(text)
	return e.spec, err
}

// SpecOf returns the Spec of a design given by its blocks, which keep their
// order. The points are renumbered from 0, in ascending order and without gaps.
func SpecOf(blocks [][]int) (Spec, error) {
	if len(blocks) == 0 || len(blocks) > maxSeats {
		return "", errkind.Invalid.Errorf("the design has %d blocks; give it 1 to %d, one for each seat", len(blocks), maxSeats)
	}
	rank := map[int]int{}
	for _, block := range blocks {
		for _, x := range block {
			rank[x] = 0
		}
	}
	if len(rank) > maxStoredPoints {
		return "", errkind.Invalid.Errorf("the design has %d points; use at most %d", len(rank), maxStoredPoints)
	}
	for i, x := range slices.Sorted(maps.Keys(rank)) {
		rank[x] = i
	}
	texts := make([]string, len(blocks))
	for i, block := range blocks {
		if len(block) == 0 {
			return "", errkind.Invalid.Errorf("block %d is empty; give every block at least one point", i)
		}
		sorted := slices.Sorted(slices.Values(block))
		for j, x := range sorted {
			if j > 0 && x == sorted[j-1] {
				return "", errkind.Invalid.Errorf("block %d has point %d twice; list each point once", i, x)
			}
		}
		for j, x := range sorted {
			sorted[j] = rank[x]
		}
		texts[i] = joinInts(sorted, ",")
	}
	return Spec(blocksPrefix + strings.Join(texts, "/")), nil
}

func parseBlocks(list string) ([][]int, error) {
	var blocks [][]int
	for text := range strings.SplitSeq(list, "/") {
		var block []int
		for word := range strings.SplitSeq(text, ",") {
			x, ok := parseWhole(word)
			if !ok {
				return nil, errkind.Invalid.Errorf("block %d has %.20q where a point should be; write blocks as in blocks:0,1/0,2/1,2", len(blocks), word)
			}
			block = append(block, x)
		}
		blocks = append(blocks, block)
	}
	return blocks, nil
}

func parseWhole(word string) (int, bool) {
	x, err := strconv.ParseUint(strings.TrimSpace(word), 10, 31)
	return int(x), err == nil
}

// describe names the design in a sentence, where a list of blocks would be too long.
func (s Spec) describe() string {
	if strings.HasPrefix(string(s), blocksPrefix) {
		return "the design"
	}
	return string(s)
}

func joinInts(xs []int, separator string) string {
	words := make([]string, len(xs))
	for i, x := range xs {
		words[i] = strconv.Itoa(x)
	}
	return strings.Join(words, separator)
}
