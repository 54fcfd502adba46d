package convert_test

import (
	"bytes"
	"context"
	"errors"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// chunkBytes is so small that a few kilobytes have many groups, and take several steps.
const chunkBytes = 50

// A bench is a cluster whose stewards see nothing, so that only the test changes objects.
type bench struct {
	*rigtest.Cluster
	t      *testing.T
	p      *peers.Peers
	bucket cluster.BucketID
}

func goal(m, n int) plan.Goal { return plan.Goal{M: m, N: n, Replicas: 5, ReadQuorum: 3} }

func options(nodes, m, n int) memory.Options {
	o := rigtest.Nodes(nodes)
	o.Goal = goal(m, n)
	o.Upkeep.Away = time.Hour
	return o
}

func onBench(t *testing.T, o memory.Options, test func(*testing.T, bench)) {
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if fromNode(m) && (m.Path == wire.Scan.Path() || m.Path == wire.Digests.Path()) {
				return errors.New("the stewards are kept out")
			}
			return nil
		})
		p := c.Peers()
		test(t, bench{c, t, p, p.Map().BucketNamed(cluster.DefaultBucket).ID})
	})
}

func fromNode(m *memory.Message) bool {
	return m.Request == nil && strings.HasPrefix(string(m.From), "node")
}

func (b bench) key(name format.Name) format.Key { return format.Key{Bucket: b.bucket, Name: name} }

func (b bench) plan() plan.Plan { return b.p.Map().Bucket(b.bucket).Plan }

func (b bench) replan(m, n int) {
	b.t.Helper()
	must.Have(admin.SetBucket(b.t.Context(), b.p, cluster.DefaultBucket, goal(m, n)))
}

// nodes returns the names of the nodes with these numbers.
func nodes(numbers string) (names []cluster.NodeName) {
	for _, digit := range numbers {
		names = append(names, cluster.NodeName("node"+string(digit)))
	}
	return names
}

// store commits an object with small chunks and parts of these sizes, under the bucket's
// plan and on the first nodes. It returns the object's data.
func (b bench) store(name format.Name, sizes ...int) (data []byte) {
	b.t.Helper()
	ctx, key, pl := b.t.Context(), b.key(name), b.plan()
	v := &format.Version{
		ID: format.NewID(), Dealing: format.NewID(), ChunkBytes: chunkBytes, Holders: nodes("123456789")[:pl.N],
		Scheme: pl.Scheme, M: pl.M, Threshold: pl.Threshold, Design: pl.Design,
		Modified: b.p.Now().UnixNano(), Metadata: map[string]string{"kind": "test"},
	}
	upload := seats.ToHolders(b.p, b.p.Map(), key, v)
	defer upload.Close()
	objectKey := objects.NewKey()
	must.Succeed(b.t, upload.Send(ctx, must.Have(seats.Deal(key, v, objectKey))))
	for _, size := range sizes {
		part := rigtest.Data(size)
		v.Parts = append(v.Parts, must.Have(upload.Disperse(ctx, bytes.NewReader(part), objectKey, nil)))
		data = append(data, part...)
	}
	v.Size = int64(len(data))
	must.Have(records.Write(ctx, b.p, key, func(now records.Snapshot) (*register.Content, error) {
		err := upload.Confirm(ctx, now.Map, now.Value.Fence, v)
		return format.Record{Current: v}.Content(nil, now.Record.Current), err
	}))
	return data
}

func (b bench) read(name format.Name) records.Snapshot {
	b.t.Helper()
	return must.Have(records.Read(b.t.Context(), b.p, b.key(name)))
}

func (b bench) current(name format.Name) *format.Version { return b.read(name).Record.Current }

// convert has node1 bring the current version to the bucket's plan, on these nodes.
func (b bench) convert(name format.Name, holders string) error {
	return b.convertVersion(name, b.current(name), wire.Target{Plan: b.plan(), Holders: nodes(holders)})
}

func (b bench) convertVersion(name format.Name, v *format.Version, to wire.Target) error {
	results, err := objects.ConvertAll(b.t.Context(), b.p, "node1", b.bucket, []wire.Conversion{objects.ConversionOf(name, v, to)})
	if err != nil {
		return err
	}
	return results[0].Problem.Err()
}

// expectRefusal ends the test unless the conversion fails so, and leaves the version alone.
func (b bench) expectRefusal(kind errkind.Kind, name format.Name, holders string) {
	b.t.Helper()
	before := b.current(name)
	err := b.convert(name, holders)
	after := b.current(name)
	after.Resharing = before.Resharing
	if !errors.Is(err, kind) || !reflect.DeepEqual(before, after) {
		b.t.Fatalf("the error is %v, want kind %d; the version went from %+v to %+v", err, kind, before, after)
	}
}

// expect ends the test unless the object has this data. It reads that from the first seats
// and then from the last, so that with n ≤ 2m every piece is used.
func (b bench) expect(name format.Name, data []byte) {
	b.t.Helper()
	v := b.current(name)
	var first []int
	for seat := range len(v.Holders) - v.M {
		first = append(first, seat)
	}
	for _, avoid := range [][]int{nil, first} {
		var got bytes.Buffer
		source := seats.Source{Peers: b.p, Epoch: b.p.Map().Epoch, Key: b.key(name), Version: v, Avoid: avoid}
		if _, err := source.Copy(b.t.Context(), &got, 0, v.Size); err != nil || !bytes.Equal(got.Bytes(), data) {
			b.t.Fatalf("%s under (%d, %d), avoiding %v, has %d bytes and not the %d stored: %v", name, v.M, len(v.Holders), avoid, got.Len(), len(data), err)
		}
	}
}

// whole reports whether a seat's holder has all of it.
func (b bench) whole(name format.Name, seat int) bool {
	b.t.Helper()
	v := b.current(name)
	req := &wire.SpansRequest{Key: b.key(name), Spans: v.Seat(seat)}
	return len(must.Have(peers.Call(b.t.Context(), b.p, v.Holders[seat], wire.Verify, b.p.Map().Epoch, req)).Bad) == 0
}

// spoil changes one group's chunk of a seat's first piece, and gives it a valid checksum.
func (b bench) spoil(name format.Name, seat int, group uint32) {
	b.t.Helper()
	ctx, v, key, epoch := b.t.Context(), b.current(name), b.key(name), b.p.Map().Epoch
	spans := []format.Span{{Holding: v.Piece(seat, v.Parts[0]).Holding, First: group, Count: 1}}
	fetched := must.Have(seats.Source{Peers: b.p, Epoch: epoch, Key: key}.Spans(ctx, v.Holders[seat], spans, 1<<20))
	req := &wire.PutRequest{Key: key, Lease: v.Lease, Spans: spans}
	req.Chunks = [][]byte{slices.Clone(fetched.Chunks[0])}
	req.Chunks[0][seat] ^= 1
	spans[0].Holding.Stamp(key, group, req.Chunks[0])
	must.Have(peers.Call(ctx, b.p, v.Holders[seat], wire.Put, epoch, req))
}

// atFirst runs an action when a node first sends a request of this path, and holds back all
// such requests until it is done.
func (b bench) atFirst(path string, action func()) {
	var first sync.Once
	done := make(chan struct{})
	b.Tap(func(_ context.Context, m *memory.Message) error {
		if fromNode(m) && m.Path == path {
			first.Do(func() {
				go func() {
					defer close(done)
					action()
				}()
			})
			<-done
		}
		return nil
	})
}

// refuse fails every request of this path.
func (b bench) refuse(path string) {
	b.Tap(func(_ context.Context, m *memory.Message) error {
		if m.Path == path {
			return errors.New("the request is refused")
		}
		return nil
	})
}
