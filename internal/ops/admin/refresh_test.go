package admin_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func TestAScheduleOfRefreshesWaitsForTheUpgrade(t *testing.T) {
	first := &cluster.Map{Format: cluster.Format1}
	if err := admin.CheckRefresh(first, plan.Disperse, time.Hour); err == nil || !strings.Contains(err.Error(), "finish the upgrade") {
		t.Errorf("got %v", err)
	}
	must.Succeed(t, admin.CheckRefresh(first, plan.Disperse, 0))
}

func TestAScheduleOfRefreshesChangesNothingElse(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		ctx, p := t.Context(), c.Peers()
		want := p.Map().Buckets[0]
		want.RefreshSeconds = 7200
		must.Succeed(t, admin.SetRefresh(ctx, p, want.Name, 2*time.Hour))
		if got := must.Have(admin.Buckets(ctx, c.Peers()))[0]; !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
		must.Have(admin.CreateBucket(ctx, p, "plain", plan.Goal{Scheme: plan.Replicate}))
		if err := admin.SetRefresh(ctx, p, "plain", time.Hour); !errors.Is(err, errkind.Invalid) {
			t.Errorf("for replicate: %v", err)
		}
	})
}

func TestStatusCountsFlaggedVersionsBeforeTheStewardsHaveSeenThem(t *testing.T) {
	o := rigtest.Nodes(3)
	o.Upkeep.Sweep = time.Hour
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		ctx, p := t.Context(), c.Peers()
		c.Put(c.Bucket(), "x", nil)
		key := format.Key{Bucket: p.Map().Buckets[0].ID, Name: "x"}
		v := must.Have(objects.Stat(ctx, p, key)).Record.Current
		exposed := v.Clone()
		exposed.Exposed = true
		must.Succeed(t, objects.Revise(ctx, p, key, v, exposed, nil))
		if got := must.Have(admin.Inspect(ctx, p)).Buckets[0].Exposed; got != 1 {
			t.Errorf("%d versions wait for a refresh, want 1", got)
		}
		must.Succeed(t, objects.ReshareAll{Bucket: key.Bucket}.Run(ctx, p))
		if got := must.Have(admin.Inspect(ctx, p)).Buckets[0].Exposed; got != 0 {
			t.Errorf("after a resharing, %d versions wait for a refresh", got)
		}
	})
}
