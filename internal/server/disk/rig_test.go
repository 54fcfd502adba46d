package disk_test

import (
	"bytes"
	"context"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/plan"
)

const (
	ourCluster cluster.ID       = "c1"
	ourNode    cluster.NodeName = "node1"
	bucket     cluster.BucketID = 7
	grace                       = time.Minute
)

// A testDisk does not sync, counts what it is asked, and fails on demand.
type testDisk struct {
	disk.RealDisk
	commits, syncs atomic.Int64
	onCommit       atomic.Pointer[func(*bolt.Tx) error]
	onSync         atomic.Pointer[func(*os.File) error]
	full           atomic.Bool
}

func (d *testDisk) Open(path string, o *bolt.Options) (*bolt.DB, error) {
	o.NoSync, o.NoGrowSync = true, true
	return d.RealDisk.Open(path, o)
}

func (d *testDisk) Commit(tx *bolt.Tx) error {
	d.commits.Add(1)
	if hook := d.onCommit.Load(); hook != nil {
		return (*hook)(tx)
	}
	return tx.Commit()
}

func (d *testDisk) Sync(f *os.File) error {
	d.syncs.Add(1)
	if hook := d.onSync.Load(); hook != nil {
		return (*hook)(f)
	}
	return nil
}

func (d *testDisk) Free(dir string) (int64, error) {
	if d.full.Load() {
		return 0, nil
	}
	return d.RealDisk.Free(dir)
}

func (d *testDisk) Allocate(f *os.File, n int64) error { return f.Truncate(n) }

// A rig is a store with a clock and a disk that the test controls.
type rig struct {
	*disk.Store
	t       testing.TB
	dir     string
	options disk.Options
	disk    *testDisk
	clock   atomic.Int64
}

// newRig opens a store that has the map of epoch 1.
func newRig(t testing.TB, adjust ...func(*rig)) *rig {
	r := &rig{t: t, dir: filepath.Join(t.TempDir(), "data"), disk: new(testDisk)}
	r.clock.Store(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano())
	r.options = disk.Options{Cluster: ourCluster, Node: ourNode, Disk: r.disk, Now: r.now}
	for _, f := range adjust {
		f(r)
	}
	r.open()
	t.Cleanup(func() { r.ok(r.Close()) })
	r.ok(r.SetMap(mapWith(1, bucket)))
	return r
}

func bulkFileBytes(n int64) func(*rig) { return func(r *rig) { r.options.BulkFileBytes = n } }

func (r *rig) now() time.Time       { return time.Unix(0, r.clock.Load()) }
func (r *rig) pass(d time.Duration) { r.clock.Add(int64(d)) }

func (r *rig) ok(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) open() {
	r.t.Helper()
	s, err := disk.Open(r.dir, r.options)
	r.ok(err)
	r.Store = s
}

func (r *rig) reopen() {
	r.t.Helper()
	r.ok(r.Close())
	r.open()
}

// maintain runs enough rounds for a small store to have nothing left to do.
func (r *rig) maintain() {
	r.t.Helper()
	for range 4 {
		r.ok(r.Maintain(context.Background(), grace))
	}
}

func (r *rig) scrub() error {
	for {
		if finished, err := r.Scrub(context.Background(), 8<<20); finished || err != nil {
			return err
		}
	}
}

// footprint returns the directory's length and its allocated bytes.
func (r *rig) footprint() (size, allocated int64) {
	r.eachFile(func(_ string, info fs.FileInfo) {
		size, allocated = size+info.Size(), allocated+info.Sys().(*syscall.Stat_t).Blocks*512
	})
	return size, allocated
}

func (r *rig) eachFile(visit func(path string, info fs.FileInfo)) {
	entries, err := os.ReadDir(r.dir)
	r.ok(err)
	for _, e := range entries {
		info, err := e.Info()
		r.ok(err)
		visit(filepath.Join(r.dir, e.Name()), info)
	}
}

func (r *rig) contents() map[string]string {
	files := map[string]string{}
	r.eachFile(func(path string, info fs.FileInfo) {
		if info.Name() != "reserve" {
			data, err := os.ReadFile(path)
			r.ok(err)
			files[info.Name()] = string(data)
		}
	})
	return files
}

func (r *rig) filesContain(needle []byte) bool {
	for _, data := range r.contents() {
		if bytes.Contains([]byte(data), needle) {
			return true
		}
	}
	return false
}

func mapWith(epoch cluster.Epoch, buckets ...cluster.BucketID) *cluster.Map {
	m := &cluster.Map{Cluster: ourCluster, Epoch: epoch, Nodes: []cluster.Node{{Name: ourNode, Addr: "127.0.0.1:1", Gossip: "127.0.0.1:2"}}}
	pl, err := plan.Choose(1, plan.Goal{Scheme: plan.Replicate})
	if err != nil {
		panic(err)
	}
	for _, id := range buckets {
		m.Buckets = append(m.Buckets, cluster.Bucket{ID: id, Name: cluster.BucketName('a' + rune(id)), Plan: pl})
	}
	return m
}

func keyOf(name string) format.Key { return format.Key{Bucket: bucket, Name: format.Name(name)} }

func ballot(count int) register.Ballot { return register.Ballot{Count: uint64(count), Proposer: 1} }

func piece(n int) format.Holding {
	return format.Holding{Kind: format.Piece, ID: format.ID{byte(n), byte(n >> 8), byte(n >> 16)}, Seat: 1}
}

func subshares(n int) format.Holding {
	h := piece(n)
	h.Kind = format.Subshares
	return h
}

func randomBytes(seed uint64, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16), byte(seed >> 24)}).Read(b)
	return b
}

// chunksOf makes a span's chunks. They depend on the holding, the index and the size only.
func chunksOf(key format.Key, span format.Span, size int) (chunks [][]byte) {
	h := span.Holding
	for index := span.First; index < span.First+span.Count; index++ {
		chunk := randomBytes(h.Digest(key, "", index)+uint64(size), size)
		h.Stamp(key, index, chunk)
		chunks = append(chunks, chunk)
	}
	return chunks
}

func whole(h format.Holding, count int) []format.Span {
	return []format.Span{{Holding: h, Count: uint32(count)}}
}

func (r *rig) put(key format.Key, h format.Holding, count, size int) [][]byte {
	r.t.Helper()
	spans := whole(h, count)
	chunks := chunksOf(key, spans[0], size)
	_, err := r.Put(key, ballot(1), spans, chunks)
	r.ok(err)
	return chunks
}

func alloc(n int) []byte { return make([]byte, n) }

func (r *rig) wantChunks(key format.Key, h format.Holding, want [][]byte) {
	r.t.Helper()
	got, err := r.Get(key, whole(h, len(want)), alloc)
	r.ok(err)
	for i := range want {
		if !bytes.Equal(got[i], want[i]) {
			r.t.Fatalf("chunk %d of %q has %d bytes that are not the %d wanted", i, key.Name, len(got[i]), len(want[i]))
		}
	}
}

func learn(count int, record, body []byte) register.Request {
	return register.Request{Op: register.Learn, Ballot: ballot(count), Value: register.Value{Content: register.Content{Record: record, Body: body}}}
}

func (r *rig) step(key format.Key, req register.Request) register.Reply {
	r.t.Helper()
	reply, err := r.Step(r.Map().Epoch, key, req)
	r.ok(err)
	return reply
}

var query = register.Request{Op: register.Query}

func everything(b cluster.BucketID) format.Query {
	return format.Query{Bucket: b, Registers: cluster.AllPartitions(), Holdings: cluster.AllPartitions(), Bodies: true}
}

// scanAll follows a query through its pages.
func scanAll(s *disk.Store, epoch cluster.Epoch, q format.Query) (entries []format.Entry, err error) {
	for {
		page, err := s.Scan(epoch, q)
		if entries = append(entries, page.Entries...); err != nil || len(page.Through) == 0 {
			return entries, err
		}
		q.After = page.Through
	}
}

func (r *rig) entries() []format.Entry {
	r.t.Helper()
	entries, err := scanAll(r.Store, r.Map().Epoch, everything(bucket))
	r.ok(err)
	return entries
}
