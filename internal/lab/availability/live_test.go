package availability

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

var twoOfThree = plan.Plan{Scheme: plan.Disperse, M: 2, N: 3, Threshold: 2, Design: repair.Subsets, Replicas: 3, ReadQuorum: 2}

func onThreeNodes(t *testing.T, wrap func(rig.Live) rig.Live, test func(*testing.T, *rigtest.Cluster, *Live)) {
	o := rigtest.Nodes(3)
	o.Upkeep = rig.Upkeep{Away: 1000 * time.Hour, Sweep: 1000 * time.Hour}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		subject, err := Connect(t.Context(), wrap(c.Cluster))
		if err != nil {
			t.Fatal(err)
		}
		defer subject.Close()
		test(t, c, subject)
	})
}

func unwrapped(c rig.Live) rig.Live { return c }

// immortal keeps node1 running whatever it is told.
type immortal struct{ rig.Live }

func (c immortal) Kill(ctx context.Context, node cluster.NodeName) error {
	if node == "node1" {
		return nil
	}
	return c.Live.Kill(ctx, node)
}

func TestTheMeasurementComesFromTheCluster(t *testing.T) {
	onThreeNodes(t, func(c rig.Live) rig.Live { return immortal{c} }, func(t *testing.T, _ *rigtest.Cluster, subject *Live) {
		e := Experiment{Nodes: 3, Layout: layoutOf(3, 0), Predict: Predict, Patterns: patternsOf(3, 8, 1), Series: []Series{
			{Op: Read, Plan: twoOfThree, Probes: 1}, {Op: Write, Plan: twoOfThree, Probes: 1},
		}}
		found, err := e.Run(t.Context(), subject)
		if err != nil {
			t.Fatal(err)
		}
		// The model counts any two failures, and the cluster only those of node2 and node3.
		for i, f := range found.Series {
			if predicted, measured := f.Predicted.Unavailability(Independent(0.5)), f.Measured.Unavailability(Independent(0.5)); f.Mismatches != 2 || int(8*predicted+0.5) != 4 || int(8*measured+0.5) != 2 {
				t.Errorf("%s: %d mismatches, predicted %g, measured %g", e.Series[i].Op, f.Mismatches, predicted, measured)
			}
		}
	})
}

func TestOtherBytesAreNoSuccess(t *testing.T) {
	onThreeNodes(t, unwrapped, func(t *testing.T, c *rigtest.Cluster, subject *Live) {
		_, err := subject.Prepare(t.Context(), []Series{{Op: Read, Plan: twoOfThree, Probes: 1}}, nil)
		_, replacing := c.Bucket().Store(t.Context(), "read0", strings.NewReader("other"), client.StoreOptions{})
		outcomes := make([]error, 1)
		if err := errors.Join(err, replacing, subject.Try(t.Context(), 0, outcomes)); err != nil {
			t.Fatal(err)
		}
		if !errors.Is(outcomes[0], errWrongBytes) || clean(outcomes[0]) {
			t.Errorf("the outcome is %v", outcomes[0])
		}
	})
}

func TestTheAuditFindsALostWriteAndOneThatShouldNotBeThere(t *testing.T) {
	onThreeNodes(t, unwrapped, func(t *testing.T, c *rigtest.Cluster, subject *Live) {
		ctx, done, failed := t.Context(), make([]error, 1), make([]error, 1)
		_, err := subject.Prepare(ctx, []Series{{Op: Write, Plan: twoOfThree, Probes: 1}}, nil)
		err = errors.Join(err, subject.Try(ctx, 0, done), subject.Try(ctx, SetOf(0, 1), failed))
		if err != nil || done[0] != nil || !errors.Is(failed[0], errkind.Unavailable) {
			t.Fatal(err, done, failed)
		}
		if faults, err := subject.Audit(ctx); len(faults) > 0 || err != nil {
			t.Fatal(faults, err)
		}

		names := namesLike("write0")
		if err := c.Bucket().Remove(ctx, string(names()), client.RemoveOptions{}); err != nil {
			t.Fatal(err)
		}
		if _, err := subject.store(ctx, &subject.peers.Map().Buckets[0], names()); err != nil {
			t.Fatal(err)
		}
		faults, err := subject.Audit(ctx)
		if err != nil || len(faults) != 2 || !strings.Contains(faults[0].Error(), "was acknowledged") || !strings.Contains(faults[1].Error(), "the object is there") {
			t.Fatal(faults, err)
		}
	})
}

func TestAShortObjectLacksJustItsSeat(t *testing.T) {
	onThreeNodes(t, unwrapped, func(t *testing.T, c *rigtest.Cluster, subject *Live) {
		ctx, pool := t.Context(), &repairPool{seat: 1, objects: make([]shortObject, 1)}
		short := &pool.objects[0]
		short.key.Bucket, short.key.Name = subject.peers.Map().Buckets[0].ID, "short"
		if lacking, err := subject.storeShort(ctx, short, twoOfThree, c.Nodes(), 1); lacking > 0 || err != nil {
			t.Fatal(lacking, err)
		}
		if with, without := subject.readThrough(ctx, *short, 1), subject.readThrough(ctx, *short, 2); with == nil || without != nil {
			t.Fatalf("a read through the missing seat gave %v, and one round it %v", with, without)
		}
		if err := errors.Join(subject.repair(ctx, pool), subject.readThrough(ctx, *short, 1)); err != nil {
			t.Fatal(err)
		}
	})
}
