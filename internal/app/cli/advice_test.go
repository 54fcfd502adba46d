package cli

import (
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

// A recovery gives a bucket a smaller plan, and leaves it the pins that it had.
func TestStatusFinishesAMigrationWithoutPinsThatNoLongerFit(t *testing.T) {
	b := cluster.Bucket{ID: 1, Name: "archive", Goal: plan.Goal{M: 4, N: 6}, Plan: must.Have(plan.Choose(3, plan.Goal{})), Migrating: true}
	s := &admin.Status{
		Map:     &cluster.Map{Nodes: []cluster.Node{{Name: "a"}, {Name: "b"}, {Name: "c"}}, Buckets: []cluster.Bucket{b}},
		Buckets: []admin.BucketStatus{{Bucket: b}},
	}
	if said := strings.Join(warnings(s, pki.Identity{}, time.Now()), "\n"); !strings.Contains(said, "strew bucket set archive --reset") {
		t.Errorf("status says:\n%s", said)
	}
}
