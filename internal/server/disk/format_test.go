package disk_test

import (
	"encoding/binary"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk"
)

var update = flag.Bool("update", false, "rewrite testdata/format.txt")

// dump lists a file as bbolt itself reads it, and has bbolt check it.
func (r *rig) dump(name string, show func(path string, key, value []byte)) {
	db, err := bolt.Open(filepath.Join(r.dir, name), 0, &bolt.Options{ReadOnly: true, PreLoadFreelist: true})
	r.ok(err)
	r.ok(db.View(func(tx *bolt.Tx) error {
		for err := range tx.Check() {
			r.t.Error(err)
		}
		return tx.ForEach(func(bucket []byte, b *bolt.Bucket) error {
			return b.ForEach(func(key, value []byte) error {
				show(fmt.Sprintf("%s %x", name, bucket), key, value)
				return nil
			})
		})
	}))
	r.ok(db.Close())
}

// A change to these bytes needs a new format number, and a change to docs/disk.md.
func TestFormatIsPinned(t *testing.T) {
	r, key := newRig(t), keyOf("a\x00b")
	r.ok(r.SetNote("note", []byte("text")))
	r.ok(r.RaiseFloors(1, bucket, map[cluster.Partition]register.Ballot{key.Name.Partition(): ballot(2)}))
	r.step(key, learn(3, []byte("record"), make([]byte, 5000)))
	r.put(key, subshares(1), 2, 20)
	r.put(key, piece(2), 1, 20_000)
	r.put(key, piece(2), 1, 20_000)
	r.ok(r.Release(key, subshares(1), ballot(1)))
	r.ok(r.scrub())
	id := r.ID()
	r.ok(r.Close())

	var got strings.Builder
	got.WriteString(r.contents()["identity"])
	show := func(path string, key, value []byte) {
		switch {
		case len(key) == 1 && key[0] == 1: // the map's form is not the store's
			value = nil
		case len(key) == 1 && key[0] == 3: // the store's ID is random
			if value = value[13:]; binary.BigEndian.Uint64(value) != uint64(id) {
				t.Errorf("the label starts with %x, not the ID", value[:8])
			}
			value = value[8:]
		}
		fmt.Fprintf(&got, "%s\n  key %x\n  %d bytes: %.100x\n", path, key, len(value), value)
	}
	r.dump(disk.MainFile, show)
	r.dump("00000001.bulk", show)

	const path = "testdata/format.txt"
	if *update {
		r.ok(os.WriteFile(path, []byte(got.String()), 0o644))
	}
	want, err := os.ReadFile(path)
	if r.ok(err); got.String() != string(want) {
		t.Errorf("the stored bytes differ from %s:\n%s", path, got.String())
	}
}
