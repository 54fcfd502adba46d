package heal_test

import (
	"strings"
	"testing"

	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/plan"
)

func TestCanStopNamesAnUploadWithNoSeatToSpare(t *testing.T) {
	o := idle(5)
	o.Goal = plan.Goal{M: 2, N: 3, Replicas: 5, ReadQuorum: 3}
	run(t, o, func(t *testing.T, s scene) {
		upload := s.leaveUpload("x", []byte("part"))
		s.Kill(upload.Holders[0])
		reasons, err := admin.CanStop(t.Context(), s.p, upload.Holders[1:2])
		if s.succeed(err); len(reasons) != 1 || !strings.Contains(reasons[0], upload.ID.String()) {
			t.Errorf("it says %q", reasons)
		}
	})
}
