package table

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

type quickDisk struct{}

func (quickDisk) Open(path string, o *bolt.Options) (*bolt.DB, error) {
	o.NoSync, o.NoGrowSync = true, true
	return bolt.Open(path, 0o600, o)
}
func (quickDisk) Commit(tx *bolt.Tx) error { return tx.Commit() }
func (quickDisk) Sync(*os.File) error      { return nil }

// A pair is a table and the heads that it should have.
type pair struct {
	*Table
	t     testing.TB
	path  string
	rng   *rand.Rand
	heads map[string]string
}

const keyCount = 300

func keyAt(i int) []byte { return fmt.Appendf(nil, "%03d%0150d", i, 0) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPair(t testing.TB, seed uint64) *pair {
	p := &pair{t: t, path: filepath.Join(t.TempDir(), "table"), rng: rand.New(rand.NewPCG(seed, 0)), heads: map[string]string{}}
	var err error
	p.Table, err = Create(p.path, Options{Disk: quickDisk{}})
	must(t, err)
	t.Cleanup(func() { must(t, p.Close()) })
	return p
}

// change puts and deletes in a run of keys, so that changes are often neighbours.
func (p *pair) change() error {
	return p.Update(func(tx *Tx) {
		first, deletions := p.rng.IntN(keyCount), p.rng.Float64()
		for range p.rng.IntN(60) {
			key := keyAt((first + p.rng.IntN(40)) % keyCount)
			if p.rng.Float64() < deletions {
				tx.Delete(key)
				delete(p.heads, string(key))
			} else {
				p.heads[string(key)] = fmt.Sprint(p.rng.Int())
				tx.Put(key, []byte(p.heads[string(key)]), make([]byte, p.rng.IntN(400)))
			}
		}
	})
}

// compare fails the test on a wrong answer. Damage is not one.
func compare(t testing.TB, v *View, heads map[string]string) (damage error) {
	for i := range keyCount {
		damage = errors.Join(damage, boltfile.Guard(func() {
			if r, _ := v.Get(keyAt(i)); string(r.Head) != heads[string(keyAt(i))] {
				t.Fatalf("row %d is %q, not %q", i, r.Head, heads[string(keyAt(i))])
			}
		}))
	}
	return errors.Join(damage, boltfile.Guard(func() {
		var keys []string
		for r := range v.Rows(nil, After(firstKey)) {
			keys = append(keys, string(r.Key))
		}
		if v.onDamage == nil && !slices.Equal(keys, slices.Sorted(maps.Keys(heads))) {
			t.Fatalf("a walk gives %d rows of %d", len(keys), len(heads))
		}
	}))
}

func (p *pair) check() {
	must(p.t, p.Read(func(v *View) { must(p.t, compare(p.t, v, p.heads)) }))
}

func TestAnAuditCountsThePagesThatItTouches(t *testing.T) {
	const rows, body = 200, 1000
	p := newPair(t, 1)
	must(t, p.Update(func(tx *Tx) {
		for i := range rows {
			tx.Put(keyAt(i), nil, make([]byte, body))
		}
	}))
	if read, finished, err := p.Audit(2 * rows); err != nil || !finished || read < rows*body {
		t.Errorf("it read %d bytes, finished %v, %v", read, finished, err)
	}
}

func TestAgainstAMap(t *testing.T) {
	p := newPair(t, 1)
	var (
		compaction          *Copy
		audits, compactions int
	)
	for round := range 400 {
		must(t, p.change())
		_, finished, err := p.Audit(40)
		if must(t, err); finished {
			audits++
		}
		switch progress := p.Progress(); round % 20 {
		case 10:
			compaction, err = p.StartCopy(p.path + ".new")
		case 12, 14, 16:
			_, err = compaction.Advance(15_000)
		case 18:
			if err = compaction.Finish(); p.Progress() > progress {
				compactions++
			}
			p.check()
		case 0:
			for next, more := uint64(0), true; more && err == nil; more = next != 0 {
				next, err = p.Wipe(next, 16)
			}
			p.check()
		}
		must(t, err)
	}
	if audits < 20 || compactions != 20 {
		t.Errorf("%d audits and %d compactions finished", audits, compactions)
	}
}

// bbolt would remap here, and wait for ever for the commit that readers are shown.
func TestGrowsBeyondItsMapping(t *testing.T) {
	p := newPair(t, 1)
	p.mapped = 1 << 15
	must(t, p.remap())
	for range 30 {
		must(t, p.change())
	}
	if p.check(); p.mapped <= 1<<16 {
		t.Errorf("the mapping is still %d bytes", p.mapped)
	}
}

// FuzzFile lays its input over a real file, which must then read right or not at all.
func FuzzFile(f *testing.F) {
	p := newPair(f, 2)
	for range 40 {
		must(f, p.change())
	}
	original, err := os.ReadFile(p.path)
	must(f, err)
	for page := range len(original) / boltfile.PageBytes {
		f.Add(uint8(page), uint16(10), []byte{1})
		f.Add(uint8(page), uint16(24), []byte{byte(page)})
	}
	f.Fuzz(func(t *testing.T, page uint8, offset uint16, patch []byte) {
		data := bytes.Clone(original)
		copy(data[(int(page)*boltfile.PageBytes+int(offset)%boltfile.PageBytes)%len(data):], patch)
		_ = boltfile.Guard(func() { _ = compare(t, ViewOf(boltfile.Read(data)), p.heads) })
		if r, err := lenientOf(data); err == nil && !r.Damaged() {
			_ = compare(t, r.view, p.heads)
		} else if err == nil {
			_ = r.Read(func(v *View) { _ = slices.Collect(v.Rows(nil, nil)) })
		}
	})
}

func FuzzRow(f *testing.F) {
	value := encode([]byte("head"), []byte("body"))
	stamp([]byte("key"), value, 1)
	f.Add([]byte("key"), value)
	f.Fuzz(func(t *testing.T, key, value []byte) {
		var r Row
		if boltfile.Guard(func() { r = decode(key, value) }) == nil && (string(r.Key) != "key" || string(r.Head) != "head" || r.link != 1) {
			t.Errorf("%+v passes the checksum", r)
		}
	})
}
