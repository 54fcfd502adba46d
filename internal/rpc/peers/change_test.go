package peers_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
)

var (
	proposePath   = wire.Propose.Path()
	errEpochTaken = errkind.Condition.Errorf("the map changed meanwhile")
)

func nextMap(m *cluster.Map) (*cluster.Map, error) { return m.Next(), nil }

func TestChangeMapEditsTheMovedMapAgain(t *testing.T) {
	withCluster(t, []script{healthy, healthy, healthy}, func(t *testing.T, c *fakeCluster) {
		var edited []cluster.Epoch
		must.Succeed(t, c.ChangeMap(t.Context(), func(m *cluster.Map) (*cluster.Map, error) {
			edited = append(edited, m.Epoch)
			if m.Epoch == 1 { // a rival gets in between the edit and its proposal
				c.advanceMap(func(m *cluster.Map) { m.Revoked = []string{"rival"} })
			}
			next := m.Next()
			next.Revoked = append(next.Revoked, "ours")
			return next, nil
		}))
		if m := c.Map(); !slices.Equal(edited, []cluster.Epoch{1, 2}) || !slices.Equal(m.Revoked, []string{"rival", "ours"}) {
			t.Errorf("edited the maps %v, and ended with %s", edited, m.Encode())
		}
	})
}

func TestChangeMapProposesNothingIfThereIsNothingToDo(t *testing.T) {
	withCluster(t, []script{healthy}, func(t *testing.T, c *fakeCluster) {
		must.Succeed(t, c.ChangeMap(t.Context(), func(*cluster.Map) (*cluster.Map, error) { return nil, nil }))
		c.wantRequests(proposePath)
	})
}

func TestChangeMapTriesOneVoterAfterAnother(t *testing.T) {
	noLeader := script{refusal: errkind.Unavailable.Errorf("no leader")}
	withCluster(t, []script{noLeader, healthy, healthy}, func(t *testing.T, c *fakeCluster) {
		must.Succeed(t, c.ChangeMap(t.Context(), nextMap))
		c.wantRequests(proposePath, "node1 at 0s", "node2 at 0s")
	})
}

func TestAFailedChangeIsUncertainOnlyIfAVoterMayHaveProposedIt(t *testing.T) {
	for name, test := range map[string]struct {
		voter script
		want  errkind.Kind
	}{
		"unreachable": {down, errkind.Unavailable},
		"no leader":   {script{refusal: errkind.Unavailable.Errorf("no leader")}, errkind.Unavailable},
		"denied":      {script{refusal: errkind.Denied.Errorf("not an admin")}, errkind.Denied},
		"unconfirmed": {script{refusal: errkind.Uncertain.Errorf("not confirmed")}, errkind.Uncertain},
		"silent":      {silent, errkind.Uncertain},
	} {
		withCluster(t, []script{test.voter, down}, func(t *testing.T, c *fakeCluster) {
			err := c.ChangeMap(t.Context(), nextMap)
			if errkind.Of(err) != test.want || errors.Is(err, errkind.Uncertain) != (test.want == errkind.Uncertain) {
				t.Errorf("%s: got %v, of kind %v", name, err, errkind.Of(err))
			}
		})
	}
}

func TestARevocationIsDroppedOnlyIfAMajorityConfirmsThatItHasLapsed(t *testing.T) {
	scripts := []script{{lapsed: []string{"a", "b"}}, {lapsed: []string{"a", "b"}}, {lapsed: []string{"a"}}, down}
	withCluster(t, scripts, func(t *testing.T, c *fakeCluster) {
		got := c.KeepRevocations(t.Context(), c.Map(), []string{"a", "b", "c"}, []string{"d"})
		if want := []string{"b", "c", "d"}; !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}
