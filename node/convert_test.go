package node_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func TestNothingIsConvertedOrMarkedAtFormat1(t *testing.T) {
	o := rigtest.Nodes(6)
	o.Zones = []cluster.Zone{"a", "b", "c"}
	o.Goal = plan.Goal{M: 4, N: 6, Replicas: 5, ReadQuorum: 3}
	o.Upkeep.Away = time.Hour
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		downgrade(c, "node6")
		foundAgain(t, c)
		ctx, p := t.Context(), c.Peers()
		key := format.Key{Bucket: p.Map().Buckets[0].ID, Name: "name"}
		uploader := multipart.New(p)
		upload := must.Have(uploader.Open(ctx, key, must.Have(uploader.Begin(ctx, key, nil))))
		c.Kill("node1", "node4")

		_, err := upload.Add(ctx, 1, strings.NewReader("part"), func() []byte { return nil })
		if !errors.Is(err, errkind.Unavailable) || !strings.Contains(err.Error(), "finish the upgrade") {
			t.Errorf("a part's error is %v", err)
		}
		v := must.Have(objects.Store(ctx, p, key, strings.NewReader("value"), objects.StoreOptions{})).Record.Current
		if v.M != 3 || v.OffPlan || upload.Version.Recodable {
			t.Errorf("the object is %+v, and the upload %+v", v, upload.Version)
		}
		must.Have(admin.SetBucket(ctx, p, cluster.DefaultBucket, plan.Goal{M: 2, N: 6, Replicas: 5, ReadQuorum: 3}))
		if b := p.Map().Buckets[0]; !b.Migrating || b.Earlier != (cluster.SeatBounds{}) {
			t.Errorf("with a new plan the bucket is %+v", b)
		}
		req := &wire.ConvertRequest{Bucket: key.Bucket, Conversions: []wire.Conversion{objects.ConversionOf(key.Name, v, objects.InPlace(v))}}
		if _, err := peers.Call(ctx, p, "node2", wire.Convert, p.Map().Epoch, req); !errors.Is(err, errkind.Unavailable) {
			t.Errorf("the node's error is %v", err)
		}
	})
}
