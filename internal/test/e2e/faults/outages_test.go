//go:build unix

package faults

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
)

// wholeDealings returns each object's dealing, or an error unless every seat is whole on a
// node that answers. It only lists what the nodes have, and repairs nothing.
func (s *site) wholeDealings(bucket cluster.BucketID) (map[format.Name]format.ID, error) {
	dealings := map[format.Name]format.ID{}
	for f, err := range (heal.Survey{Bucket: bucket, Partitions: cluster.AllPartitions()}).Findings(s.t.Context(), s.peers) {
		switch {
		case err != nil:
			return nil, err
		case f.Err != nil:
			return nil, f.Err
		case len(f.Seats) > 0:
			return nil, fmt.Errorf("seat %d of %q is not whole on %s", f.Seats[0].Seat, f.Key.Name, f.Seats[0].Holder())
		}
		dealings[f.Key.Name] = f.Record.Current.Dealing
	}
	return dealings, nil
}

func TestTenOutagesInARowNeedNoClient(t *testing.T) {
	tier.OnlyLong(t)
	const objects, outages = 210, 10
	s := launch(t, 7, "--away", "2s", "--sweep", "500ms")
	for i := range objects {
		s.put("default", fmt.Sprint("o", i), 1000+i)
	}
	s.awaitHealth()
	must.Succeed(t, s.client.Close())
	bucket := s.bucketID("default")
	before := must.Have(s.wholeDealings(bucket))

	resharings := 0
	for outage := range outages {
		node, began := s.nodes[outage%len(s.nodes)], time.Now()
		must.Succeed(t, s.Kill(t.Context(), node))
		var after map[format.Name]format.ID
		must.Eventually(t, func() (err error) {
			after, err = s.wholeDealings(bucket)
			return err
		})
		if len(after) != objects {
			t.Fatalf("%d objects are left", len(after))
		}
		reshared := 0
		for name, dealing := range after {
			if dealing != before[name] {
				reshared++
			}
		}
		t.Logf("outage %d, of %s: every seat was on a live node after %.1f s, with %d objects reshared", outage+1, node, time.Since(began).Seconds(), reshared)
		resharings += reshared
		before = after
		must.Succeed(t, s.Start(t.Context(), node))
		must.Succeed(t, s.AwaitReady(t.Context()))
	}
	if resharings == 0 {
		t.Error("no outage called for a new dealing")
	}

	s.awaitHealth()
	must.Succeed(t, s.Kill(t.Context(), s.nodes[:2]...))
	reader := s.open(s.ConfigFile())
	for at, want := range s.want {
		var got bytes.Buffer
		if _, err := reader.Bucket(at.bucket).Get(t.Context(), at.name, &got, client.GetOptions{}); err != nil || !bytes.Equal(got.Bytes(), want) {
			t.Errorf("%s reads wrong: %v", at.name, err)
		}
	}
}
