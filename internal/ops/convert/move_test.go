package convert_test

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func TestNewHoldersGetTheirPiecesAndThePartsStay(t *testing.T) {
	onBench(t, options(7, 3, 5), func(t *testing.T, b bench) {
		data := b.store("name", 60*chunkBytes+1, 0, 7)
		parts := b.current("name").Parts
		expectWholeOn := func(holders string) {
			t.Helper()
			must.Succeed(t, b.convert("name", holders))
			v := b.current("name")
			if !slices.Equal(v.Holders, nodes(holders)) || v.Parts[0].Upload != parts[0].Upload {
				t.Fatalf("it is %+v, want it on %s", v, holders)
			}
			for seat := range holders {
				if !b.whole("name", seat) {
					t.Fatalf("seat %d of %s is not whole", seat, holders)
				}
			}
			b.expect("name", data)
		}

		b.spoil("name", 1, 3) // which must not go with the seat
		expectWholeOn("16345")
		expectWholeOn("12345") // back to a node that still has a piece
		expectWholeOn("21345")
		b.Kill("node5")
		expectWholeOn("21347")
		b.replan(3, 6)
		expectWholeOn("213476")
	})
}

func TestAMoveNeverCostsAPiece(t *testing.T) {
	onBench(t, options(7, 3, 5), func(t *testing.T, b bench) {
		data := b.store("name", 1000)
		b.Tap(func(_ context.Context, m *memory.Message) error {
			if fromNode(m) && m.Path == wire.Put.Path() && m.To == "node6" {
				return errors.New("it has room only for subshares")
			}
			return nil
		})
		b.Kill("node5")
		b.expectRefusal(errkind.Unavailable, "name", "12346")
		b.replan(3, 6)
		b.expectRefusal(errkind.Unavailable, "name", "123467")

		// A seat that is added takes nothing from the object, so it may be left to repair.
		must.Succeed(t, b.convert("name", "123476"))
		b.expect("name", data)
	})
}

func TestMovesDoNotEachWaitForASilentHolder(t *testing.T) {
	onBench(t, options(7, 3, 5), func(t *testing.T, b bench) {
		b.store("first", 1000)
		data := b.store("second", 1000)
		var fetches atomic.Int32
		b.Tap(func(_ context.Context, m *memory.Message) error {
			if m.To != "node5" {
				return nil
			}
			if m.Path == wire.Fetch.Path() {
				fetches.Add(1)
			}
			return memory.ErrLost
		})
		must.Succeed(t, b.convert("first", "12346"))
		must.Succeed(t, b.convert("second", "12346"))
		if fetches.Load() > 1 {
			t.Errorf("the silent holder was asked for pieces %d times", fetches.Load())
		}
		b.expect("second", data)
	})
}

func TestASharedValueChangesItsPlanAndHolders(t *testing.T) {
	o := rigtest.Nodes(6)
	o.Goal = plan.Goal{Scheme: plan.Share, N: 5, Threshold: 3, Replicas: 5, ReadQuorum: 3}
	onBench(t, o, func(t *testing.T, b bench) {
		bucket := b.Bucket()
		b.Put(bucket, "name", []byte("a secret"))
		o.Goal.N, o.Goal.Threshold = 4, 2
		must.Have(admin.SetBucket(t.Context(), b.p, cluster.DefaultBucket, o.Goal))
		must.Succeed(t, b.convert("name", "6543"))
		b.Kill("node3", "node4")
		if found := b.Expect(bucket, "name", []byte("a secret")); found.Plan != b.plan() {
			t.Errorf("it follows %+v", found.Plan)
		}
	})
}
