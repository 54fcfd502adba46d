package disk_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk"
)

func (r *rig) expire(key format.Key, holdings ...format.Holding) {
	for _, h := range holdings {
		r.ok(r.Release(key, h, ballot(1)))
	}
	r.pass(grace)
}

func TestDeletedSubsharesLeaveTheFiles(t *testing.T) {
	for _, size := range []int{70, 60_000} {
		r, _ := newFixture(t)
		key := fixtureKey(51)
		secret := r.put(key, subshares(1), 1, size)[0][:32]
		kept := r.put(key, piece(1), 3, size) // so that the file stays
		for i := range 5 {
			r.step(key, learn(10+i, recordOf(i), nil)) // each leaves a copy of the page
		}
		r.ok(r.Release(key, subshares(1), ballot(1)))
		if r.maintain(); !r.filesContain(secret) {
			t.Fatal("the subshare is gone before its time")
		}
		r.pass(grace)
		if r.ok(r.Maintain(t.Context(), grace)); r.filesContain(secret) {
			t.Errorf("a deleted subshare of %d bytes is still in a file", size)
		}
		r.wantChunks(key, piece(1), kept)
	}
}

func TestClockSetBackDoesNotKeepHoldings(t *testing.T) {
	r := newRig(t)
	chunks := r.put(keyOf("a"), piece(1), 1, 100)
	r.ok(r.Release(keyOf("a"), piece(1), ballot(1)))
	r.pass(-1000 * time.Hour)
	r.maintain()
	r.wantChunks(keyOf("a"), piece(1), chunks)
	r.pass(grace)
	r.maintain()
	r.wantChunks(keyOf("a"), piece(1), [][]byte{nil})
}

func TestAReadByAFastClockKeepsAHoldingForOneGracePeriod(t *testing.T) {
	r, key := newRig(t), keyOf("a")
	chunks := r.put(key, piece(1), 1, 100)
	r.ok(r.Release(key, piece(1), ballot(1)))
	r.pass(1000 * time.Hour)
	r.wantChunks(key, piece(1), chunks)
	r.pass(-1000*time.Hour + grace/2)
	for halves, want := range []int{1, 1, 0} {
		r.maintain()
		extents, err := disk.Extents(r.dir) // a get would be another read
		if err != nil || len(extents) != want {
			t.Fatalf("%d half periods after the clock was set back, it has %d chunks, %v", halves, len(extents), err)
		}
		r.pass(grace / 2)
	}
}

// Otherwise the collector would take an abandoned upload for a live one until that time came again.
func TestHoldingWrittenByAFastClockCountsAsIdle(t *testing.T) {
	r, key := newRig(t), keyOf("a")
	r.put(key, piece(1), 1, 100)
	r.pass(-1000 * time.Hour)
	page, err := r.Scan(r.Map().Epoch, format.Query{Bucket: key.Bucket, Holdings: cluster.AllPartitions()})
	r.ok(err)
	if idle := page.Entries[0].Holdings[0].Idle; idle < 999*time.Hour {
		t.Errorf("it has been idle for %s", idle)
	}
}

func TestSpaceComesBack(t *testing.T) {
	const chunkBytes, chunks, pieces = 256<<10 + 32, 16, 8
	r := newRig(t, bulkFileBytes(12<<20))
	size, allocated := r.footprint()
	for i := range pieces {
		r.put(keyOf("large"), piece(i), chunks, chunkBytes)
	}
	if _, now := r.footprint(); float64(now-allocated) > 1.02*chunkBytes*chunks*pieces {
		t.Errorf("%d bytes of chunks take %d", chunkBytes*chunks*pieces, now-allocated)
	}
	for i := range 400 {
		r.put(keyOf(fmt.Sprint(i)), piece(i), 1, 8000)
	}
	kept := r.put(keyOf("kept"), piece(0), 1, chunkBytes)

	for i := range 400 {
		r.expire(keyOf(fmt.Sprint(i)), piece(i))
		r.expire(keyOf("large"), piece(i))
	}
	r.maintain()
	sizeNow, allocatedNow := r.footprint()
	if sizeNow > size+1<<20 || allocatedNow > allocated+1<<20 {
		t.Errorf("the directory had %d bytes (%d allocated), and now has %d (%d)", size, allocated, sizeNow, allocatedNow)
	}
	const reserve = 4 << 20 // the test's disk does not allocate it
	if used := r.Usage().UsedBytes - reserve; used > allocatedNow || used < allocatedNow-16<<10 {
		t.Errorf("usage says %d bytes, and the files have %d", used, allocatedNow)
	}
	r.wantChunks(keyOf("kept"), piece(0), kept)
}

func TestRestartsLeaveFewFiles(t *testing.T) {
	r := newRig(t)
	var chunks [][][]byte
	for i := range 40 {
		chunks = append(chunks, r.put(keyOf("a"), piece(i), 1, 20_000))
		r.reopen()
		r.maintain()
	}
	for i := range chunks {
		r.wantChunks(keyOf("a"), piece(i), chunks[i])
	}
	if n := r.Usage().BulkFiles; n > 17 {
		t.Errorf("40 restarts left %d bulk files", n)
	}
}

func TestUpkeepWhileServing(t *testing.T) {
	r := newRig(t, bulkFileBytes(300<<10))
	ctx, stop := context.WithCancel(t.Context())
	var workers, upkeep sync.WaitGroup
	var compactions int
	upkeep.Go(func() {
		for before, _ := os.Stat(filepath.Join(r.dir, disk.MainFile)); ctx.Err() == nil; {
			_, err := r.Scrub(ctx, 1<<20)
			if err = errors.Join(err, r.Maintain(ctx, 0)); err != nil && ctx.Err() == nil {
				t.Error(err)
				return
			}
			if now, _ := os.Stat(filepath.Join(r.dir, disk.MainFile)); !os.SameFile(before, now) {
				before, compactions = now, compactions+1
			}
		}
	})
	work := func(key format.Key) error {
		kept := map[int][][]byte{}
		for i := range 60 {
			kept[i] = chunksOf(key, whole(piece(i), 2)[0], 9000)
			body := randomBytes(uint64(i), []int{0, 0, 0, 1 << 20}[i%4])
			_, err := r.Put(key, ballot(1), whole(piece(i), 2), kept[i])
			_, stepErr := r.Step(1, key, learn(i+1, recordOf(i), body))
			reply, queryErr := r.Step(1, key, query)
			if err = errors.Join(err, stepErr, queryErr); i%5 > 0 {
				delete(kept, i)
				err = errors.Join(err, r.Release(key, piece(i), ballot(1)))
			}
			if err != nil || !bytes.Equal(reply.State.Value.Body, body) {
				return fmt.Errorf("round %d: %w", i, errors.Join(err, errors.New("the register is wrong")))
			}
			for j, want := range kept {
				if got, err := r.Get(key, whole(piece(j), 2), alloc); err != nil || !bytes.Equal(got[0], want[0]) || !bytes.Equal(got[1], want[1]) {
					return fmt.Errorf("piece %d: %w", j, errors.Join(err, errors.New("it is wrong")))
				}
			}
		}
		return nil
	}
	for w := range 4 {
		workers.Go(func() {
			if err := work(keyOf(fmt.Sprint(w))); err != nil {
				t.Error(err)
			}
		})
	}
	workers.Wait()
	stop()
	upkeep.Wait()
	r.ok(errors.Join(r.scrub(), r.scrub()))
	if u := r.Usage(); u.DamagedChunks+u.DamagedRegisters > 0 {
		t.Errorf("upkeep did damage: %+v", u)
	}
	t.Log(compactions, "compactions of the main file")
}

// fill stores pieces until the store is full.
func (r *rig) fill() (pieces [][][]byte) {
	for i := range 1000 {
		key, spans := keyOf(fmt.Sprint(i)), whole(piece(i), 2)
		chunks := chunksOf(key, spans[0], 200_000)
		_, err := r.Put(key, ballot(1), spans, chunks)
		if errors.Is(err, disk.ErrFull) {
			if !r.Usage().Full || i == 0 {
				r.t.Fatalf("put %d is refused at %+v", i, r.Usage())
			}
			return pieces
		}
		r.ok(err)
		r.step(key, learn(1, recordOf(i), nil))
		pieces = append(pieces, chunks)
	}
	r.t.Fatal("the store never fills")
	return nil
}

// drain restarts a full store, and reads and deletes all but every eighth piece.
func (r *rig) drain(pieces [][][]byte) {
	id := r.ID()
	r.reopen()
	if _, err := r.Step(1, keyOf("new"), learn(1, recordOf(1), make([]byte, 100_000))); !errors.Is(err, disk.ErrFull) {
		r.t.Errorf("a full store answers a large body with %v", err)
	}
	r.ok(r.SetNote("note", make([]byte, 300_000))) // more than the main file has free
	for i, chunks := range pieces {
		key := keyOf(fmt.Sprint(i))
		r.wantChunks(key, piece(i), chunks)
		if i%8 > 0 {
			r.step(key, register.Request{Op: register.Prepare, Ballot: ballot(2)})
			r.step(key, register.Request{Op: register.Accept, Ballot: ballot(2)})
			r.expire(key, piece(i))
		}
	}
	r.maintain()
	r.wantChunks(keyOf("0"), piece(0), pieces[0])
	r.put(keyOf("new"), piece(0), 2, 200_000)
	if r.Usage().Full || r.ID() != id {
		r.t.Errorf("after deletes: %+v, and the ID is new: %v", r.Usage(), r.ID() != id)
	}
}

func TestQuota(t *testing.T) {
	const quota = 12 << 20
	r := newRig(t, func(r *rig) { r.options.Quota = quota })
	pieces := r.fill()
	if used := r.Usage().UsedBytes; used > quota || used < quota*3/4 {
		t.Errorf("the store is full at %d bytes of %d", used, quota)
	}
	r.drain(pieces)
}

func TestReserveIsSpentAndRefilled(t *testing.T) {
	r := newRig(t)
	reserve := func() int64 {
		info, err := os.Stat(filepath.Join(r.dir, "reserve"))
		r.ok(err)
		return info.Size()
	}
	before, needed := reserve(), int64(1<<20)
	r.disk.full.Store(true)
	r.disk.commitWith(func(tx *bolt.Tx) error {
		if before-reserve() < needed {
			return disk.ErrNoSpace
		}
		return tx.Commit()
	})
	if r.step(keyOf("a"), learn(1, recordOf(1), nil)); reserve() != before-needed {
		t.Errorf("the reserve went from %d to %d", before, reserve())
	}
	needed = before + 1
	if _, err := r.Step(1, keyOf("a"), learn(2, nil, nil)); !errors.Is(err, disk.ErrFull) || r.Err() != nil {
		t.Errorf("without a reserve a step gives %v, and the store %v", err, r.Err())
	}
	r.disk.heal()
	if r.maintain(); reserve() != before || r.step(keyOf("a"), query).State.Accepted != ballot(1) {
		t.Error("the reserve is not whole again, or the refused step took effect")
	}
}
