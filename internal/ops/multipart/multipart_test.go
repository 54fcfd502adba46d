package multipart

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

const name = "film"

// A sender is one client's way to the uploads of name.
type sender struct {
	*Uploader
	t   *testing.T
	key format.Key
}

func newSender(t *testing.T, c *rigtest.Cluster) sender {
	p := c.Peers()
	return sender{New(p), t, format.Key{Bucket: p.Map().BucketNamed(cluster.DefaultBucket).ID, Name: name}}
}

func onCluster(t *testing.T, test func(*testing.T, *rigtest.Cluster, sender)) {
	o := rigtest.Nodes(7)
	o.Upkeep = rig.Upkeep{Away: 10 * time.Second, Grace: time.Second, Lease: 3 * time.Second}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) { test(t, c, newSender(t, c)) })
}

func (s sender) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s sender) begin() format.ID {
	s.t.Helper()
	id, err := s.Begin(s.t.Context(), s.key, map[string]string{"kind": "test"})
	s.check(err)
	return id
}

func (s sender) open(id format.ID) *Upload {
	s.t.Helper()
	up, err := s.Open(s.t.Context(), s.key, id)
	s.check(err)
	return up
}

func (s sender) send(up *Upload, number int, src io.Reader) error {
	_, err := up.Add(s.t.Context(), number, src, func() []byte { return fmt.Appendf(nil, "the note of part %d", number) })
	return err
}

func (s sender) add(id format.ID, number int, data []byte) {
	s.t.Helper()
	s.check(s.send(s.open(id), number, bytes.NewReader(data)))
}

// keeping is the assembly of these numbers' parts.
func keeping(numbers ...int) Assembly {
	return func(v *format.Version, _ *cluster.Bucket) ([]format.Part, map[string]string, error) {
		return slices.DeleteFunc(slices.Clone(v.Parts), func(p format.Part) bool { return !slices.Contains(numbers, p.Number) }), v.Metadata, nil
	}
}

func (s sender) complete(id format.ID, numbers ...int) *format.Version {
	s.t.Helper()
	v, err := s.open(id).Complete(s.t.Context(), nil, keeping(numbers...))
	s.check(err)
	return v
}

// awaitHoldings waits until the nodes hold so many things under the name, in all.
func (s sender) awaitHoldings(c *rigtest.Cluster, want int) {
	s.t.Helper()
	c.Await(func() error {
		m, held := s.peers.Map(), 0
		for _, node := range m.Names() {
			reply, err := peers.Call(s.t.Context(), s.peers, node, wire.Scan, m.Epoch, &format.Query{Bucket: s.key.Bucket, Limit: 10, Holdings: cluster.AllPartitions()})
			if err != nil {
				return err
			}
			for _, entry := range reply.Page.Entries {
				held += len(entry.Holdings)
			}
		}
		if held != want {
			return fmt.Errorf("the nodes have %d holdings, want %d", held, want)
		}
		return nil
	})
}

func TestPartsComeInAnyOrderFromAnyClient(t *testing.T) {
	onCluster(t, func(t *testing.T, c *rigtest.Cluster, s sender) {
		const parts, size = 12, 30_001
		bucket, senders, data := c.Bucket(), []sender{s, newSender(t, c)}, rigtest.Data(parts*size)
		c.Put(bucket, name, []byte("before"))
		id := s.begin()
		s.add(id, 30, []byte("to be sent again"))
		s.add(id, 5, []byte("to be left out"))

		var numbers []int
		var sending sync.WaitGroup
		for i := parts - 1; i >= 0; i-- {
			by, number := senders[i%2], 10*(i+1)
			numbers = append(numbers, number)
			up := by.open(id)
			sending.Go(func() {
				if err := by.send(up, number, bytes.NewReader(data[i*size:][:size])); err != nil {
					t.Error(err)
				}
			})
		}
		sending.Wait()
		c.Expect(bucket, name, []byte("before"))

		pending := s.open(id).Version
		v := senders[1].complete(id, numbers...)
		if got := c.Expect(bucket, name, data); string(got.Version) != id.String() || got.Metadata["kind"] != "test" {
			t.Errorf("the object is %+v", got)
		}
		for i, p := range v.Parts {
			if p.Upload != pending.Parts[i+1].Upload || p.Note != nil || p.Number != 0 {
				t.Errorf("part %d is %+v, want the pieces that were sent, without a note", i, p)
			}
		}
		s.awaitHoldings(c, 6*(1+parts))
		c.Expect(bucket, name, data)
		if len(s.locks.byName) != 0 {
			t.Errorf("%d names still have a lock", len(s.locks.byName))
		}
	})
}

func TestNotesAreSecretFromNodes(t *testing.T) {
	onCluster(t, func(t *testing.T, _ *rigtest.Cluster, s sender) {
		id := s.begin()
		s.add(id, 7, []byte("data"))
		stored, err := records.Read(t.Context(), s.peers, s.key)
		s.check(err)
		if bytes.Contains(stored.Value.Record, []byte("the note")) {
			t.Error("the record has the note in the clear")
		}
		up := s.open(id)
		if note, err := up.Note(up.Version.Parts[0]); string(note) != "the note of part 7" {
			t.Errorf("the note is %q, %v", note, err)
		}
	})
}

func TestAbortLeavesNothingAndEndsTheUpload(t *testing.T) {
	onCluster(t, func(t *testing.T, c *rigtest.Cluster, s sender) {
		id := s.begin()
		s.add(id, 1, []byte("one"))
		up := s.open(id)
		if err := s.Abort(t.Context(), s.key, id, objects.IfAbsent); !errors.Is(err, errkind.Condition) {
			t.Fatalf("an abort whose condition fails: %v", err)
		}
		s.check(s.Abort(t.Context(), s.key, id, nil))

		_, openErr := s.Open(t.Context(), s.key, id)
		_, completeErr := up.Complete(t.Context(), nil, keeping(1))
		for i, err := range []error{openErr, completeErr, s.send(up, 2, bytes.NewReader([]byte("late"))), s.Abort(t.Context(), s.key, id, nil)} {
			if !errors.Is(err, ErrNoUpload) {
				t.Errorf("operation %d on an aborted upload: %v", i, err)
			}
		}
		s.awaitHoldings(c, 0)
	})
}

func TestACompletedUploadCannotBeChanged(t *testing.T) {
	onCluster(t, func(t *testing.T, c *rigtest.Cluster, s sender) {
		id := s.begin()
		s.add(id, 1, []byte("one"))
		up := s.open(id)
		s.complete(id, 1)
		for i, err := range []error{s.send(up, 1, bytes.NewReader([]byte("late"))), s.Abort(t.Context(), s.key, id, nil)} {
			if !errors.Is(err, ErrNoUpload) {
				t.Errorf("operation %d on a completed upload: %v", i, err)
			}
		}
		c.Expect(c.Bucket(), name, []byte("one"))
	})
}

func TestAnUploadOutlastsLeasesAndOtherWrites(t *testing.T) {
	onCluster(t, func(t *testing.T, c *rigtest.Cluster, s sender) {
		bucket, id := c.Bucket(), s.begin()
		s.add(id, 1, []byte("one "))
		up := s.open(id)
		c.Put(bucket, name, []byte("other"))
		s.check(bucket.Remove(t.Context(), name, client.RemoveOptions{}))
		c.Put(bucket, name, []byte("another"))
		rigtest.Millis(10_000)
		s.check(s.send(up, 2, bytes.NewReader([]byte("two"))))

		if _, err := up.Complete(t.Context(), objects.IfAbsent, keeping(1, 2)); !errors.Is(err, errkind.Condition) {
			t.Fatalf("completing if absent: %v", err)
		}
		s.complete(id, 1, 2)
		c.Expect(bucket, name, []byte("one two"))
	})
}

func TestAFailedPartChangesNothing(t *testing.T) {
	onCluster(t, func(t *testing.T, c *rigtest.Cluster, s sender) {
		id, broken := s.begin(), errors.New("broken")
		s.add(id, 1, []byte("whole"))
		up := s.open(id)
		if err := s.send(up, 1, io.MultiReader(bytes.NewReader([]byte("half")), iotest.ErrReader(broken))); !errors.Is(err, broken) {
			t.Errorf("a source that breaks: %v", err)
		}
		for _, number := range []int{0, MaxParts + 1} {
			if err := s.send(up, number, bytes.NewReader(nil)); !errors.Is(err, errkind.Invalid) {
				t.Errorf("part %d: %v", number, err)
			}
		}
		if _, err := up.Complete(t.Context(), nil, keeping()); !errors.Is(err, errkind.Invalid) {
			t.Errorf("completing with no part: %v", err)
		}
		c.Kill(up.Version.Holders[:2]...)
		if err := s.send(up, 1, bytes.NewReader([]byte("too few holders"))); !errors.Is(err, errkind.Unavailable) {
			t.Errorf("with two holders down: %v", err)
		}
		s.complete(id, 1)
		c.Expect(c.Bucket(), name, []byte("whole"))
	})
}

func TestPendingSeatsMove(t *testing.T) {
	onCluster(t, func(t *testing.T, c *rigtest.Cluster, s sender) {
		id := s.begin()
		s.add(id, 1, []byte("one "))
		before := s.open(id)
		gone := before.Version.Holders[0]
		c.Kill(gone)
		s.add(id, 2, []byte("two "))
		c.Await(func() error {
			if slices.Contains(s.open(id).Version.Holders, gone) {
				return fmt.Errorf("%s still has a seat", gone)
			}
			return nil
		})
		if err := s.send(before, 3, bytes.NewReader([]byte("to the old holders"))); !errors.Is(err, errMoved) {
			t.Errorf("a part for the old holders: %v", err)
		}
		s.add(id, 3, []byte("three"))
		v := s.complete(id, 1, 2, 3)

		// The moved seat must be whole, for the read cannot do without it.
		c.Start(gone)
		c.AwaitReady()
		c.Kill(v.Holders[1:3]...)
		c.Expect(c.Bucket(), name, []byte("one two three"))
	})
}

func TestUploadsOfANameAreBounded(t *testing.T) {
	onCluster(t, func(t *testing.T, _ *rigtest.Cluster, s sender) {
		var last format.ID
		for range format.MaxPending {
			last = s.begin()
		}
		if _, err := s.Begin(t.Context(), s.key, nil); !errors.Is(err, ErrTooMany) {
			t.Fatalf("one upload too many: %v", err)
		}
		s.check(s.Abort(t.Context(), s.key, last, nil))
		s.begin()
	})
}

func TestOnlyDisperseTakesParts(t *testing.T) {
	for _, scheme := range []plan.Scheme{plan.Share, plan.Replicate} {
		o := rigtest.Nodes(3)
		o.Goal.Scheme = scheme
		rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
			s := newSender(t, c)
			if _, err := s.Begin(t.Context(), s.key, nil); !errors.Is(err, ErrScheme) {
				t.Errorf("%s: %v", scheme, err)
			}
		})
	}
}
