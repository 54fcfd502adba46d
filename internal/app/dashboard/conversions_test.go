package dashboard

import (
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/rigtest"
)

func TestPagesShowTheDealingAndWhatTheNodesHaveYetToConvert(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		d := New(nil, Options{Peers: c.Peers(), Warnings: func(*admin.Status, pki.Identity, time.Time) []string { return nil }})
		stored := c.Put(c.Bucket(), "x", nil)
		var page strings.Builder
		object, err := d.inspectObject(t.Context(), cluster.DefaultBucket, "x")
		if err == nil {
			err = d.views.ExecuteTemplate(&page, "object.html", object)
		}
		if err != nil || !strings.Contains(page.String(), "<dt>Dealing</dt><dd><code>"+string(stored.Dealing)+"<") {
			t.Errorf("got %v\n%s", err, &page)
		}

		seen := d.inspect(t.Context())
		seen.Buckets[0].OffPlan, seen.Buckets[0].Exposed = 1200, 3
		page.Reset()
		err = d.views.ExecuteTemplate(&page, "cluster.html", clusterView{snapshot: seen})
		if err != nil || !strings.Contains(page.String(), "1,200 yet to follow the plan, 3 yet to be refreshed") {
			t.Errorf("got %v\n%s", err, &page)
		}
	})
}
