package admin_test

import (
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func TestAStuckChangeWithNoNodeToSpareNamesTheCommandThatEndsIt(t *testing.T) {
	o := rigtest.Nodes(4)
	o.Goal = plan.Goal{Scheme: plan.Replicate, Replicas: 3, ReadQuorum: 1}
	run(t, o, 4, func(_ *testing.T, s *scene) {
		s.Kill("node3")
		rigtest.Millis(5000) // in case that it was the leader
		_, err := admin.RosterChange{Remove: names{"node4"}}.Begin(s.ctx, s.p)
		s.must(err)

		// Neither adding a node nor a smaller plan is allowed before the change has ended.
		_, err = admin.RosterChange{Remove: names{"node3"}, Destroyed: true}.Begin(s.ctx, s.p)
		s.wantKind(err, errkind.Invalid, "strew cluster replace --destroyed")

		_, err = admin.RosterChange{Remove: names{"node3"}, Add: []cluster.Node{s.Provision()}, Destroyed: true}.Begin(s.ctx, s.p)
		s.must(err)
		s.must(admin.AwaitChange(s.ctx, s.p, admin.Watcher{}))
		s.expectAll()
	})
}
