package cli

import (
	"strings"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
)

func TestReshareCountsOutcomesAndKeepsNamesText(t *testing.T) {
	var warnings strings.Builder
	log, upload := reshareLog{warnings: &warnings}, format.ID{0xab}
	for _, o := range []objects.ReshareOutcome{
		{Name: "a"},
		{Name: "a", Upload: upload},
		{Name: "b", Gone: true},
		{Name: "c\x1b[2J", Err: errkind.Damaged.Errorf("too few subshares\a are left")},
		{Name: "d", Upload: upload, Err: errkind.Unavailable.Errorf("n1 is down")},
	} {
		log.note(o)
	}
	if log.Objects != 1 || log.Uploads != 1 || log.Skipped != 1 || log.Failed != 2 || log.worst != errkind.Damaged {
		t.Errorf("got %+v", log)
	}
	if said := warnings.String(); drivesTerminal(said) || !strings.Contains(said, "failed d: upload "+upload.String()+": n1 is down\n") {
		t.Errorf("got %q", said)
	}
}
