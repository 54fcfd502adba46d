package node_test

import (
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

func TestADiskThatReturnsAnswersNobodyUnderItsOldMap(t *testing.T) {
	runDiskCluster(t, 3, plan.Goal{Scheme: plan.Replicate, Replicas: 3, ReadQuorum: 1}, 1, func(t *testing.T, s *diskCluster) {
		old := s.p.Map()
		s.swapDisks("node1")
		s.awaitHealth()
		s.must(s.b.Remove(t.Context(), s.objects[0], client.RemoveOptions{}))

		s.swapDisks("node1")
		key := format.Key{Bucket: old.Buckets[0].ID, Name: format.Name(s.objects[0])}
		query := &wire.StepRequest{Key: key, Request: register.Request{Op: register.Query}}
		for range 50 {
			if reply, err := peers.Call(t.Context(), s.p, "node1", wire.Step, old.Epoch, query); err == nil {
				t.Fatalf("it answers with a record of %d bytes", len(reply.State.Value.Record))
			}
			time.Sleep(time.Millisecond)
		}
		s.AwaitReady()
	})
}
