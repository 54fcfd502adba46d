package multipart

import (
	"bytes"
	"slices"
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

func TestAnUploadKeepsItsPiecesIfOtherNodesCanTakeTheFailedSeats(t *testing.T) {
	o := rigtest.Nodes(9)
	o.Zones = []cluster.Zone{"a", "b", "c"}
	o.Goal = plan.Goal{M: 4, N: 6, Replicas: 5, ReadQuorum: 3}
	o.Upkeep.Away = time.Hour
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		const size = 10_000
		s, data := newSender(t, c), rigtest.Data(2*size)
		id := s.begin()
		s.add(id, 1, data[:size])
		before := s.open(id).Version
		c.Kill(before.Holders[0])
		defer c.FillDisk(before.Holders[1])()

		// Only a part that fails can show that a holder is full.
		if err := s.send(s.open(id), 2, bytes.NewReader(data[size:])); err == nil {
			t.Fatal("a part was stored on four seats")
		}
		s.add(id, 2, data[size:])
		v := s.complete(id, 1, 2)
		if v.M != 4 || v.Parts[0].Upload != before.Parts[0].Upload || !slices.Equal(v.Holders[2:], before.Holders[2:]) {
			t.Errorf("it went from %+v to %+v", before, v)
		}
		c.Expect(c.Bucket(), name, data)
	})
}

func TestAnUploadTakesTheFallbackWithOneNodeDownAndOneFull(t *testing.T) {
	o := rigtest.Nodes(6)
	o.Zones = []cluster.Zone{"a", "b", "c"}
	o.Upkeep.Away = time.Hour
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		const size = 10_000
		s, data := newSender(t, c), rigtest.Data(2*size)
		id := s.begin()
		s.add(id, 1, data[:size])
		c.Kill("node1")
		defer c.FillDisk("node2")()

		if err := s.send(s.open(id), 2, bytes.NewReader(data[size:])); err == nil {
			t.Fatal("a part was stored on four seats")
		}
		s.add(id, 2, data[size:])
		if v := s.complete(id, 1, 2); v.M != 3 {
			t.Errorf("it became %+v", v)
		}
		c.Expect(c.Bucket(), name, data)
	})
}
