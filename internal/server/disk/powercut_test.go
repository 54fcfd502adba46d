package disk_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/lab/powercut"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/server/disk/boltfile"
)

var powerSeeds = flag.Uint64("power-seeds", 10, "how many stores to crash again and again")

// A cachedDisk keeps for certain only what is synced.
type cachedDisk struct {
	disk.RealDisk
	*powercut.Cache
}

func atOnce(powercut.Step) error { return nil }

func (d cachedDisk) Open(path string, o *bolt.Options) (*bolt.DB, error) {
	return d.Cache.Open(path, o)
}
func (d cachedDisk) Commit(tx *bolt.Tx) error           { return d.Cache.Commit(tx, atOnce) }
func (d cachedDisk) Sync(f *os.File) error              { return d.Cache.Sync(f, atOnce) }
func (d cachedDisk) Allocate(f *os.File, n int64) error { return f.Truncate(n) }

// A crashRig runs one store through many processes, each of which crashes.
// Number n stands for one register, and for one holding with one chunk.
type crashRig struct {
	*rig
	rng   *rand.Rand
	cache *powercut.Cache

	id       cluster.StoreID // zero while the store may take a new one
	progress uint64          // the most that it has shown under that ID
	count    int             // of the numbers that have been used
	// These have what the store has acknowledged or shown, and so must keep.
	records map[int]bool
	chunks  map[int]bool
	// unsure has the numbers whose writes failed, until the next process has been asked for them.
	unsure  []int
	deleted []int // holdings whose release was acknowledged
}

// TestPowerCuts kills a store's process, or cuts its power, at any step of its work.
func TestPowerCuts(t *testing.T) {
	for seed := range *powerSeeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := newCrashRig(t, seed)
			for range 12 {
				r.runProcess()
			}
			r.checkErasure()
		})
	}
}

// A cut draws what it loses, so the tests of one sequence of crashes try it so many times.
const cutsPerSequence = 32

func TestADirectoryMadeByAKilledProcessIsSynced(t *testing.T) {
	for seed := range uint64(cutsPerSequence) {
		r := newCrashRig(t, seed)
		r.killWhileStarting(powercut.DirSync)
		r.ok(r.start(nil))
		r.ok(r.write())
		r.end()
		r.cut()
		r.ok(r.start(nil))
	}
}

func TestADamagedMainFileStaysUntilItsSuccessorIsSynced(t *testing.T) {
	for seed := range uint64(cutsPerSequence) {
		r := newCrashRig(t, seed)
		r.ok(r.start(nil))
		r.ok(r.write())
		r.end()
		r.cut()
		r.ok(os.Rename(filepath.Join(r.dir, disk.MainFile), filepath.Join(r.dir, "main.damaged")))
		r.id = 0
		r.killWhileStarting(powercut.RenameSync) // the new file has just taken its name
		r.killWhileStarting(powercut.RenameSync)
		r.cut()
		r.ok(r.start(nil))
	}
}

// A start prefers main.renounced to main.damaged, so the two must never be on the disk together.
func TestAFormerMainFileIsNotSalvagedInPlaceOfItsSuccessor(t *testing.T) {
	for name, outlivesStart := range map[string]bool{"its removal is not synced": false, "it was not removed": true} {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(cutsPerSequence / 2) {
				r := newCrashRig(t, seed)
				main, former := filepath.Join(r.dir, disk.MainFile), filepath.Join(r.dir, "main.renounced")
				r.ok(r.start(nil))
				r.end()
				r.cut()
				older, err := os.ReadFile(main)
				r.ok(errors.Join(err, os.Rename(main, former)))
				r.id = 0
				r.ok(r.start(nil))
				r.ok(r.write()) // of a small chunk, which syncs no directory
				r.end()
				if outlivesStart {
					r.cut()
					r.ok(os.WriteFile(former, older, 0o600))
				}
				r.clearOlderMeta()
				r.killWhileStarting(powercut.RenameSync) // the damaged file has just been renamed
				r.cut()
				r.ok(r.start(nil))
			}
		})
	}
}

func TestAnOrphanIsSyncedBeforeItIsAdopted(t *testing.T) {
	for seed := range uint64(cutsPerSequence / 4) { // most cuts show it
		r := newCrashRig(t, seed)
		r.ok(r.start(nil))
		r.ok(r.write())
		r.cache.SetTrap(&powercut.Trap{From: powercut.FileSync, Sprung: func(powercut.Step) {}})
		if err := r.write(); !errors.Is(err, powercut.ErrStopped) {
			t.Fatalf("the put of a large chunk did not stop at its sync: %v", err)
		}
		r.end()
		r.cache.Restart()
		r.ok(os.Rename(filepath.Join(r.dir, disk.MainFile), filepath.Join(r.dir, "main.damaged")))
		r.id = 0
		r.ok(r.start(nil))
		r.maintain()
		if r.chunks[1] = r.hasChunk(1); !r.chunks[1] {
			t.Fatal("the orphan was not adopted")
		}
		r.end()
		r.cut()
		r.ok(r.start(nil))
	}
}

func (r *crashRig) killWhileStarting(at powercut.Step) {
	if err := r.start(&powercut.Trap{From: at}); !errors.Is(err, powercut.ErrStopped) {
		r.t.Fatalf("the start did not stop at %s: %v", at, err)
	}
	r.end()
}

func newCrashRig(t *testing.T, seed uint64) *crashRig {
	dir := filepath.Join(t.TempDir(), "data")
	r := &crashRig{
		rig: &rig{t: t, dir: dir}, rng: rand.New(rand.NewPCG(seed, 0)), cache: powercut.New(dir),
		records: map[int]bool{}, chunks: map[int]bool{},
	}
	r.pass(grace) // a time of zero means "never"
	r.options = disk.Options{Cluster: ourCluster, Node: ourNode, Disk: cachedDisk{Cache: r.cache}, Now: r.now, BulkFileBytes: 256 << 10}
	t.Cleanup(r.end)
	return r
}

// runProcess opens the store, works until a trap springs, and perhaps cuts the power.
func (r *crashRig) runProcess() {
	err := r.start(&powercut.Trap{
		From: pick(r.rng, powercut.AnyStep, powercut.AnyStep, powercut.MetaSync, powercut.Append, powercut.FileSync, powercut.DirSync, powercut.RenameSync, powercut.RenameSync),
		Skip: pick(r.rng, 0, 0, r.rng.IntN(4), r.rng.IntN(40)),
	})
	for left := pick(r.rng, 0, 3, 20, 20); left > 0 && err == nil; left-- {
		err = pick(r.rng, r.write, r.write, r.write, r.write, r.release, r.release, r.collect, r.collect, r.bloat)()
	}
	if !errors.Is(err, powercut.ErrStopped) {
		r.ok(err)
	}
	r.end()
	if r.rng.IntN(2) == 0 {
		r.cut()
	}
	if r.rng.IntN(8) == 0 {
		r.damageOlderMeta()
	}
}

func (r *crashRig) end() {
	r.cache.Stop()
	if r.Store != nil {
		_ = r.Close() // it can only complain of the disk that it lost
		r.Store = nil
	}
}

func (r *crashRig) cut() {
	r.t.Log("the power is cut")
	r.ok(r.cache.Cut(r.rng))
}

// damageOlderMeta has the next process salvage a main file of which it can read every row.
func (r *crashRig) damageOlderMeta() {
	r.cut() // so that the damage is on the disk
	r.clearOlderMeta()
}

func (r *crashRig) clearOlderMeta() {
	path := filepath.Join(r.dir, disk.MainFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return
	}
	r.ok(err)
	r.t.Log("the main file is damaged")
	older := 1 - boltfile.ReadLeniently(data).Commit%boltfile.MetaPages
	clear(data[older*boltfile.PageBytes:][:boltfile.PageBytes])
	r.ok(os.WriteFile(path, data, 0o600))
	r.id = 0
}

// start opens the store under a trap, which may be nil, and checks that it has kept all that it must.
func (r *crashRig) start(trap *powercut.Trap) (err error) {
	r.ok(r.cache.Hold())
	r.cache.Restart()
	if trap != nil {
		trap.Sprung = func(at powercut.Step) { r.t.Logf("stopped at %s", at) }
	}
	r.cache.SetTrap(trap)
	if r.Store, err = disk.Open(r.dir, r.options); err != nil {
		return err
	}
	if r.id != 0 && (r.ID() != r.id || r.Progress() < r.progress) {
		r.t.Fatalf("store %v at %d has become store %v at %d", r.id, r.progress, r.ID(), r.Progress())
	}
	r.id, r.progress = r.ID(), r.Progress()
	if err := r.SetMap(mapWith(1, bucket)); err != nil {
		return err
	}
	for _, n := range r.unsure {
		r.records[n], r.chunks[n] = r.hasRecord(n), r.hasChunk(n)
	}
	r.unsure = nil
	for n := range r.count {
		if r.records[n] && !r.hasRecord(n) {
			r.t.Fatalf("record %d is lost", n)
		}
		if r.chunks[n] && !r.hasChunk(n) {
			r.t.Fatalf("chunk %d is lost", n)
		}
	}
	if u := r.Usage(); u.DamagedChunks+u.DamagedRegisters > 0 {
		r.t.Fatalf("the store has found damage: %+v", u)
	}
	return nil
}

// chunkNumbered is small, in the main file, for every third number.
func chunkNumbered(n int) []byte {
	size := []int{600, 20_000, 50_000}[n%3]
	return chunksOf(keyOf(fmt.Sprint(n)), whole(subshares(n), 1)[0], size)[0]
}

func (r *crashRig) hasRecord(n int) bool {
	return r.step(keyOf(fmt.Sprint(n)), query).State.Accepted == ballot(n+1)
}

func (r *crashRig) hasChunk(n int) bool {
	got, err := r.Get(keyOf(fmt.Sprint(n)), whole(subshares(n), 1), alloc)
	r.ok(err)
	return bytes.Equal(got[0], chunkNumbered(n))
}

func (r *crashRig) write() error {
	n, key := r.count, keyOf(fmt.Sprint(r.count))
	r.count++
	_, err := r.Put(key, ballot(1), whole(subshares(n), 1), [][]byte{chunkNumbered(n)})
	r.chunks[n] = err == nil
	if err == nil {
		_, err = r.Step(1, key, learn(n+1, nil, nil))
		r.records[n] = err == nil
	}
	if err != nil {
		r.unsure = append(r.unsure, n)
		return err
	}
	r.progress = r.Progress()
	return nil
}

func (r *crashRig) release() error {
	maps.DeleteFunc(r.chunks, func(_ int, kept bool) bool { return !kept })
	if len(r.chunks) == 0 {
		return nil
	}
	n := pick(r.rng, slices.Sorted(maps.Keys(r.chunks))...)
	delete(r.chunks, n)
	err := r.Release(keyOf(fmt.Sprint(n)), subshares(n), ballot(1))
	if err == nil {
		r.deleted = append(r.deleted, n)
	}
	return err
}

func (r *crashRig) collect() error {
	r.pass(grace)
	return r.Maintain(r.t.Context(), grace)
}

// bloat leaves so many free pages in the main file that it is compacted.
func (r *crashRig) bloat() error {
	if r.rng.IntN(3) > 0 {
		return nil // it is slow
	}
	return errors.Join(r.SetNote("filler", make([]byte, 5<<18)), r.SetNote("filler", nil), r.collect())
}

// checkErasure wants nothing of the deleted chunks on the disk, once a process has had time to erase them.
func (r *crashRig) checkErasure() {
	r.ok(r.start(nil))
	r.ok(r.release())
	// After a salvage, the store adopts the deleted chunks that it had not erased yet.
	r.maintain()
	for _, n := range r.deleted {
		r.ok(r.Release(keyOf(fmt.Sprint(n)), subshares(n), ballot(1)))
	}
	r.pass(48 * 60 * grace) // longer than a damaged main file is kept
	r.maintain()
	kept := r.contents()
	r.end()
	r.cut()
	// A file whose removal is lost is removed again at the next start.
	for name, data := range r.contents() {
		for _, n := range r.deleted {
			if _, ok := kept[name]; ok && bytes.Contains([]byte(data), chunkNumbered(n)[100:132]) {
				r.t.Errorf("%s still has chunk %d", name, n)
			}
		}
	}
}

func TestUnerasedFindsADeletedChunkThatIsBack(t *testing.T) {
	r := newRig(t)
	for n := range 4 {
		r.put(keyOf("a"), piece(n), 1, 20_000)
	}
	r.reopen() // which closes the bulk file
	const name = "00000001.bulk"
	before := r.contents()[name]
	r.ok(r.Release(keyOf("a"), piece(0), ballot(1)))
	r.pass(grace)
	r.maintain()
	for want := range 2 {
		if chunks, err := disk.Unerased(r.dir); err != nil || len(chunks) != want {
			t.Errorf("got %d chunks and %v, want %d", len(chunks), err, want)
		}
		r.ok(os.WriteFile(filepath.Join(r.dir, name), []byte(before), 0o600))
	}
}
