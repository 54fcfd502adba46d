package records_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func TestAListingSpansPagesAndSkipsTombstonesWithANodeDown(t *testing.T) {
	o := rigtest.Nodes(3)
	o.Goal.Scheme = plan.Replicate
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		bucket := c.Bucket()
		var want []string
		for i := range 20 {
			name := fmt.Sprintf("name%02d", i)
			c.Put(bucket, name, []byte("value"))
			if i%5 == 0 {
				must.Succeed(t, bucket.Remove(t.Context(), name, client.RemoveOptions{}))
			} else {
				want = append(want, name)
			}
		}
		p := c.Peers()
		c.Kill("node1")

		const expect = 1 // so that the pages are small
		var got []string
		for listed, err := range records.List(t.Context(), p, p.Map().BucketNamed(cluster.DefaultBucket).ID, "name", "", expect) {
			must.Succeed(t, err)
			got = append(got, string(listed.Name))
		}
		if !slices.Equal(got, want) {
			t.Errorf("the listing is %v, want %v", got, want)
		}
	})
}
