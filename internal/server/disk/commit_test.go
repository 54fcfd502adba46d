package disk_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk"
)

func (d *testDisk) commitWith(hook func(*bolt.Tx) error) { d.onCommit.Store(&hook) }
func (d *testDisk) syncWith(hook func(*os.File) error)   { d.onSync.Store(&hook) }

func (d *testDisk) heal() {
	d.onCommit.Store(nil)
	d.onSync.Store(nil)
	d.full.Store(false)
}

// cost returns the commits and the further syncs that a call takes.
func (r *rig) cost(call func()) [2]int64 {
	commits, syncs := r.disk.commits.Load(), r.disk.syncs.Load()
	call()
	return [2]int64{r.disk.commits.Load() - commits, r.disk.syncs.Load() - syncs}
}

func TestWhatCallsCost(t *testing.T) {
	r, key := newRig(t), keyOf("a")
	r.put(key, piece(1), 1, 300_000)
	r.maintain()
	for _, c := range []struct {
		name string
		call func()
		want [2]int64
	}{
		{"a step", func() { r.step(key, learn(1, recordOf(1), nil)) }, [2]int64{1, 0}},
		{"the same step again", func() { r.step(key, learn(1, recordOf(1), nil)) }, [2]int64{}},
		{"a query", func() { r.step(key, query) }, [2]int64{}},
		{"a small put", func() { r.put(key, piece(2), 1, 1100) }, [2]int64{1, 0}},
		{"a large put", func() { r.put(key, piece(3), 4, 300_000) }, [2]int64{2, 1}}, // the bulk commit itself does not sync
		{"idle upkeep", r.maintain, [2]int64{}},
	} {
		if got := r.cost(c.call); got != c.want {
			t.Errorf("%s takes %d commits and %d syncs, want %v", c.name, got[0], got[1], c.want)
		}
	}
}

// slowly makes a commit visible in the file a second before it counts as synced.
func slowly(tx *bolt.Tx) error {
	defer time.Sleep(time.Second)
	return tx.Commit()
}

func TestWaitersShareOneCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.disk.commitWith(slowly)
		if cost := r.cost(func() {
			var wg sync.WaitGroup
			for i := range 50 {
				wg.Go(func() { r.step(keyOf(fmt.Sprint(i)), learn(1, recordOf(i), nil)) })
				wg.Go(func() { r.put(keyOf(fmt.Sprint(i)), piece(i), 1, 1100) })
				synctest.Wait()
			}
			wg.Wait()
		}); cost[0] != 2 {
			t.Errorf("100 calls took %d commits", cost[0])
		}
	})
}

func TestNothingUnsyncedIsShown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, key := newRig(t), keyOf("a")
		r.disk.commitWith(slowly)
		progress, start := r.Progress(), time.Now()
		var wg sync.WaitGroup
		inTurn := func(call func()) {
			wg.Go(call)
			synctest.Wait()
		}
		inTurn(func() { r.step(key, learn(1, recordOf(1), nil)) })
		inTurn(func() {
			if r.step(key, learn(1, recordOf(1), nil)); time.Since(start) < time.Second {
				t.Error("a repeat was answered before the first was synced")
			}
		})
		inTurn(func() { r.ok(r.SetMap(mapWith(2, bucket))) })
		inTurn(func() {
			if _, err := r.Step(1, key, learn(2, nil, nil)); !errors.Is(err, disk.ErrEpoch) {
				t.Errorf("a step behind a new map in one batch gives %v", err)
			}
		})
		if !r.step(key, query).State.Absent() || len(r.entries()) > 0 || r.Progress() != progress {
			t.Error("a step shows before it is synced")
		}
		time.Sleep(1500 * time.Millisecond)
		if r.Map().Epoch != 1 || r.step(key, query).State.Absent() || r.Progress() != progress+1 {
			t.Error("the first commit does not show, or the second does")
		}
		wg.Wait()
	})
}

func TestFailedSyncIsFinal(t *testing.T) {
	syncErr := &os.PathError{Op: "sync", Err: syscall.ENOSPC}
	for name, breakDisk := range map[string]func(*testDisk){
		"a lost commit": func(d *testDisk) { d.commitWith(func(*bolt.Tx) error { return syscall.EIO }) },
		"a surviving commit": func(d *testDisk) {
			d.commitWith(func(tx *bolt.Tx) error { return errors.Join(tx.Commit(), syscall.ENOSPC) })
		},
		"a bulk file's sync": func(d *testDisk) { d.syncWith(func(*os.File) error { return syncErr }) },
	} {
		t.Run(name, func(t *testing.T) {
			r, key := newRig(t), keyOf("a")
			id, kept := r.ID(), r.put(key, piece(1), 2, 30_000)
			spans := whole(subshares(2), 1)
			chunks := chunksOf(key, spans[0], 30_000)
			breakDisk(r.disk)
			if _, err := r.Put(key, ballot(1), spans, chunks); err == nil || errors.Is(err, disk.ErrFull) {
				t.Fatalf("the put gives %v", err)
			}
			<-r.Failed()
			r.disk.heal()
			_, retry := r.Put(key, ballot(1), spans, chunks)
			_, read := r.Step(1, key, query)
			if !errors.Is(retry, r.Err()) || !errors.Is(read, r.Err()) {
				t.Errorf("the failed store answers with %v and %v", retry, read)
			}

			r.reopen()
			r.maintain()
			r.wantChunks(key, piece(1), kept)
			r.wantChunks(key, subshares(2), [][]byte{nil})
			if r.ID() != id || r.filesContain(chunks[0][:32]) {
				t.Error("the ID is new, or the chunk that nobody was told of is still in a file")
			}
		})
	}
}

// Power fails at each commit and sync of a run in turn, before or after it takes effect.
func TestPowerCutKeepsWhatWasAcknowledged(t *testing.T) {
	for cut, finished := 0, false; !finished; cut++ {
		r := newRig(t, bulkFileBytes(100<<10))
		left := cut / 2
		strike := func(effect func() error) error {
			if left--; left >= 0 {
				return effect()
			} else if left == -1 && cut%2 == 1 {
				r.ok(effect())
			}
			return syscall.EIO
		}
		r.disk.commitWith(func(tx *bolt.Tx) error { return strike(tx.Commit) })
		r.disk.syncWith(func(*os.File) error { return strike(func() error { return nil }) })

		id, progress := r.ID(), r.Progress()
		held, accepted := map[int][][]byte{}, 0
		run := func() error {
			for i := range 4 {
				chunks := chunksOf(keyOf("a"), whole(piece(i), 1)[0], 20_000<<(i%2))
				if _, err := r.Put(keyOf("a"), ballot(1), whole(piece(i), 1), chunks); err != nil {
					return err
				}
				held[i] = chunks
			}
			for i, body := range []int{1200 << 10, 0} {
				if _, err := r.Step(1, keyOf("a"), learn(i+1, recordOf(i), make([]byte, body))); err != nil {
					return err
				}
				accepted, progress = i+1, r.Progress()
			}
			for _, i := range []int{0, 1, 3} {
				delete(held, i)
				if err := r.Release(keyOf("a"), piece(i), ballot(1)); err != nil {
					return err
				}
			}
			return errors.Join(r.Maintain(t.Context(), 0), r.Maintain(t.Context(), 0))
		}
		finished = run() == nil
		r.disk.heal()
		r.reopen()
		r.maintain()
		for i, chunks := range held {
			r.wantChunks(keyOf("a"), piece(i), chunks)
		}
		r.ok(r.scrub())
		if got := r.step(keyOf("a"), query).State.Accepted; int(got.Count) < accepted || r.ID() != id || r.Progress() < progress || r.Usage().DamagedChunks > 0 {
			t.Fatalf("cut %d: ballot %v of %d, progress %d of %d, usage %+v", cut, got, accepted, r.Progress(), progress, r.Usage())
		}
		r.ok(errors.Join(r.Close(), os.RemoveAll(r.dir)))
	}
}

func TestPagesAreBounded(t *testing.T) {
	r := newRig(t)
	var entries []format.Entry
	for i := range 34_000 {
		entries = append(entries, format.Entry{Name: format.Name(fmt.Sprintf("a%05d", i)), State: register.State{Promised: ballot(1)}})
	}
	r.ok(r.Restore(1, bucket, entries))
	for i := range 6 {
		r.step(keyOf(fmt.Sprint("b", i)), learn(1, recordOf(i), make([]byte, 1<<20)))
	}
	large, none := everything(bucket), format.Query{Bucket: bucket}
	large.Prefix = []byte("b")
	for _, c := range []struct {
		query   format.Query
		entries int
		through string
	}{{everything(bucket), disk.MaxPageEntries, "a09999"}, {large, 4, "b3"}, {none, 0, "a32767"}} {
		page, err := r.Scan(1, c.query)
		if r.ok(err); len(page.Entries) != c.entries || string(page.Through) != c.through {
			t.Errorf("%d entries through %q, want %d through %q", len(page.Entries), page.Through, c.entries, c.through)
		}
	}
}

// Spans of one call may overlap, and the last chunk for an index wins.
func TestOverlappingSpans(t *testing.T) {
	for _, sizes := range [][]int{{6000, 16, 6000}, {6000, 70}} {
		r, key, span := newRig(t), keyOf("a"), format.Span{Holding: piece(1), First: 300, Count: 1}
		var chunks [][]byte
		for _, size := range sizes {
			chunks = append(chunks, chunksOf(key, span, size)...)
		}
		_, err := r.Put(key, ballot(1), slices.Repeat([]format.Span{span}, len(sizes)), chunks)
		r.ok(err)
		for i := range 5 {
			r.put(key, piece(2+i), 1, 20_000) // the bulk file reuses its free pages
		}
		r.maintain()
		r.wantChunks(key, piece(1), append(make([][]byte, span.First), chunks[len(chunks)-1]))
	}
}

func TestLargestValuesComeBack(t *testing.T) {
	r, key := newRig(t), keyOf(strings.Repeat("\x00", format.MaxNameBytes))
	chunks := r.put(key, piece(1), 2, disk.MaxChunkBytes)
	r.reopen()
	r.wantChunks(key, piece(1), chunks)
}
