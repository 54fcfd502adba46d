package disk_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
)

var benchObjects = flag.Int("objects", 100_000, "how many objects BenchmarkManyObjects starts with")

const largeChunk = 256<<10 + 32

func realDisk(r *rig) { r.options.Disk = nil }

// together runs n calls on some goroutines.
func together(b *testing.B, clients, n int, call func(client, i int) error) {
	var (
		next atomic.Int64
		wg   sync.WaitGroup
	)
	for client := range clients {
		wg.Go(func() {
			for i := int(next.Add(1)); i <= n; i = int(next.Add(1)) {
				if err := call(client, i-1); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
}

// written returns the bytes that the process has passed to write calls; 0 without /proc.
func written() float64 {
	text, _ := os.ReadFile("/proc/self/io")
	_, rest, _ := strings.Cut(string(text), "wchar: ")
	line, _, _ := strings.Cut(rest, "\n")
	n, _ := strconv.ParseFloat(line, 64)
	return n
}

// scattered gives names in no order, which is the harder case.
func scattered(i int) format.Key {
	return keyOf(fmt.Sprintf("photos/%016x.jpg", uint64(i)*0x9e3779b97f4a7c15))
}

// A sender makes Puts out of the same buffers.
type sender struct{ shares, pieces [][]byte }

func newSender(count, size int) sender {
	return sender{chunksOf(keyOf("a"), whole(piece(0), 4)[0], 70), chunksOf(keyOf("a"), whole(piece(0), count)[0], size)}
}

func (s sender) spans(i int) []format.Span {
	return slices.Concat(whole(subshares(i), len(s.shares)), whole(piece(i), len(s.pieces)))
}

func (s sender) put(r *rig, i int) error {
	key := scattered(i)
	for j, chunk := range s.shares {
		subshares(i).Stamp(key, uint32(j), chunk)
	}
	for j, chunk := range s.pieces {
		piece(i).Stamp(key, uint32(j), chunk)
	}
	_, err := r.Put(key, ballot(1), s.spans(i), slices.Concat(s.shares, s.pieces))
	return err
}

// record is as long as that of an object on six nodes.
var record = append(recordOf(1)[:len(recordOf(1)):len(recordOf(1))], make([]byte, 200)...)

// storeObject is all that one node does for a small object.
func (s sender) storeObject(r *rig, i int) error {
	err := s.put(r, i)
	value := register.Value{Content: register.Content{Record: record}, Recent: []register.Ballot{ballot(1)}}
	for _, req := range []register.Request{{Op: register.Prepare}, {Op: register.Accept, Value: value}, {Op: register.Mark}} {
		if req.Ballot = ballot(1); err == nil {
			_, err = r.Step(1, scattered(i), req)
		}
	}
	return err
}

func (s sender) getObject(r *rig, i int) error {
	reply, err := r.Step(1, scattered(i), query)
	if err != nil {
		return err
	}
	chunks, err := r.Get(scattered(i), s.spans(i), alloc)
	if err == nil && (!reply.State.Chosen || chunks[len(chunks)-1] == nil) {
		return fmt.Errorf("object %d is missing", i)
	}
	return err
}

func senders(count, size int) (all [256]sender) {
	for i := range all[:min(len(all), 1+(64<<20)/(count*size))] {
		all[i] = newSender(count, size)
	}
	return all
}

func BenchmarkSmallObject(b *testing.B) {
	for _, clients := range []int{1, 16} {
		b.Run(fmt.Sprint("clients=", clients), func(b *testing.B) {
			r, all := newRig(b, realDisk), senders(1, 1044)
			b.ReportAllocs()
			b.ResetTimer()
			together(b, clients, b.N, func(client, i int) error { return all[client].storeObject(r, i) })
			b.ReportMetric(float64(r.Progress())/float64(b.N), "commits/op")
		})
	}
}

func BenchmarkPut(b *testing.B) {
	for _, c := range []struct{ chunks, clients int }{{1, 8}, {16, 4}} {
		bytes := c.chunks * largeChunk
		b.Run(fmt.Sprintf("chunks=%d/store", c.chunks), func(b *testing.B) {
			r, all := newRig(b, realDisk), senders(c.chunks, largeChunk)
			_, before := r.footprint()
			start := written()
			b.SetBytes(int64(bytes))
			b.ResetTimer()
			together(b, c.clients, b.N, func(client, i int) error { return all[client].put(r, i) })
			_, after := r.footprint()
			b.ReportMetric((written()-start)/float64(b.N*bytes), "written/byte")
			b.ReportMetric(float64(after-before)/float64(b.N*bytes), "allocated/byte")
		})
		// The baseline: the same bytes into a plain file for each client, with one sync each time.
		b.Run(fmt.Sprintf("chunks=%d/plain", c.chunks), func(b *testing.B) {
			data, dir := randomBytes(1, bytes), b.TempDir()
			b.SetBytes(int64(bytes))
			together(b, c.clients, b.N, func(client, _ int) error {
				f, err := os.OpenFile(filepath.Join(dir, fmt.Sprint(client)), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
				if err != nil {
					return err
				}
				defer f.Close() //nolint:errcheck // it is synced
				if _, err := f.Write(data); err != nil {
					return err
				}
				return f.Sync()
			})
		})
	}
}

func BenchmarkGet(b *testing.B) {
	const chunks, pieces = 16, 32
	r, s := newRig(b), newSender(chunks, largeChunk)
	for i := range pieces {
		r.ok(s.put(r, i))
	}
	buffer := make([]byte, largeChunk)
	b.SetBytes(chunks * largeChunk)
	for i := 0; b.Loop(); i++ {
		got, err := r.Get(scattered(i%pieces), whole(piece(i%pieces), chunks), func(n int) []byte { return buffer[:n] })
		if err != nil || got[chunks-1] == nil {
			b.Fatal("a chunk is missing: ", err)
		}
	}
}

// BenchmarkManyObjects shows what depends on the number of 4 KiB objects.
func BenchmarkManyObjects(b *testing.B) {
	r, all, n := newRig(b), senders(1, 1044), *benchObjects
	together(b, len(all), n, func(client, i int) error { return all[client].storeObject(r, i) })
	_, allocated := r.footprint()
	r.ok(r.Close())
	realDisk(r)
	r.open() // which syncs what the quick disk did not
	r.ok(r.Close())
	start := time.Now()
	r.open()
	opening := time.Since(start)

	b.Run("get", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			r.ok(all[0].getObject(r, i%n))
		}
		runtime.GC()
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		b.ReportMetric(float64(memory.HeapAlloc)/(1<<20), "heap-MiB")
		b.ReportMetric(float64(allocated)/float64(n), "disk-B/object")
		b.ReportMetric(opening.Seconds()*1000, "open-ms")
	})
	b.Run("list1000", func(b *testing.B) {
		q := format.Query{Bucket: bucket, Registers: everything(bucket).Registers, Limit: 1000, After: []byte("photos/8")}
		for b.Loop() {
			page, err := r.Scan(1, q)
			if err != nil || len(page.Entries) != q.Limit {
				b.Fatal(len(page.Entries), err)
			}
		}
	})
	b.Run("idle", func(b *testing.B) {
		r.maintain()
		for b.Loop() {
			r.ok(r.Maintain(b.Context(), grace))
		}
	})
	b.Run("store", func(b *testing.B) {
		together(b, 16, b.N, func(client, i int) error { return all[client].storeObject(r, n+i) })
		n += b.N
	})
}
