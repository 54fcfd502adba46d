package damage

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
)

// ErrNoTarget says that the directory has nothing that this kind of damage applies to.
var ErrNoTarget = errors.New("there is nothing to do this damage to")

// A Kind is one way of damaging a directory.
type Kind string

// These cost the node one chunk or one record.
const (
	Chunk  Kind = "chunk"  // a changed byte inside a stored chunk
	Record Kind = "record" // a changed byte inside a register's value
	Value  Kind = "value"  // either
)

// These strike any file, and the main file about half of the time.
const (
	Byte          Kind = "byte"           // a changed byte
	ZeroedPage    Kind = "zeroed-page"    // a page of zeros
	MisplacedPage Kind = "misplaced-page" // a page written over another
	Truncated     Kind = "truncated"      // the file's end is cut off
	Emptied       Kind = "emptied"        // the file has length zero
	Missing       Kind = "missing"        // the file is removed
)

// These strike the structure of the main file or a bulk file.
const (
	LastCommit   Kind = "last-commit"   // a changed byte in the newer meta page
	Freelist     Kind = "freelist"      // a changed byte in the freelist, or a page in use put on it
	Header       Kind = "header"        // a changed byte in the header or the elements of a page
	Key          Kind = "key"           // a changed byte in a key
	Count        Kind = "count"         // a page has a few elements more or fewer
	Cycle        Kind = "cycle"         // a branch points to itself
	StalePointer Kind = "stale-pointer" // a branch points to an earlier state of its child
)

// A kind's position in this list is part of its random seed, so add new ones at the end.
var kinds = []struct {
	Kind
	do func(*damager) error
}{
	{Chunk, func(d *damager) error { return d.value(true, false) }},
	{Record, func(d *damager) error { return d.value(false, true) }},
	{Value, func(d *damager) error { return d.value(true, true) }},
	{Byte, onFile((*damager).anyByte)},
	{ZeroedPage, onFile((*damager).zeroPage)},
	{MisplacedPage, onFile((*damager).misplacePage)},
	{Truncated, onFile((*damager).truncate)},
	{Emptied, onFile((*damager).empty)},
	{Missing, onFile((*damager).remove)},
	{LastCommit, onTree((*damager).lastCommit)},
	{Freelist, onTree((*damager).freelist)},
	{Header, onTree((*damager).header)},
	{Key, onTree((*damager).key)},
	{Count, onTree((*damager).count)},
	{Cycle, onTree((*damager).cycle)},
	{StalePointer, onTree((*damager).stalePointer)},
}

// Kinds returns every kind.
func Kinds() (all []Kind) {
	for _, k := range kinds {
		all = append(all, k.Kind)
	}
	return all
}

// A Report says what was done.
type Report struct {
	Kind   Kind
	File   string // its name in the directory
	Offset int64  // of the first byte that changed, or the new length
}

func (r Report) String() string { return fmt.Sprintf("%s in %s at %d", r.Kind, r.File, r.Offset) }

// Do does this damage once, at a place that the seed picks.
func (k Kind) Do(dir string, seed uint64) (Report, error) {
	i := slices.Index(Kinds(), k)
	if i < 0 {
		return Report{}, fmt.Errorf("no damage is called %q; choose one of %v", string(k), Kinds())
	}
	d := &damager{dir: dir, rng: rand.New(rand.NewPCG(seed, uint64(i))), report: Report{Kind: k}}
	err := kinds[i].do(d)
	return d.report, err
}

// Any does one damage, of a kind that the seed picks among those that apply.
func Any(dir string, seed uint64) (Report, error) {
	for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(len(kinds)) {
		if report, err := kinds[i].Do(dir, seed); !errors.Is(err, ErrNoTarget) {
			return report, err
		}
	}
	return Report{}, ErrNoTarget
}
