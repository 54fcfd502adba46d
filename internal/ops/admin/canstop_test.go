package admin_test

import (
	"strings"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/test/rigtest"
)

func TestAZoneCanStopWhereThereIsAFallback(t *testing.T) {
	o := rigtest.Nodes(6)
	o.Zones = []cluster.Zone{"a", "b", "c"}
	run(t, o, 1, func(t *testing.T, s *scene) {
		zone := names{s.Nodes()[0], s.Nodes()[3]}
		reasons, err := admin.CanStop(s.ctx, s.p, append(names{s.Nodes()[1]}, zone...))
		if err != nil || !strings.Contains(strings.Join(reasons, "\n"), "a store takes 4 holders, and 3 would be left") {
			t.Errorf("a zone and a node: got %q, %v", reasons, err)
		}
		if reasons, err = admin.CanStop(s.ctx, s.p, zone); err != nil || len(reasons) > 0 {
			t.Fatalf("a zone: got %q, %v", reasons, err)
		}
		s.Kill(zone...)
		s.Put(s.b, "meanwhile", rigtest.Data(100))
		s.expectAll()
	})
}
