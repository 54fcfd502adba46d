package convert_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
)

func TestRecodingKeepsEveryByte(t *testing.T) {
	onBench(t, options(7, 4, 6), func(t *testing.T, b bench) {
		stored := map[format.Name][]byte{"empty": b.store("empty", 0), "long": b.store("long", 67*chunkBytes+7)}
		// Each of these counts fills the groups of one of the plans, or of several.
		for _, chunks := range []int{1, 3, 4, 10} {
			name, size := format.Name(fmt.Sprint("around ", chunks)), chunks*chunkBytes
			stored[name] = b.store(name, size-1, 0, size, size+1, 1)
		}

		for _, to := range []struct {
			m       int
			holders string
		}{{3, "123456"}, {5, "7654321"}, {5, "234567"}, {2, "1357"}, {4, "123456"}} {
			b.replan(to.m, len(to.holders))
			target := wire.Target{Plan: b.plan(), Holders: nodes(to.holders)}
			var all []wire.Conversion
			var olds []*format.Version
			for name := range stored {
				olds = append(olds, b.current(name))
				all = append(all, objects.ConversionOf(name, olds[len(olds)-1], target))
			}
			for i, result := range must.Have(objects.ConvertAll(t.Context(), b.p, "node1", b.bucket, all)) {
				must.Succeed(t, result.Problem.Err())
				name, old := all[i].Name, olds[i]
				now := b.read(name)
				v := now.Record.Current
				if v.Plan(target.Plan) != target.Plan || v.Dealing != result.Dealing || v.OffPlan || result.Bytes < v.Size {
					t.Fatalf("%s is %+v after %+v", name, v, result)
				}
				if v.ID != old.ID || v.Modified != old.Modified || !maps.Equal(v.Metadata, old.Metadata) {
					t.Errorf("its users saw %s go from %+v to %+v", name, old, v)
				}
				if now.Value.Fence.Less(old.Lease) || !now.Value.Fence.Less(v.Lease) {
					t.Errorf("the fence %v does not part the leases %v and %v", now.Value.Fence, old.Lease, v.Lease)
				}
				for i, part := range v.Parts {
					if was := old.Parts[i]; part.Upload == was.Upload || part.Salt != was.Salt || part.Identity() != part.Upload {
						t.Errorf("a part of %s went from %+v to %+v", name, was, part)
					}
				}
				b.expect(name, stored[name])
			}
		}
	})
}

func TestTheCallerWaitsForALongRecoding(t *testing.T) {
	onBench(t, options(6, 4, 6), func(t *testing.T, b bench) {
		data := rigtest.Data(9<<20 + 1)
		b.Put(b.Bucket(), "large", data)
		b.replan(3, 5)
		// The steps together take longer than the caller waits in silence. The rig carries
		// receipts only while some link is slow.
		defer b.SlowDown("client1", rig.Link{Rate: 1 << 30})()
		patience := b.p.Timing.IdleTimeout
		b.p.Timing.IdleTimeout = patience / 40
		b.Tap(func(_ context.Context, m *memory.Message) error {
			if fromNode(m) && (m.Path == wire.Put.Path() || m.Path == wire.Fetch.Path()) {
				rigtest.Millis(500)
			}
			return nil
		})
		must.Succeed(t, b.convert("large", "12345"))
		b.p.Timing.IdleTimeout = patience
		b.expect("large", data)
	})
}

func TestAConversionEndsWhenItsCallerHasGone(t *testing.T) {
	onBench(t, options(6, 4, 6), func(t *testing.T, b bench) {
		b.store("name", 200*chunkBytes)
		old := b.current("name")
		b.replan(3, 6)
		ctx, leave := context.WithCancel(t.Context())
		defer leave()
		b.atFirst(wire.Put.Path(), leave)
		if _, err := objects.Convert(ctx, b.p, b.key("name"), old, wire.Target{Plan: b.plan(), Holders: old.Holders}); !errors.Is(err, context.Canceled) {
			t.Errorf("the error is %v", err)
		}
		rigtest.Millis(2000)
		if v := b.current("name"); v.Revision != old.Revision || v.Resharing != nil {
			t.Errorf("the version became %+v", v)
		}
	})
}

func TestAWrongOldPieceIsPassedOverOrRefused(t *testing.T) {
	onBench(t, options(6, 3, 6), func(t *testing.T, b bench) {
		const size = 20 * chunkBytes
		data := b.store("one in each group", size)
		for seat := range 6 {
			b.spoil("one in each group", seat, uint32(seat))
		}
		b.store("two in a group", size)
		b.spoil("two in a group", 0, 1)
		b.spoil("two in a group", 4, 1)
		b.store("one of four", size)
		b.spoil("one of four", 1, 6)

		b.replan(2, 4)
		must.Succeed(t, b.convert("one in each group", "1234"))
		b.expect("one in each group", data)
		b.expectRefusal(errkind.Damaged, "two in a group", "1234")
		b.Kill("node5", "node6")
		b.expectRefusal(errkind.Damaged, "one of four", "1234")
	})
}

func TestAWrongNewPieceIsNeverSwitchedIn(t *testing.T) {
	onBench(t, options(6, 4, 6), func(t *testing.T, b bench) {
		data := b.store("name", 20*chunkBytes)
		b.replan(3, 6)
		// The same change in all pieces leaves them in agreement, and only the hash shows it.
		for _, wrong := range []string{"1", "6", "123456"} {
			remove := b.Tap(func(_ context.Context, m *memory.Message) error {
				if !fromNode(m) || m.Path != wire.Put.Path() || !slices.Contains(nodes(wrong), cluster.NodeName(m.To)) {
					return nil
				}
				var req wire.PutRequest
				epoch, err := wire.Decode(m.Body, &req)
				if err == nil && len(req.Chunks) > 0 {
					req.Chunks[0][0] ^= 1
					req.Spans[0].Holding.Stamp(req.Key, req.Spans[0].First, req.Chunks[0])
					m.Body = wire.Encode(epoch, &req)
				}
				return err
			})
			b.expectRefusal(errkind.Unavailable, "name", "123456")
			remove()
		}
		must.Succeed(t, b.convert("name", "123456"))
		b.expect("name", data)
	})
}

func TestARecodingDropsHoldersThatFailWhileItHasASeatToSpare(t *testing.T) {
	onBench(t, options(8, 2, 4), func(t *testing.T, b bench) {
		data := b.store("first", 100*chunkBytes)
		b.store("second", 100*chunkBytes)
		b.replan(3, 6)
		defer b.FillDisk("node7")()
		b.atFirst(wire.Put.Path(), func() { b.Kill("node8") })

		must.Succeed(t, b.convert("first", "812347"))
		b.expect("first", data)

		// This one takes its subshares, but cannot give its pieces back.
		b.Tap(func(_ context.Context, m *memory.Message) error {
			if fromNode(m) && m.Path == wire.Fetch.Path() && m.To == "node5" {
				return errors.New("it is cut off")
			}
			return nil
		})
		b.expectRefusal(errkind.Unavailable, "second", "812357")
	})
}

func TestARecodingKeepsTheSpareSeatOfAFallback(t *testing.T) {
	o := options(5, 4, 5)
	o.Zones = []cluster.Zone{"a", "b", "c", "d", "e"}
	onBench(t, o, func(t *testing.T, b bench) {
		b.Kill("node5")
		b.Put(b.Bucket(), "name", rigtest.Data(1000))
		if v := b.current("name"); v.M != 3 || !v.OffPlan {
			t.Fatalf("the fallback is %+v", v)
		}
		b.expectRefusal(errkind.Unavailable, "name", "12345")

		v := b.current("name")
		must.Succeed(t, b.convertVersion("name", v, objects.InPlace(v)))
		if !b.current("name").OffPlan {
			t.Error("a new dealing made the stewards forget the fallback")
		}
	})
}

func TestARacingWriteEndsAConversion(t *testing.T) {
	for _, path := range []string{wire.Fetch.Path(), wire.Put.Path(), wire.Receive.Path()} {
		onBench(t, options(6, 4, 6), func(t *testing.T, b bench) {
			b.store("overwritten", 1000)
			b.store("removed", 1000)
			b.replan(3, 6)
			bucket := b.Bucket()

			b.atFirst(path, func() { b.Put(bucket, "overwritten", []byte("later")) })
			if err := b.convert("overwritten", "123456"); !errors.Is(err, errkind.Condition) {
				t.Errorf("overwritten at %s, the error is %v", path, err)
			}
			b.Expect(bucket, "overwritten", []byte("later"))

			b.atFirst(path, func() { must.Succeed(t, objects.Remove(t.Context(), b.p, b.key("removed"), nil)) })
			if err := b.convert("removed", "123456"); !errors.Is(err, errkind.Condition) || b.current("removed") != nil {
				t.Errorf("removed at %s, the error is %v", path, err)
			}
		})
	}
}

// A collector fences the new pieces' lease before the resharing begins, and its release
// arrives after the switch.
func TestTheSwitchConfirmsThePiecesAboveTheFence(t *testing.T) {
	onBench(t, options(6, 4, 6), func(t *testing.T, b bench) {
		data := b.store("name", 1000)
		b.replan(3, 6)
		var fence register.Ballot
		b.atFirst(wire.Put.Path(), func() {
			rigtest.Millis(1)
			fence = b.p.Ballot(register.Ballot{})
			must.Have(records.Write(t.Context(), b.p, b.key("name"), func(now records.Snapshot) (*register.Content, error) {
				now.Value.Fence = fence
				return &now.Value.Content, nil
			}))
		})
		must.Succeed(t, b.convert("name", "123456"))

		v, m := b.current("name"), b.p.Map()
		for seat, holder := range v.Holders {
			page := must.Have(peers.Call(t.Context(), b.p, holder, wire.Scan, m.Epoch, &format.Query{Bucket: b.bucket, Limit: 1, Holdings: cluster.AllPartitions()})).Page
			held := page.Entries[0].Holdings
			piece := held[slices.IndexFunc(held, func(h format.Held) bool { return h.Holding == v.Piece(seat, v.Parts[0]).Holding })]
			if !fence.Less(piece.Lease) || v.Lease.Less(piece.Lease) {
				t.Errorf("%s has its piece under %v, with the fence at %v and the version's lease at %v", holder, piece.Lease, fence, v.Lease)
			}
		}
		b.expect("name", data)
	})
}

func TestARecodingDoesNotUseUpTheMarginOfAHealthyVersion(t *testing.T) {
	onBench(t, options(6, 4, 6), func(t *testing.T, b bench) {
		data := b.store("name", 1000)
		b.replan(5, 6)
		// This holder takes its subshares, but no pieces.
		restore := b.Tap(func(_ context.Context, m *memory.Message) error {
			if fromNode(m) && m.Path == wire.Put.Path() && m.To == "node6" {
				return errors.New("connection reset")
			}
			return nil
		})
		b.expectRefusal(errkind.Unavailable, "name", "123456")
		restore()
		rigtest.Millis(5000)
		must.Succeed(t, b.convert("name", "123456"))
		b.expect("name", data)
	})
}

func TestOneFailedFetchDoesNotEndTheCheckOfTheOldPieces(t *testing.T) {
	onBench(t, options(5, 3, 4), func(_ *testing.T, b bench) {
		b.store("name", 300*chunkBytes)
		b.spoil("name", 1, 99)
		b.replan(2, 3)
		var failed atomic.Bool
		b.Tap(func(_ context.Context, m *memory.Message) error {
			if fromNode(m) && m.Path == wire.Fetch.Path() && m.To == "node4" && !failed.Swap(true) {
				return errors.New("connection reset")
			}
			return nil
		})
		b.expectRefusal(errkind.Damaged, "name", "123")
	})
}
