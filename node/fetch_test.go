package node_test

import (
	"errors"
	"runtime"
	"slices"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
)

func TestAFetchGetsNoMoreMemoryThanItStates(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(1), func(t *testing.T, c *rigtest.Cluster) {
		const chunkBytes, repeats = 1 << 20, 128
		u := newTenant(t, c)
		span := format.Span{Holding: format.Holding{Kind: format.Subshares}, Count: 1}
		put := &wire.PutRequest{Key: format.Key{Bucket: u.bucket, Name: "x"}, Lease: register.Ballot{Count: 1}, Spans: []format.Span{span}}
		put.Chunks = [][]byte{make([]byte, chunkBytes)}
		span.Holding.Stamp(put.Key, 0, put.Chunks[0])
		if _, err := peers.Call(t.Context(), u.Peers, "node1", wire.Put, u.Map().Epoch, put); err != nil {
			t.Fatal(err)
		}

		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := peers.Call(t.Context(), u.Peers, "node1", wire.Fetch, u.Map().Epoch, &wire.SpansRequest{Key: put.Key, Spans: slices.Repeat(put.Spans, repeats)})
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, errkind.Invalid) || used > chunkBytes*repeats/4 {
			t.Errorf("it took %d bytes, and ended with %v", used, err)
		}
	})
}

// No honest writer gives two versions one dealing. But if the holders denied the repair
// that a steward asks for, it would ask again in every sweep.
func TestASeatIsRepairedWhicheverVersionOfItsDealingNamesTheHolder(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(7), func(t *testing.T, c *rigtest.Cluster) {
		p := c.Peers()
		key := format.Key{Bucket: p.Map().BucketNamed(cluster.DefaultBucket).ID, Name: "x"}
		c.Put(c.Bucket(), "x", []byte("data"))
		var upload *format.Version
		must.Have(records.Write(t.Context(), p, key, func(now records.Snapshot) (*register.Content, error) {
			upload = now.Record.Current.Clone()
			upload.ID = format.NewID()
			reversed := now.Record.Current.Clone()
			slices.Reverse(reversed.Holders)
			return format.Record{Current: reversed, Pending: []*format.Version{upload}}.Content(nil), nil
		}))
		c.Wipe(upload.Holders[0])
		c.AwaitReady()
		if _, err := heal.RepairSeat(t.Context(), p, key, upload, 0, upload.Holders[0], nil); err != nil {
			t.Error(err)
		}
	})
}
