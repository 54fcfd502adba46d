package heal_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func (s scene) succeed(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// leaveUpload begins an upload, sends these parts and goes no further.
func (s scene) leaveUpload(name string, parts ...[]byte) *format.Version {
	s.t.Helper()
	ctx, uploader := s.t.Context(), multipart.New(s.p)
	id, err := uploader.Begin(ctx, s.key(name), nil)
	s.succeed(err)
	up, err := uploader.Open(ctx, s.key(name), id)
	s.succeed(err)
	for i, part := range parts {
		_, err = up.Add(ctx, i+1, bytes.NewReader(part), func() []byte { return fmt.Append(nil, "note ", i+1) })
		s.succeed(err)
	}
	return up.Version
}

func (s scene) changePlan(goal plan.Goal) {
	s.t.Helper()
	_, err := admin.SetBucket(s.t.Context(), s.p, cluster.DefaultBucket, goal)
	s.succeed(err)
	_, err = admin.Migrate(s.t.Context(), s.p, cluster.DefaultBucket, admin.Watcher{}, heal.Migration{})
	s.succeed(err)
}

// changeRoster follows a change as the command does, for a bounded time.
func (s scene) changeRoster(c admin.RosterChange) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), time.Minute)
	defer cancel()
	_, err := c.Begin(ctx, s.p)
	s.succeed(err)
	s.succeed(admin.AwaitChange(ctx, s.p, admin.Watcher{}))
}

// objectWhole looks at the seats of a name's current version alone.
func (s scene) objectWhole(name string) error {
	f, err := heal.FindingOf(s.t.Context(), s.p, s.key(name), false)
	if err != nil {
		return err
	}
	for _, seat := range f.Seats {
		if seat.Version == f.Record.Current {
			return fmt.Errorf("seat %d of %q is not whole on %s", seat.Seat, name, seat.Holder())
		}
	}
	return f.Err
}

// besideALostUpload stores x under (4, 6), and wipes two holders of an upload of
// that name under (2, 3).
func besideALostUpload(t *testing.T, o memory.Options, test func(*testing.T, scene, *format.Version)) {
	o.Goal = plan.Goal{M: 2, N: 3, Replicas: 5, ReadQuorum: 3}
	run(t, o, func(t *testing.T, s scene) {
		upload := s.leaveUpload("x", rigtest.Data(1000))
		s.changePlan(plan.Goal{M: 4, N: 6, Replicas: 5, ReadQuorum: 3})
		s.Put(s.b, "x", rigtest.Data(5000))
		s.Kill(upload.Holders[:2]...)
		s.Wipe(upload.Holders[:2]...)
		s.AwaitReady()
		test(t, s, upload)
	})
}

func TestStewardsRepairAnObjectBesideALostUpload(t *testing.T) {
	besideALostUpload(t, brisk(6), func(t *testing.T, s scene, upload *format.Version) {
		s.Await(func() error { return s.objectWhole("x") })
		s.Await(s.quiet)
		if reasons, err := admin.CanStop(t.Context(), s.p, upload.Holders[:1]); err != nil || len(reasons) > 0 {
			t.Errorf("can-stop says %q, %v", reasons, err)
		}

		// The seats of the version that this replaces go, and the upload's last seat stays.
		s.Put(s.b, "x", rigtest.Data(6000))
		s.awaitLeftovers(5, 6*2+2)
	})
}

func TestARepairRestoresAnObjectBesideALostUpload(t *testing.T) {
	besideALostUpload(t, idle(6), func(t *testing.T, s scene, upload *format.Version) {
		// The object has no seat to spare, whatever has become of the upload.
		if reasons, err := admin.CanStop(t.Context(), s.p, upload.Holders[2:]); err != nil || len(reasons) == 0 {
			t.Errorf("can-stop says %q, %v", reasons, err)
		}
		if outcomes := s.repair(heal.Repair{}); len(outcomes) != 1 || outcomes[0].Err != nil || len(outcomes[0].Seats) != 2 {
			t.Fatalf("%+v", outcomes)
		}
		s.expectHealthy()
	})
}

func TestAReplacementMovesAnObjectBesideALostUpload(t *testing.T) {
	besideALostUpload(t, brisk(6), func(t *testing.T, s scene, upload *format.Version) {
		leaving := upload.Holders[2]
		s.changeRoster(admin.RosterChange{Add: []cluster.Node{s.Provision()}, Remove: []cluster.NodeName{leaving}})
		if slices.Contains(s.version("x").Holders, leaving) {
			t.Errorf("the change ended with a seat on %s", leaving)
		}
		s.Kill(leaving)
		s.Expect(s.b, "x", rigtest.Data(5000))
	})
}

func TestAnUploadIsRepairedBesideALostObject(t *testing.T) {
	o := brisk(6)
	o.Goal = plan.Goal{M: 2, N: 3, Replicas: 5, ReadQuorum: 3}
	run(t, o, func(t *testing.T, s scene) {
		s.Put(s.b, "x", []byte("x"))
		s.refuseConversions() // so that the object keeps its narrow plan
		_, err := admin.SetBucket(t.Context(), s.p, cluster.DefaultBucket, plan.Goal{M: 4, N: 6, Replicas: 5, ReadQuorum: 3})
		s.succeed(err)
		s.leaveUpload("x", rigtest.Data(1000))
		wiped := s.version("x").Holders[:2]
		s.Kill(wiped...)
		s.Wipe(wiped...)
		time.Sleep(10 * time.Second)
		_, err = admin.Recover(t.Context(), s.p, nil, false) // the empty stores wait, as they cost the object
		s.succeed(err)
		s.AwaitReady()
		s.awaitLeftovers(5, 2+6*2)
	})
}
