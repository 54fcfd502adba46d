package disk_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/damage"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/plan"
)

var damageSeeds = flag.Uint64("damage-seeds", 4, "how many seeds to try for each kind of damage")

// A fixture is what a store has acknowledged.
type fixture struct {
	id     cluster.StoreID
	states map[format.Key]register.State
	chunks map[heldKey][][]byte
}

const fixtureNames = 120

var (
	fixtureFloor = ballot(2)
	fixtureNote  = []byte("a promise")
)

// fixtureKey is long, so that few names make a tree of three levels.
func fixtureKey(i int) format.Key { return keyOf(fmt.Sprintf("%03d/%s", i, strings.Repeat("x", 100))) }

func recordOf(i int) []byte {
	return format.Record{Current: &format.Version{ID: format.ID{byte(i)}, Scheme: plan.Replicate, Crowded: true}}.Encode()
}

// fixtureRounds is how often a name may have been written.
const fixtureRounds = 3

func fixtureWrite(i, round int) register.Request {
	req := learn(10+round, recordOf(i+round), nil)
	if i%40 == 0 {
		req.Value.Body = randomBytes(uint64(i+round), 40_000)
	}
	return req
}

func (k *fixture) write(s *disk.Store, i, round int) error {
	key, req := fixtureKey(i), fixtureWrite(i, round)
	if _, err := s.Step(1, key, req); err != nil {
		return err
	}
	k.states[key] = register.State{Promised: req.Ballot, Accepted: req.Ballot, Chosen: true, Value: req.Value}

	spans := []format.Span{{Holding: subshares(i), Count: 3}, {Holding: piece(i), Count: 1}}
	shares, pieces := chunksOf(key, spans[0], 70), chunksOf(key, spans[1], 1100)
	if i%16 == 0 {
		spans[1].Count = 3
		pieces = chunksOf(key, spans[1], 20_000)
	}
	k.chunks[heldKey{key, subshares(i)}], k.chunks[heldKey{key, piece(i)}] = shares, pieces
	_, err := s.Put(key, ballot(1), spans, slices.Concat(shares, pieces))
	return err
}

// newFixture returns a store with every even name, some of them written twice.
func newFixture(t testing.TB) (*rig, *fixture) {
	r := newRig(t, bulkFileBytes(200<<10))
	k := &fixture{r.ID(), map[format.Key]register.State{}, map[heldKey][][]byte{}}
	r.ok(r.SetNote("note", fixtureNote))
	r.ok(r.RaiseFloors(1, bucket, map[cluster.Partition]register.Ballot{fixtureKey(0).Name.Partition(): fixtureFloor}))
	for i := 0; i < 2*fixtureNames; i += 2 {
		r.ok(k.write(r.Store, i, 0))
	}
	r.ok(k.write(r.Store, 6, 1))
	return r, k
}

func copyOf(t *testing.T, template *rig, k *fixture) (*rig, *fixture) {
	r := &rig{t: t, dir: filepath.Join(t.TempDir(), "data"), options: template.options, disk: template.disk}
	r.ok(os.Mkdir(r.dir, 0o700))
	for name, data := range template.contents() {
		r.ok(os.WriteFile(filepath.Join(r.dir, name), bytes.TrimRight([]byte(data), "\x00"), 0o600))
		r.ok(os.Truncate(filepath.Join(r.dir, name), int64(len(data))))
	}
	return r, &fixture{k.id, maps.Clone(k.states), maps.Clone(k.chunks)}
}

// A loss counts what a store says that it does not have.
type loss struct{ registers, chunks int }

// audit fails the test on any wrong answer, and returns the error of a store that has stopped.
func (k *fixture) audit(r *rig) (lost loss, err error) {
	for i := range 2 * fixtureNames {
		key := fixtureKey(i)
		reply, err := r.Step(1, key, query)
		if errors.Is(err, disk.ErrForgotten) {
			lost.registers++
		} else if err != nil {
			return lost, err
		} else if !reflect.DeepEqual(reply.State, k.states[key]) {
			r.t.Fatalf("register %d is at %v, not %v", i, reply.State.Accepted, k.states[key].Accepted)
		}
	}
	readable := map[heldKey]uint32{}
	for h, want := range k.chunks {
		got, err := r.Get(h.key, whole(h.id, len(want)), alloc)
		if err != nil {
			return lost, err
		}
		for i := range want {
			if got[i] == nil {
				lost.chunks++
			} else if readable[h]++; !bytes.Equal(got[i], want[i]) {
				r.t.Fatalf("chunk %d of %.3s is wrong", i, h.key.Name)
			}
		}
	}

	entries, err := scanAll(r.Store, 1, everything(bucket))
	if err != nil {
		return lost, err
	}
	listed := 0
	for _, e := range entries {
		key := keyOf(string(e.Name))
		if !e.Damaged && !reflect.DeepEqual(e.State, k.states[key]) {
			r.t.Fatalf("the scan has register %.3s wrong", e.Name)
		}
		if e.Damaged || !e.State.Absent() {
			listed++
		}
		for _, h := range e.Holdings {
			if _, ours := k.chunks[heldKey{key, h.Holding}]; ours && h.Chunks != readable[heldKey{key, h.Holding}] {
				r.t.Fatalf("%.3s is said to have %d chunks, and has %d", e.Name, h.Chunks, readable[heldKey{key, h.Holding}])
			}
		}
	}
	if listed != len(k.states) {
		r.t.Fatalf("the scan has %d registers of %d", listed, len(k.states))
	}
	digests, err := r.Digests(bucket)
	if err == nil && *digests != *digestsOf(bucket, entries) {
		r.t.Fatal("the digests are not those of the entries")
	}
	return lost, err
}

// churn inserts, overwrites and deletes all over the tree.
func (k *fixture) churn(r *rig) error {
	for i := 0; i < 2*fixtureNames; i += 7 {
		if err := k.write(r.Store, i, 2); err != nil && !errors.Is(err, disk.ErrForgotten) {
			return err
		}
	}
	for i := 10; i < 2*fixtureNames; i += 4 {
		delete(k.chunks, heldKey{fixtureKey(i), piece(i)})
		if err := r.Release(fixtureKey(i), piece(i), ballot(1)); err != nil {
			return err
		}
	}
	return r.Maintain(r.t.Context(), 0)
}

// noteSalvaged takes in the registers that a store has kept under its new ID. Each
// may be out of date, but is one that was written.
func (k *fixture) noteSalvaged(r *rig) {
	for i := range 2 * fixtureNames {
		reply, err := r.Step(1, fixtureKey(i), query)
		if r.ok(err); reply.State.Absent() {
			continue
		}
		round := int(reply.State.Accepted.Count) - 10
		if round < 0 || round >= fixtureRounds || !reflect.DeepEqual(reply.State.Value, fixtureWrite(i, round).Value) {
			r.t.Fatalf("register %d was salvaged at %v with a value that was never written", i, reply.State.Accepted)
		}
		k.states[fixtureKey(i)] = reply.State
	}
}

// runUntilStable does what a node does: it works until the store fails, and opens it again.
func (k *fixture) runUntilStable(r *rig, writeFirst bool) (lost loss, anew bool) {
	work := func() (err error) {
		if anew = anew || r.ID() != k.id; r.ID() != k.id {
			k.id, k.states = r.ID(), map[format.Key]register.State{}
			if err := r.SetMap(mapWith(1, bucket)); err != nil {
				return err
			}
			k.noteSalvaged(r)
		}
		if note, err := r.Note("note"); err != nil {
			return err
		} else if anew != (note == nil) || !anew && !bytes.Equal(note, fixtureNote) {
			r.t.Fatalf("the note is %q, and the ID new: %v", note, anew)
		}
		if reply, err := r.Step(1, fixtureKey(0), query); err == nil && anew != (reply.Floor != fixtureFloor) {
			r.t.Fatalf("the floor is %v, and the ID new: %v", reply.Floor, anew)
		}
		if writeFirst {
			writeFirst, err = false, k.churn(r)
		}
		if err == nil {
			_, err = k.audit(r)
		}
		for range 3 {
			err = errors.Join(err, r.Maintain(r.t.Context(), 0))
		}
		if err = errors.Join(err, r.scrub()); err == nil {
			lost, err = k.audit(r)
		}
		return err
	}
	if err := work(); err != nil {
		if r.Err() == nil || !errors.Is(err, boltfile.ErrDamaged) {
			r.t.Fatalf("a call failed, and not for damage that stopped the store: %v", err)
		}
		<-r.Failed()
		r.reopen()
		if r.ID() == k.id {
			r.t.Fatal("the store kept its ID")
		}
		r.ok(work())
	}
	return lost, anew
}

// repair does what the stewards would, after which nothing may be lost.
func (k *fixture) repair(r *rig) {
	var entries []format.Entry
	for key, state := range k.states {
		entries = append(entries, format.Entry{Name: key.Name, State: state})
	}
	r.ok(r.Restore(1, bucket, entries))
	for h, chunks := range k.chunks {
		verified, err := r.Verify(h.key, whole(h.id, len(chunks)))
		if r.ok(err); slices.Contains(verified, false) {
			_, err := r.Put(h.key, ballot(1), whole(h.id, len(chunks)), chunks)
			r.ok(err)
		}
	}
	r.reopen()
	lost, err := k.audit(r)
	if r.ok(errors.Join(err, r.scrub())); lost != (loss{}) || r.ID() != k.id {
		r.t.Fatalf("after repair %+v is lost, and the ID is new: %v", lost, r.ID() != k.id)
	}
}

// readOnly checks that offline reading is right or says that it may not be.
func (k *fixture) readOnly(r *rig) {
	before := r.contents()
	s, err := disk.OpenReadOnly(r.dir)
	if errors.Is(err, errkind.Damaged) || errors.Is(err, errkind.Invalid) {
		return
	}
	r.ok(err)
	entries, err := scanAll(s, 0, everything(bucket))
	r.ok(err)
	right := 0
	for _, e := range entries {
		if want := k.states[keyOf(string(e.Name))]; e.Damaged || !want.Absent() && reflect.DeepEqual(e.State, want) {
			right++
		}
	}
	if right != len(k.states) && !s.Usage().Incomplete {
		r.t.Fatalf("%d registers of %d are right, and nothing says so", right, len(k.states))
	}
	for h, want := range k.chunks {
		got, err := s.Get(h.key, whole(h.id, 1), alloc)
		if r.ok(err); got[0] != nil && !bytes.Equal(got[0], want[0]) {
			r.t.Fatalf("a chunk of %.3s is wrong", h.key.Name)
		}
	}
	if r.ok(s.Close()); !maps.Equal(before, r.contents()) {
		r.t.Fatal("reading changed the directory")
	}
}

func TestDamageNeverYieldsWrongData(t *testing.T) {
	template, original := newFixture(t)
	for _, kind := range damage.Kinds() {
		for seed := range *damageSeeds {
			t.Run(fmt.Sprint(kind, "/", seed), func(t *testing.T) {
				r, k := copyOf(t, template, original)
				running, writeFirst := seed%2 == 0, seed%4 >= 2
				if running {
					r.open()
					r.ok(k.write(r.Store, 16, 1)) // so that a bulk file is being filled
					r.ok(k.write(r.Store, 6, 2))
				}
				report, err := kind.Do(r.dir, seed)
				r.ok(err)
				t.Log(report)
				if !running {
					k.readOnly(r)
					r.open()
				}
				defer func() { r.ok(r.Close()) }()

				lost, anew := k.runUntilStable(r, writeFirst)
				switch confined := kind == damage.Chunk || kind == damage.Record || kind == damage.Value; {
				case confined && (anew || lost.chunks+lost.registers > 1 || !writeFirst && lost == loss{}):
					t.Fatalf("one value was changed; %+v is lost, and the ID is new: %v", lost, anew)
				case report.File != disk.MainFile && (anew || lost.registers > 0 || lost.chunks > 12):
					t.Fatalf("%+v is lost, and the ID is new: %v; that is more than one file", lost, anew)
				case report.File == disk.MainFile && kind == damage.LastCommit && !anew:
					t.Fatal("the store kept its ID without its last commit")
				}
				k.repair(r)
			})
		}
	}
}

func TestDamageFollowsItsSeed(t *testing.T) {
	template, k := newFixture(t)
	for seed := range uint64(4) {
		a, _ := copyOf(t, template, k)
		b, _ := copyOf(t, template, k)
		first, err := damage.Any(a.dir, seed)
		a.ok(err)
		second, err := damage.Any(b.dir, seed)
		if b.ok(err); first != second || !maps.Equal(a.contents(), b.contents()) {
			t.Errorf("one seed did %v and %v", first, second)
		}
	}
	if _, err := damage.Any(t.TempDir(), 1); !errors.Is(err, damage.ErrNoTarget) {
		t.Errorf("an empty directory gives %v", err)
	}
}

func TestDamagedLeafCostsFewHoldings(t *testing.T) {
	r, k := newFixture(t)
	r.ok(r.Close())
	extents, err := disk.Extents(r.dir)
	r.ok(err)
	e := extents[slices.IndexFunc(extents, func(e disk.Extent) bool { return e.Key == fixtureKey(50) })]
	r.overwrite(e.Path, e.Offset/boltfile.PageBytes*boltfile.PageBytes, make([]byte, boltfile.PageBytes))
	r.open()

	lost, anew := k.runUntilStable(r, false)
	if !anew || lost.chunks == 0 || lost.chunks > 12 {
		t.Errorf("%+v is lost, and the ID is new: %v", lost, anew)
	}
	if n := r.Usage().SetAside; n != 1 {
		t.Errorf("%d files are set aside", n)
	}
	r.pass(25 * 60 * grace)
	if r.maintain(); r.Usage().SetAside != 0 || r.contents()["main.aside"] != "" {
		t.Error("the damaged file is still there after a day")
	}
}

func (r *rig) overwrite(path string, offset int64, data []byte) {
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	r.ok(err)
	_, err = f.WriteAt(data, offset)
	r.ok(errors.Join(err, f.Close()))
}

func TestBulkFilesOutliveTheMainFile(t *testing.T) {
	r := newRig(t, bulkFileBytes(100<<10))
	kept, deleted := r.put(keyOf("kept"), piece(1), 4, 30_000), keyOf("deleted")
	r.put(deleted, piece(2), 1, 30_000)
	r.put(keyOf("its neighbour"), piece(3), 2, 30_000)
	r.ok(r.Release(deleted, piece(2), ballot(1)))
	r.pass(grace)
	r.maintain()
	id := r.ID()
	r.ok(r.Close())
	r.ok(os.Remove(filepath.Join(r.dir, disk.MainFile)))

	if r.open(); r.ID() == id || r.Map() != nil {
		t.Fatal("the store is not a new one")
	}
	r.maintain()
	r.wantChunks(keyOf("kept"), piece(1), kept)
	r.wantChunks(deleted, piece(2), [][]byte{nil})
}

func TestVanishedBulkFileIsNoticedWithoutReading(t *testing.T) {
	r := newRig(t, bulkFileBytes(1))
	r.put(keyOf("a"), piece(1), 2, 30_000)
	r.put(keyOf("b"), piece(2), 2, 30_000)
	r.maintain()
	r.ok(os.Remove(filepath.Join(r.dir, "00000001.bulk")))
	r.maintain()
	e, u := r.entries(), r.Usage()
	if e[0].Holdings[0].Chunks != 0 || e[1].Holdings[0].Chunks != 2 || u.DamagedChunks != 2 || u.BulkFiles != 1 {
		t.Errorf("entries %+v, usage %+v", e, u)
	}
}

// A disk that drops a write leaves a page that is whole, in its place, and out of date.
func TestScrubFindsAPageThatWentBack(t *testing.T) {
	r, _ := newFixture(t)
	key, path := fixtureKey(50), filepath.Join(r.dir, disk.MainFile)
	pageOf := func() int64 {
		extents, err := disk.Extents(r.dir)
		r.ok(err)
		e := extents[slices.IndexFunc(extents, func(e disk.Extent) bool { return e.Key == key && !e.IsChunk })]
		return e.Offset / boltfile.PageBytes * boltfile.PageBytes
	}
	earlier := map[int64]string{}
	for round := 11; ; round++ {
		r.step(key, learn(round, recordOf(1), nil))
		offset := pageOf()
		if page, again := earlier[offset]; again {
			r.overwrite(path, offset, []byte(page))
			break
		}
		earlier[offset] = r.contents()[disk.MainFile][offset:][:boltfile.PageBytes]
	}
	if err := r.scrub(); !errors.Is(err, boltfile.ErrDamaged) || !strings.Contains(err.Error(), "earlier state") {
		t.Fatalf("the scrubber says %v", err)
	}
}

func TestScrubResumesAndRecords(t *testing.T) {
	r, k := newFixture(t)
	for seed, kind := range []damage.Kind{damage.Chunk, damage.Chunk, damage.Record} {
		_, err := kind.Do(r.dir, uint64(seed))
		r.ok(err)
	}
	var found loss
	for calls, before := 0, int64(0); ; calls++ {
		finished, err := r.Scrub(t.Context(), 300_000)
		r.ok(err)
		u := r.Usage()
		found = loss{found.registers + int(u.DamagedRegisters), found.chunks + int(u.DamagedChunks)}
		if finished {
			if calls < 2 || u.ScrubPasses != 1 || u.ScrubbedBytes != 0 {
				t.Errorf("after %d calls: %+v", calls, u)
			}
			break
		}
		if r.reopen(); r.Usage().ScrubbedBytes != u.ScrubbedBytes || u.ScrubbedBytes < before+300_000 {
			t.Fatalf("the scrubber was at %d, then %d, and resumes at %d", before, u.ScrubbedBytes, r.Usage().ScrubbedBytes)
		}
		before = u.ScrubbedBytes
	}
	lost, err := k.audit(r)
	if r.ok(err); found != (loss{1, 2}) || lost != found {
		t.Errorf("the scrubber found %+v, and %+v is lost", found, lost)
	}
}

func TestRestoreOfNothingDeletesADamagedRegister(t *testing.T) {
	r := newRig(t)
	r.step(keyOf("a"), learn(1, recordOf(1), randomBytes(1, 100_000)))
	_, err := damage.Record.Do(r.dir, 1)
	r.ok(err)
	if _, err := r.Step(1, keyOf("a"), register.Request{Op: register.Prepare, Ballot: ballot(2)}); !errors.Is(err, disk.ErrForgotten) {
		t.Fatalf("a damaged register answers a prepare with %v", err)
	}
	r.ok(r.Restore(1, bucket, []format.Entry{{Name: "a"}}))
	extents, err := disk.Extents(r.dir)
	r.ok(err)
	digests, err := r.Digests(bucket)
	if r.ok(err); len(r.entries()) > 0 || len(extents) > 0 || *digests != *digestsOf(bucket, nil) {
		t.Errorf("something is left: %+v, %+v", r.entries(), extents)
	}
}
