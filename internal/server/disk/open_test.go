package disk_test

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk"
)

func (r *rig) wantRefusal(o disk.Options, text string) {
	r.t.Helper()
	before := r.contents()
	s, err := disk.Open(r.dir, o)
	if s != nil || !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), "\n") {
		r.t.Errorf("got %v, want one line with %q", err, text)
	}
	if !maps.Equal(before, r.contents()) {
		r.t.Errorf("refusing with %q changed the directory", text)
	}
}

func TestOpenRefusesWhatIsNotItsOwn(t *testing.T) {
	r := newRig(t)
	if info, err := os.Stat(r.dir); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("the directory is %v, %v", info.Mode(), err)
	}
	r.wantRefusal(r.options, "in use")
	if _, err := disk.OpenReadOnly(r.dir); !errors.Is(err, errkind.Invalid) {
		t.Errorf("reading a directory in use: %v", err)
	}
	r.ok(r.Close())

	// Either of the two files that say whose it is will do.
	identity := filepath.Join(r.dir, "identity")
	for _, lost := range []string{identity, filepath.Join(r.dir, disk.MainFile)} {
		r.ok(os.Truncate(lost, 10))
		r.wantRefusal(disk.Options{Cluster: ourCluster, Node: "node2"}, `belongs to node "node1"`)
		r.wantRefusal(disk.Options{Cluster: "c2", Node: ourNode}, `belongs to cluster "c1"`)
		r.open()
		r.ok(r.Close())
	}

	text := "strew store format 3\nwhatever follows\n"
	r.ok(os.WriteFile(identity, fmt.Appendf(nil, "%schecksum %016x\n", text, xxh3.HashString(text)), 0o600))
	r.wantRefusal(r.options, "has format 3")

	if _, err := disk.Open(identity, r.options); !errors.Is(err, errkind.Invalid) {
		t.Errorf("opening a file as a directory: %v", err)
	}
}

func TestAStoreThatGivesUpItsIDKeepsItsData(t *testing.T) {
	for cause, failure := range map[disk.Cause]error{disk.RolledBack: disk.ErrRetired, disk.Superseded: disk.ErrSuperseded} {
		r, k := newFixture(t)
		giveUp := r.RetireRolledBack
		if cause == disk.Superseded {
			giveUp = r.RetireSuperseded
		}
		r.ok(giveUp("note"))
		<-r.Failed()
		if _, err := r.Step(1, fixtureKey(0), query); !errors.Is(err, failure) {
			t.Errorf("it answers with %v", err)
		}
		if r.reopen(); r.Map() == nil {
			t.Fatal("the map is lost")
		}
		if note, err := r.Note("note"); r.ID() == k.id || r.Lineage() != (disk.Lineage{Former: k.id, Cause: cause}) || note != nil || err != nil {
			t.Errorf("it was %v, and is %v after %+v, with the note %q, %v", k.id, r.ID(), r.Lineage(), note, err)
		}
		if lost, err := k.audit(r); lost != (loss{}) || err != nil || r.Usage().SetAside != 0 {
			t.Errorf("%+v is lost, %v, usage %+v", lost, err, r.Usage())
		}
	}
}

func TestAMainFileThatWasSetAsideGivesUpItsWholeRegisters(t *testing.T) {
	for name, cause := range map[string]disk.Cause{"main.damaged": disk.Damaged, "main.renounced": disk.RolledBack} {
		r, k := newFixture(t)
		r.ok(errors.Join(r.Close(), os.Rename(filepath.Join(r.dir, disk.MainFile), filepath.Join(r.dir, name))))
		r.reopen()
		if lost, err := k.audit(r); lost != (loss{}) || err != nil || r.Lineage() != (disk.Lineage{Former: k.id, Cause: cause}) {
			t.Errorf("from %s, %+v is lost, %v, and the lineage is %+v", name, lost, err, r.Lineage())
		}
	}
}

func TestReadOnlyServesAndChangesNothing(t *testing.T) {
	r, k := newFixture(t)
	r.ok(r.Close())
	before := r.contents()
	var err error
	r.Store, err = disk.OpenReadOnly(r.dir)
	r.ok(err)
	lost, err := k.audit(r)
	if r.ok(err); lost != (loss{}) || r.ID() != k.id || r.Node() != ourNode || r.Map().Epoch != 1 || r.Usage().Incomplete {
		t.Errorf("%+v is lost; ID %v, node %v, usage %+v", lost, r.ID(), r.Node(), r.Usage())
	}
	_, stepErr := r.Step(1, keyOf("a"), learn(1, nil, nil))
	_, putErr := r.Put(keyOf("a"), ballot(1), nil, nil)
	for _, err := range []error{stepErr, putErr, r.SetNote("a", nil), r.RetireRolledBack(), r.Maintain(t.Context(), 0), r.scrub()} {
		if !errors.Is(err, disk.ErrReadOnly) {
			t.Errorf("a change gives %v", err)
		}
	}
	if !maps.Equal(before, r.contents()) {
		t.Error("the directory changed")
	}
}

func TestBadInputChangesNothing(t *testing.T) {
	r, key := newRig(t), keyOf("a")
	before := r.Progress()
	one := whole(piece(1), 1)
	put := func(key format.Key, spans []format.Span, chunks [][]byte) error {
		_, err := r.Put(key, ballot(1), spans, chunks)
		return err
	}
	step := func(key format.Key, req register.Request) error {
		_, err := r.Step(1, key, req)
		return err
	}
	_, getErr := r.Get(key, whole(piece(1), disk.MaxGetChunks+1), alloc)
	stranger := mapWith(2)
	stranger.Cluster = "c2"
	for name, err := range map[string]error{
		"another name's chunk": put(key, one, chunksOf(keyOf("b"), one[0], 100)),
		"an empty chunk":       put(key, one, [][]byte{nil}),
		"a huge chunk":         put(key, one, chunksOf(key, one[0], disk.MaxChunkBytes+1)),
		"too few chunks":       put(key, one, nil),
		"an unknown kind":      put(key, whole(format.Holding{Kind: 9}, 0), nil),
		"an endless span":      put(key, []format.Span{{Holding: piece(1), First: 1<<32 - 1, Count: 1}}, [][]byte{nil}),
		"too many chunks":      getErr,
		"no name":              step(keyOf(""), query),
		"a long name":          step(keyOf(strings.Repeat("a", format.MaxNameBytes+1)), query),
		"a huge value":         step(key, learn(1, nil, make([]byte, disk.MaxValueBytes+1))),
		"a damaged entry":      r.Restore(1, bucket, []format.Entry{{Name: "a", Damaged: true}}),
		"a huge note":          r.SetNote("a", make([]byte, disk.MaxNoteBytes+1)),
		"a stranger's map":     r.SetMap(stranger),
	} {
		if !errors.Is(err, errkind.Invalid) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if r.Progress() != before {
		t.Error("something was committed")
	}
	r.ok(r.Close())
	if err := step(key, query); !errors.Is(err, disk.ErrClosed) {
		t.Errorf("a closed store answers with %v", err)
	}
}
