package multipart

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// withTwoParts has an upload under (4, 6) beside an object of the same name. Nothing is repaired.
func withTwoParts(t *testing.T, test func(*testing.T, *rigtest.Cluster, sender, *Upload)) {
	o := rigtest.Nodes(7)
	o.Goal = plan.Goal{M: 4, N: 6, Threshold: 3, Replicas: 7, ReadQuorum: 4}
	o.Upkeep.Away = time.Hour
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.RepairSeat.Path() {
				return errors.New("connection reset")
			}
			return nil
		})
		s := newSender(t, c)
		c.Put(c.Bucket(), name, []byte("before"))
		id := s.begin()
		s.add(id, 1, []byte("one "))
		s.add(id, 2, []byte("two"))
		test(t, c, s, s.open(id))
	})
}

// lose has the holders of some seats give up their pieces of a part.
func (s sender) lose(c *rigtest.Cluster, v *format.Version, part int, seats ...int) {
	s.t.Helper()
	steward := c.PeersAs(c.NodeCredential("node1"))
	fence := register.Ballot{Count: v.Lease.Count + uint64(time.Hour.Microseconds())}
	for _, seat := range seats {
		item := wire.Garbage{Name: name, Holding: v.Piece(seat, v.Parts[part-1]).Holding, Fence: fence}
		req := &wire.ReleaseRequest{Bucket: s.key.Bucket, Items: []wire.Garbage{item}}
		_, err := peers.Call(s.t.Context(), steward, v.Holders[seat], wire.Release, steward.Map().Epoch, req)
		s.check(err)
	}
}

func TestAnUploadThatHasLostAPartDoesNotReplaceTheObject(t *testing.T) {
	withTwoParts(t, func(t *testing.T, c *rigtest.Cluster, s sender, up *Upload) {
		s.lose(c, up.Version, 2, 0, 3, 5)
		_, err := up.Complete(t.Context(), nil, keeping(1, 2))
		if errkind.Of(err) != errkind.Damaged || !strings.Contains(err.Error(), "3 of the 4 seats needed for part 2 of 2") {
			t.Fatalf("with a part lost: %v", err)
		}
		c.Expect(c.Bucket(), name, []byte("before"))

		// The upload is still there, and only the chosen parts count.
		s.complete(up.Version.ID, 1)
		c.Expect(c.Bucket(), name, []byte("one "))
	})
}

func TestACompletionWaitsForHoldersThatMayHaveAPart(t *testing.T) {
	withTwoParts(t, func(t *testing.T, c *rigtest.Cluster, s sender, up *Upload) {
		// Only two seats stay whole, but each part has four.
		s.lose(c, up.Version, 1, 0, 1)
		s.lose(c, up.Version, 2, 2, 3)
		holder := up.Version.Holders[5]
		c.Kill(holder)
		_, err := up.Complete(t.Context(), nil, keeping(1, 2))
		if errkind.Of(err) != errkind.Unavailable || !strings.Contains(err.Error(), string(holder)+" is down") {
			t.Fatalf("with %s down: %v", holder, err)
		}
		c.Expect(c.Bucket(), name, []byte("before"))

		c.Start(holder)
		c.AwaitReady()
		s.complete(up.Version.ID, 1, 2)
		c.Expect(c.Bucket(), name, []byte("one two"))
	})
}

func TestAPartThatIsReplacedDuringTheCountIsNotCalledLost(t *testing.T) {
	withTwoParts(t, func(t *testing.T, c *rigtest.Cluster, s sender, up *Upload) {
		s.lose(c, up.Version, 2, 0, 1, 2)
		other := newSender(t, c)
		again := other.open(up.Version.ID)
		var replaced atomic.Bool
		_, err := up.Complete(t.Context(), nil, func(v *format.Version, b *cluster.Bucket) ([]format.Part, map[string]string, error) {
			if !replaced.Swap(true) {
				other.check(other.send(again, 2, bytes.NewReader([]byte("again"))))
			}
			return keeping(1, 2)(v, b)
		})
		s.check(err)
		c.Expect(c.Bucket(), name, []byte("one again"))
	})
}

func TestAPartNeedsOnlyMPiecesWhateverTheThreshold(t *testing.T) {
	o := rigtest.Nodes(5)
	o.Goal = plan.Goal{M: 2, N: 5, Threshold: 3, Replicas: 5, ReadQuorum: 3}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.RepairSeat.Path() {
				return errors.New("connection reset")
			}
			return nil
		})
		s := newSender(t, c)
		id := s.begin()
		s.add(id, 1, []byte("one"))
		s.lose(c, s.open(id).Version, 1, 0, 1, 2)
		s.complete(id, 1)
		c.Expect(c.Bucket(), name, []byte("one"))
	})
}
