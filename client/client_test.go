package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

const chunk = format.DefaultChunkBytes

func wantKind(t *testing.T, err, kind error) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("err = %v, want one of the kind %q", err, kind)
	}
}

func TestEverySizeAndRangeComesBack(t *testing.T) {
	for _, goal := range []plan.Goal{{}, {M: 1, N: 3, Threshold: 3}, {M: 3, N: 3}} {
		o := rigtest.Nodes(7)
		o.Goal = goal
		rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
			b, random := c.Bucket(), rand.New(rand.NewPCG(1, 2))
			sizes := []int{0, 1, 2, 4096, 9*chunk + 77}
			for _, chunks := range []int{1, 2, 3, 4, 8} {
				sizes = append(sizes, chunks*chunk-1, chunks*chunk, chunks*chunk+1)
			}
			for _, size := range sizes {
				data := rigtest.Data(size)
				stored, err := b.Store(t.Context(), "x", iotest.DataErrReader(bytes.NewReader(data)), client.StoreOptions{})
				if err != nil || stored.Size != int64(size) || len(stored.Lacking) > 0 {
					t.Fatalf("%d bytes: stored %+v, %v", size, stored, err)
				}
				c.Expect(b, "x", data)
				for i := 0; i < 6 && size > 0; i++ {
					from := []int{random.IntN(size), size - 1, min(chunk, size-1)}[i%3]
					length := []int{1, 1 + random.IntN(2*size)}[i%2]
					var got bytes.Buffer
					_, err := b.Get(t.Context(), "x", &got, client.GetOptions{Offset: int64(from), Length: int64(length)})
					if err != nil || !bytes.Equal(got.Bytes(), data[from:min(from+length, size)]) {
						t.Fatalf("%d bytes at %d of %d: got %d, %v", length, from, size, got.Len(), err)
					}
				}
			}
			_, err := b.Get(t.Context(), "x", io.Discard, client.GetOptions{Offset: 8*chunk + 1})
			wantKind(t, err, client.ErrInvalid)
		})
	}
}

func TestARangeFetchesOnlyTheChunksThatItCovers(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(7), func(t *testing.T, c *rigtest.Cluster) {
		b := c.Bucket()
		c.Put(b, "x", rigtest.Data(40*chunk))
		var fetched atomic.Int64
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Request != nil && m.Path == wire.Fetch.Path() {
				fetched.Add(int64(len(m.Body)))
			}
			return nil
		})
		if _, err := b.Get(t.Context(), "x", io.Discard, client.GetOptions{Offset: 11*chunk + 5, Length: chunk}); err != nil {
			t.Fatal(err)
		}
		if chunks := fetched.Load() / chunk; chunks != 2 {
			t.Errorf("a range over two chunks fetched %d", chunks)
		}
	})
}

func TestEachSchemeTakesValuesUpToItsLimit(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(7), func(t *testing.T, c *rigtest.Cluster) {
		admin := c.Client()
		for scheme, limit := range map[plan.Scheme]int{plan.Share: 64 << 10, plan.Replicate: 1 << 20} {
			if _, err := admin.CreateBucket(t.Context(), string(scheme), plan.Goal{Scheme: scheme}); err != nil {
				t.Fatal(err)
			}
			b := admin.Bucket(string(scheme))
			for _, size := range []int{0, limit} {
				c.Put(b, "x", rigtest.Data(size))
				c.Expect(b, "x", rigtest.Data(size))
			}
			_, err := b.Store(t.Context(), "x", bytes.NewReader(rigtest.Data(limit+1)), client.StoreOptions{})
			wantKind(t, err, client.ErrInvalid)
			var got bytes.Buffer
			if _, err := b.Get(t.Context(), "x", &got, client.GetOptions{Offset: 5, Length: 3}); err != nil || !bytes.Equal(got.Bytes(), rigtest.Data(limit)[5:8]) {
				t.Errorf("%s: after the refusal a range gives %x, %v", scheme, got.Bytes(), err)
			}
		}
	})
}

func TestConditions(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(5), func(t *testing.T, c *rigtest.Cluster) {
		b, ctx := c.Bucket(), t.Context()
		store := func(value string, o client.StoreOptions) (client.Version, error) {
			stored, err := b.Store(ctx, "x", strings.NewReader(value), o)
			return stored.Version, err
		}
		_, err := store("a", client.StoreOptions{IfVersion: "nothing"})
		wantKind(t, err, client.ErrCondition)
		wantKind(t, b.Remove(ctx, "x", client.RemoveOptions{}), client.ErrNotFound)

		first, err := store("a", client.StoreOptions{IfAbsent: true})
		wantKind(t, err, nil)
		_, err = store("b", client.StoreOptions{IfAbsent: true})
		wantKind(t, err, client.ErrCondition)
		second, err := store("c", client.StoreOptions{IfVersion: first})
		wantKind(t, err, nil)
		wantKind(t, b.Remove(ctx, "x", client.RemoveOptions{IfVersion: first}), client.ErrCondition)
		c.Expect(b, "x", []byte("c"))

		wantKind(t, b.Remove(ctx, "x", client.RemoveOptions{IfVersion: second}), nil)
		_, err = b.Stat(ctx, "x")
		wantKind(t, err, client.ErrNotFound)
		_, err = store("d", client.StoreOptions{IfAbsent: true})
		wantKind(t, err, nil)
	})
}

func TestRacingCreatesHaveOneWinner(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(7), func(t *testing.T, c *rigtest.Cluster) {
		errs := make([]error, 20)
		var racers sync.WaitGroup
		for i := range errs {
			b := c.Bucket()
			racers.Go(func() {
				_, errs[i] = b.Store(t.Context(), "x", bytes.NewReader([]byte{byte(i)}), client.StoreOptions{IfAbsent: true})
			})
		}
		racers.Wait()
		winner := slices.Index(errs, nil)
		for i, err := range errs {
			if i != winner {
				wantKind(t, err, client.ErrCondition)
			}
		}
		c.Expect(c.Bucket(), "x", []byte{byte(winner)})
	})
}

func names(ctx context.Context, b *client.Bucket, prefix string) (names []string, err error) {
	for o, err := range b.List(ctx, prefix) {
		if err != nil {
			return names, err
		}
		names = append(names, o.Name)
	}
	return names, nil
}

func TestAListingIsCompleteOrFails(t *testing.T) {
	o := rigtest.Nodes(7)
	o.Goal.Scheme, o.Goal.Replicas = plan.Replicate, 3
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		b := c.Bucket()
		want := []string{"\x00", "a", "a\x00", "a/", "a/b", "e\u0301", "\u00e9", "\U0010ffff"}
		for i := range 1200 { // several pages
			want = append(want, fmt.Sprint("n", i))
		}
		slices.Sort(want)
		c.Kill("node1") // it lacks them all, and must not hide them
		for _, name := range append(want, "gone") {
			c.Put(b, name, []byte(name))
		}
		wantKind(t, b.Remove(t.Context(), "gone", client.RemoveOptions{}), nil)
		c.Start("node1")
		c.Kill("node2")
		if got, err := names(t.Context(), b, ""); err != nil || !slices.Equal(got, want) {
			t.Fatalf("listed %d of %d names, %v", len(got), len(want), err)
		}
		if got, err := names(t.Context(), b, "a"); err != nil || !slices.Equal(got, want[1:5]) {
			t.Fatalf("listed %q, %v", got, err)
		}
		c.Kill("node3")
		_, err := names(t.Context(), b, "")
		wantKind(t, err, client.ErrUnavailable)
	})
}

func TestASourceThatFailsStoresNothing(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		b := c.Bucket()
		c.Put(b, "x", []byte("old"))
		for _, size := range []int{0, 10, chunk, 50 * chunk} {
			cutShort := io.MultiReader(bytes.NewReader(rigtest.Data(size)), iotest.ErrReader(io.ErrUnexpectedEOF))
			_, err := b.Store(t.Context(), "x", cutShort, client.StoreOptions{})
			wantKind(t, err, io.ErrUnexpectedEOF)
			c.Expect(b, "x", []byte("old"))
		}
	})
}

func TestMetadata(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(1), func(t *testing.T, c *rigtest.Cluster) {
		b := c.Bucket()
		store := func(metadata map[string]string) error {
			_, err := b.Store(t.Context(), "x", strings.NewReader("x"), client.StoreOptions{Metadata: metadata})
			return err
		}
		wantKind(t, store(map[string]string{"colour": "grün"}), nil)
		for _, bad := range []map[string]string{{"k": "\xff"}, {"k": strings.Repeat("v", 9000)}, {"s3:etag": "1"}} {
			wantKind(t, store(bad), client.ErrInvalid)
		}
		if got, err := b.Stat(t.Context(), "x"); err != nil || got.Metadata["colour"] != "grün" {
			t.Errorf("stat = %+v, %v", got, err)
		}
	})
}

func TestBuckets(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(5), func(t *testing.T, c *rigtest.Cluster) {
		admin, earlier, ctx := c.Client(), c.Client(), t.Context()
		create := func(name string, goal plan.Goal) error {
			_, err := admin.CreateBucket(ctx, name, goal)
			return err
		}
		wantKind(t, create("photos", plan.Goal{}), nil)
		wantKind(t, create("photos", plan.Goal{}), client.ErrCondition)
		wantKind(t, create("No Good", plan.Goal{}), client.ErrInvalid)
		wantKind(t, create("wide", plan.Goal{N: 9}), client.ErrInvalid)
		wantKind(t, create("sure", plan.Goal{Target: 0.999999999999}), plan.ErrUnreachable)

		photos := earlier.Bucket("photos")
		c.Put(photos, "x", []byte("x"))
		wantKind(t, admin.RemoveBucket(ctx, "photos"), client.ErrCondition)
		wantKind(t, photos.Remove(ctx, "x", client.RemoveOptions{}), nil)
		wantKind(t, admin.RemoveBucket(ctx, "photos"), nil)
		wantKind(t, admin.RemoveBucket(ctx, "photos"), client.ErrNotFound)

		wantKind(t, create("photos", plan.Goal{}), nil)
		c.Put(admin.Bucket("photos"), "y", []byte("y"))
		c.Expect(photos, "y", []byte("y"))
		if buckets, err := earlier.Buckets(ctx); err != nil || len(buckets) != 2 || buckets[1].Name != "photos" {
			t.Errorf("buckets = %+v, %v", buckets, err)
		}
		_, err := earlier.Bucket("other").Stat(ctx, "x")
		wantKind(t, err, client.ErrNotFound)
		c.Kill(c.Nodes()...)
		_, err = earlier.Bucket("other").Stat(ctx, "x")
		wantKind(t, err, client.ErrUnavailable)
	})
}

func TestAStoreThatRacesItsBucketsRemovalIsKeptOrRefused(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(5), func(t *testing.T, c *rigtest.Cluster) {
		admin, writer, ctx := c.Client(), c.Client(), t.Context()
		outcomes := map[bool]int{}
		for round := range 24 {
			name := fmt.Sprint("b", round)
			if _, err := admin.CreateBucket(ctx, name, plan.Goal{}); err != nil {
				t.Fatal(err)
			}
			removal := make(chan error)
			go func() { removal <- admin.RemoveBucket(ctx, name) }()
			rigtest.Millis(round)
			_, err := writer.Bucket(name).Store(ctx, "x", strings.NewReader("x"), client.StoreOptions{})
			if removed := <-removal; err == nil && removed == nil {
				t.Fatal("an acknowledged object went with its bucket")
			}
			outcomes[err == nil]++
		}
		if len(outcomes) != 2 {
			t.Errorf("the race always ended the same way: %v", outcomes)
		}
	})
}
