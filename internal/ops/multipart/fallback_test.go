package multipart

import (
	"bytes"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func TestUploadsGoOnWithAZoneDown(t *testing.T) {
	o := rigtest.Nodes(6)
	o.Zones = []cluster.Zone{"a", "b", "c"}
	o.Goal = plan.Goal{M: 4, N: 6, Replicas: 5, ReadQuorum: 3}
	o.Upkeep.Away = time.Hour
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		const size = 10_000
		s, unaware, bucket, data := newSender(t, c), newSender(t, c), c.Bucket(), rigtest.Data(4*size)
		before := s.begin()
		s.add(before, 1, data[:size])
		up := s.open(before)
		first := up.Version.Parts[0]
		c.Kill("node1", "node4")

		// The upload that was under way is recoded once, however many parts find the zone down.
		var sending sync.WaitGroup
		for i := 1; i < 4; i++ {
			sending.Go(func() {
				if err := s.send(up, i+1, bytes.NewReader(data[i*size:][:size])); err != nil {
					t.Error(err)
				}
			})
		}
		sending.Wait()
		recoded := s.open(before).Version
		if part := recoded.Parts[0]; part.Upload == first.Upload || part.Identity() != first.Identity() || recoded.Revision != up.Version.Revision+4 {
			t.Errorf("the first part went from %+v to %+v, at revision %d", first, part, recoded.Revision)
		}
		if v := s.complete(before, 1, 2, 3, 4); v.M != 3 {
			t.Errorf("the upload that was under way has m = %d", v.M)
		}
		c.Expect(bucket, name, data)

		during := unaware.begin()
		unaware.add(during, 1, data[:size])
		if v := unaware.complete(during, 1); v.M != 3 {
			t.Errorf("the upload that began in the outage has m = %d", v.M)
		}
		c.Expect(bucket, name, data[:size])
	})
}
