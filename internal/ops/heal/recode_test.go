package heal_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

var (
	uploadedParts = [][]byte{rigtest.Data(2*chunk + 1), nil, rigtest.Data(100)}
	removeNode1   = admin.RosterChange{Remove: []cluster.NodeName{"node1"}}
)

// withAnUploadOnEveryNode leaves an upload of x under (3, 4) in a bucket that has moved on to (2, 3).
func withAnUploadOnEveryNode(t *testing.T, test func(*testing.T, scene, format.ID)) {
	o := brisk(4)
	o.Goal = plan.Goal{M: 3, N: 4, Replicas: 3, ReadQuorum: 2}
	run(t, o, func(t *testing.T, s scene) {
		upload := s.leaveUpload("x", uploadedParts...)
		s.changePlan(plan.Goal{M: 2, N: 3, Replicas: 3, ReadQuorum: 2})
		test(t, s, upload.ID)
	})
}

// completeUpload checks the notes of an upload of x, and makes all its parts the object.
func (s scene) completeUpload(id format.ID) {
	s.t.Helper()
	up, err := multipart.New(s.p).Open(s.t.Context(), s.key("x"), id)
	s.succeed(err)
	for i, part := range up.Version.Parts {
		if note, err := up.Note(part); part.Number != i+1 || string(note) != fmt.Sprint("note ", i+1) {
			s.t.Errorf("part %d has the note %q, %v", part.Number, note, err)
		}
	}
	_, err = up.Complete(s.t.Context(), nil, func(v *format.Version, _ *cluster.Bucket) ([]format.Part, map[string]string, error) {
		return v.Parts, nil, nil
	})
	s.succeed(err)
}

func TestARemovalTakesAnUploadOfAWiderPlanAlong(t *testing.T) {
	for _, completeFirst := range []bool{false, true} {
		withAnUploadOnEveryNode(t, func(_ *testing.T, s scene, id format.ID) {
			if completeFirst {
				end := s.withhold(0, 1, 2) // so that the object keeps the upload's plan
				s.completeUpload(id)
				end()
			}
			s.changeRoster(removeNode1)
			if s.Kill("node1"); !completeFirst {
				s.completeUpload(id)
			}
			s.Await(s.healthy)
			s.Kill("node2")
			s.Expect(s.b, "x", slices.Concat(uploadedParts...))
		})
	}
}

func TestAnUploadTakesItsBucketsPlanOnCompletion(t *testing.T) {
	withAnUploadOnEveryNode(t, func(t *testing.T, s scene, id format.ID) {
		s.completeUpload(id)
		if o := s.Expect(s.b, "x", slices.Concat(uploadedParts...)); o.Plan.N != 3 {
			t.Errorf("it follows %+v", o.Plan)
		}
	})
}

// asOfTheFirstRelease makes a name's upload one that its uploader could not follow through a recoding.
func (s scene) asOfTheFirstRelease(name string) {
	s.t.Helper()
	now, err := records.Read(s.t.Context(), s.p, s.key(name))
	s.succeed(err)
	now.Record.Pending[0].Recodable = false
	now.Record.Pending[0].OffPlan = false
	s.setRecord(name, now.Record)
}

func TestOnlyARedealTakesAWiderUploadOfTheFirstReleaseAlong(t *testing.T) {
	withAnUploadOnEveryNode(t, func(t *testing.T, s scene, id format.ID) {
		s.asOfTheFirstRelease("x")
		_, err := removeNode1.Begin(t.Context(), s.p)
		s.succeed(err)
		s.awaitObstacle(`"x"`, "strew repair --redeal --bucket default")
		if o := s.repair(heal.Repair{})[0]; !o.Stuck || o.Redealt {
			t.Fatalf("%+v", o)
		}
		if o := s.repair(heal.Repair{Redeal: true})[0]; !o.Resealed || o.Err != nil {
			t.Fatalf("%+v", o)
		}
		s.succeed(admin.AwaitChange(t.Context(), s.p, admin.Watcher{}))
		for _, part := range s.versions()[id].Parts {
			if part.Identity() != part.Upload {
				t.Errorf("the first release could not open the note of part %d", part.Number)
			}
		}
		s.Kill("node1")
		s.completeUpload(id)
		s.Expect(s.b, "x", slices.Concat(uploadedParts...))
	})
}

func TestARemovalNamesTheUploadThatItCannotTakeAlong(t *testing.T) {
	withAnUploadOnEveryNode(t, func(t *testing.T, s scene, id format.ID) {
		s.asOfTheFirstRelease("x")
		s.succeed(admin.SetHashes(t.Context(), s.p, cluster.DefaultBucket, false))
		_, err := removeNode1.Begin(t.Context(), s.p)
		s.succeed(err)
		s.awaitObstacle(`"x"`, "strew rm --bucket default --upload-id "+id.String())
		s.succeed(multipart.New(s.p).Abort(t.Context(), s.key("x"), id, nil))
		s.changeRoster(removeNode1)
	})
}

func TestAnUploadIsNoObject(t *testing.T) {
	run(t, idle(3), func(t *testing.T, s scene) {
		s.leaveUpload("alone", rigtest.Data(100))
		s.leaveUpload("beside", rigtest.Data(20), rigtest.Data(3))
		s.Put(s.b, "beside", nil)
		scans := s.recording(wire.Scan.Path())
		for _, surveyed := range []bool{false, true} {
			h, err := heal.HealthOf(t.Context(), t.Context(), s.p, s.bucket)
			if err != nil || h.Objects != 1 {
				t.Errorf("%+v, %v", h, err)
			}
			if (len(scans()) > 0) != surveyed {
				t.Errorf("it surveyed the bucket: %v", !surveyed)
			}
			s.Kill("node3")
		}
	})
}
