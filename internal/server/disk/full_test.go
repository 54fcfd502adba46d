package disk_test

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/server/disk"
)

// A growingDisk lengthens the main file before it writes there, as a real one does.
// XFS would otherwise set blocks aside, which hide the file's holes from its count.
type growingDisk struct{ *testDisk }

func (d growingDisk) Open(path string, o *bolt.Options) (*bolt.DB, error) {
	o.NoSync = true
	return d.RealDisk.Open(path, o)
}

func quota(bytes int64) func(*rig) {
	return func(r *rig) { r.options.Quota, r.options.Disk = bytes, growingDisk{r.disk} }
}

// atOnce makes the calls from 0 to n-1 as a busy node's clients would, many to a commit.
func (r *rig) atOnce(n int, call func(i int) error) {
	r.t.Helper()
	const clients = 64
	var (
		wg      sync.WaitGroup
		failure atomic.Pointer[error]
	)
	for first := range clients {
		wg.Go(func() {
			for i := first; i < n && failure.Load() == nil; i += clients {
				if err := call(i); err != nil {
					failure.CompareAndSwap(nil, new(fmt.Errorf("call %d of %d: %w", i, n, err)))
				}
			}
		})
	}
	if wg.Wait(); failure.Load() != nil {
		r.t.Fatal(*failure.Load())
	}
}

func childKey(i int) string { return fmt.Sprintf("%06d", i) }

// fillWith stores objects of one chunk until the store is full, and returns how many it took.
func (r *rig) fillWith(chunkBytes int) (stored int) {
	const wave = 16
	for ; !r.Usage().Full; stored += wave {
		r.atOnce(wave, func(i int) error {
			key, spans := keyOf(childKey(stored+i)), whole(piece(stored+i), 1)
			if _, err := r.Put(key, ballot(1), spans, chunksOf(key, spans[0], chunkBytes)); !errors.Is(err, disk.ErrFull) {
				return err
			}
			return nil
		})
	}
	return stored
}

// deleteSome deletes so many of every ten objects, and leaves the others in between.
func (r *rig) deleteSome(stored, ofTen int) {
	order := rand.New(rand.NewPCG(1, 2)).Perm(stored) // not that of the pages
	r.atOnce(stored, func(n int) error {
		i := order[n]
		if i*ofTen%10 >= ofTen {
			return nil
		}
		return r.Release(keyOf(childKey(i)), piece(i), ballot(1))
	})
	r.pass(grace)
	r.maintain()
}

// watchQuota fails the test if a commit leaves the store above its quota, by its
// own count or by the file system's.
func (r *rig) watchQuota() {
	var peak atomic.Int64
	r.disk.commitWith(func(tx *bolt.Tx) error {
		err := tx.Commit()
		var used int64
		entries, _ := os.ReadDir(r.dir)
		for _, e := range entries {
			if info, err := e.Info(); err == nil {
				used += takes(info)
			}
		}
		peak.Store(max(peak.Load(), used))
		return err
	})
	r.t.Cleanup(func() {
		if used := max(peak.Load(), r.Usage().UsedBytes); used > r.options.Quota {
			r.t.Errorf("the store took %d bytes under a quota of %d", used, r.options.Quota)
		}
	})
}

// takes leaves out the blocks that XFS sets aside beyond a bulk file's end until the write is synced.
func takes(info fs.FileInfo) int64 {
	if info.Name() == "reserve" {
		return info.Size() // the test's disk does not allocate it
	}
	return min(info.Size(), info.Sys().(*syscall.Stat_t).Blocks*512)
}

// refill deletes some of a full store's objects, and wants half of their room back for large ones.
func (r *rig) refill(chunkBytes, ofTen int) {
	stored := r.fillWith(chunkBytes)
	r.deleteSome(stored, ofTen)
	const largeBytes = 100_000
	want := stored * chunkBytes * ofTen / 10 / 2
	for i := range want/largeBytes + 1 {
		if r.Usage().Full {
			r.maintain() // some room is made only when it is needed
		}
		key, spans := keyOf("large"), whole(piece(i), 1)
		if _, err := r.Put(key, ballot(1), spans, chunksOf(key, spans[0], largeBytes)); err != nil {
			r.t.Fatalf("with %d0%% of %d objects deleted, it takes %d bytes: %v, at %+v", ofTen, stored, i*largeBytes, err, r.Usage())
		}
	}
	r.reopen()
	r.ok(r.scrub())
	kept := keyOf(childKey(1))
	r.wantChunks(kept, piece(1), chunksOf(kept, whole(piece(1), 1)[0], chunkBytes))
}

func TestDeletingMakesRoomUnderAQuota(t *testing.T) {
	for _, c := range []struct{ chunkBytes, ofTen int }{{700, 6}, {700, 4}, {12_000, 6}, {12_000, 2}, {40_000, 4}, {40_000, 6}} {
		t.Run(fmt.Sprintf("%d0%% of %d bytes", c.ofTen, c.chunkBytes), func(t *testing.T) {
			r := newRig(t, quota(16<<20))
			r.watchQuota()
			r.refill(c.chunkBytes, c.ofTen)
		})
	}
}

func TestPutsUnderWayCountAgainstTheQuota(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const limit, puts = 16 << 20, 12
		r := newRig(t, quota(limit))
		r.disk.commitWith(slowly)
		var taken atomic.Int64
		r.atOnce(puts, func(i int) error {
			key, spans := keyOf("a"), whole(piece(i), 8)
			_, err := r.Put(key, ballot(1), spans, chunksOf(key, spans[0], 256<<10))
			if errors.Is(err, disk.ErrFull) {
				return nil
			}
			taken.Add(1)
			return err
		})
		if used := r.Usage().UsedBytes; used > limit || taken.Load() < 5 {
			t.Errorf("%d puts of 2 MiB were taken, and the store has %d bytes under a quota of %d", taken.Load(), used, limit)
		}
	})
}

func TestRecordsCountAgainstTheQuota(t *testing.T) {
	for _, bodyBytes := range []int{4000, 1 << 20} {
		synctest.Test(t, func(t *testing.T) {
			const limit = 8 << 20
			r := newRig(t, quota(limit))
			r.disk.commitWith(slowly)
			names := 2 * limit / bodyBytes
			r.atOnce(names, func(i int) error {
				if _, err := r.Step(1, keyOf(childKey(i)), learn(1, recordOf(i), make([]byte, bodyBytes))); !errors.Is(err, disk.ErrFull) {
					return err
				}
				return nil
			})
			if used := r.Usage().UsedBytes; used > limit || used < limit/2 {
				t.Errorf("values of %d bytes take %d under a quota of %d", bodyBytes, used, limit)
			}
			r.atOnce(names, func(i int) error {
				_, err := r.Step(1, keyOf(childKey(i)), learn(2, nil, nil))
				return err
			})
		})
	}
}

func TestTheRowsOfTinyChunksCountAgainstTheQuota(t *testing.T) {
	r := newRig(t, quota(8<<20))
	r.watchQuota()
	key, spans := keyOf(string(make([]byte, 500))), whole(piece(1), 4000)
	if _, err := r.Put(key, ballot(1), spans, chunksOf(key, spans[0], 20)); !errors.Is(err, disk.ErrFull) {
		t.Errorf("the put gives %v", err)
	}
}

func TestAFullStoreKeepsWhatIsBeingRead(t *testing.T) {
	r := newRig(t, quota(8<<20))
	small, large := r.put(keyOf("read"), piece(1), 1, 12_000), r.put(keyOf("read"), piece(2), 2, 100_000)
	stored := r.fillWith(12_000)
	r.ok(errors.Join(r.Release(keyOf("read"), piece(1), ballot(1)), r.Release(keyOf("read"), piece(2), ballot(1))))
	read := func() {
		r.maintain()
		r.wantChunks(keyOf("read"), piece(1), small)
		r.wantChunks(keyOf("read"), piece(2), large)
	}
	r.options.Quota /= 2
	r.reopen()
	for range 3 {
		r.pass(grace - time.Second)
		if read(); !r.Usage().Full {
			t.Fatal("the store is under no pressure")
		}
	}
	r.atOnce(stored, func(i int) error { return r.Release(keyOf(childKey(i)), piece(i), ballot(1)) })
	for range 2 {
		r.pass(grace - time.Second)
		read()
	}
	r.pass(grace)
	r.maintain()
	r.wantChunks(keyOf("read"), piece(2), [][]byte{nil, nil})
}

func TestAStoreThatHasMadeRoomGoesIdle(t *testing.T) {
	r := newRig(t, quota(8<<20))
	r.deleteSome(r.fillWith(12_000), 2)
	main := filepath.Join(r.dir, disk.MainFile)
	longAgo := time.Unix(1e9, 0)
	r.ok(os.Chtimes(main, longAgo, longAgo))
	cost := r.cost(r.maintain)
	info, err := os.Stat(main)
	if r.ok(err); cost != [2]int64{} || !info.ModTime().Equal(longAgo) {
		t.Errorf("upkeep takes %v commits and syncs, and the main file changed at %v", cost, info.ModTime())
	}
}
