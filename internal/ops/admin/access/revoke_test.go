package access

import (
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/rigtest"
)

func TestOfTwoAdminsWhoRevokeEachOtherOneIsLeft(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		admins := []*peers.Peers{c.Peers(), c.PeersAs(c.Issue(pki.Identity{Role: pki.Admin, Name: "second"}))}
		errs := make([]error, 2)
		var both sync.WaitGroup
		for i, p := range admins {
			both.Go(func() { _, errs[i] = Revoke(t.Context(), p, nil, []pki.Serial{admins[1-i].Identity.Serial}) })
		}
		both.Wait()
		winner := slices.Index(errs, nil)
		if winner < 0 || !errors.Is(errs[1-winner], errkind.Denied) {
			t.Fatalf("got %v; want one success and one refusal", errs)
		}
		p := admins[winner]
		if p.Refresh(t.Context(), p.Map()); len(p.Map().Revoked) != 1 {
			t.Errorf("the map lists %v", p.Map().Revoked)
		}
	})
}

func TestANodeThatWasDownIsNamed(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		p, id := c.Peers(), c.PeersAs(c.Issue(pki.Identity{Role: pki.Client, Name: "app"})).Identity
		c.Kill("node3")
		rigtest.Millis(10_000)
		if unaware, err := Revoke(t.Context(), p, nil, []pki.Serial{id.Serial}); err != nil || len(unaware) != 1 || unaware[0] != "node3" {
			t.Errorf("got %v, %v; want node3", unaware, err)
		}
	})
}

func TestTheListDropsOnlyWhatIsLongExpired(t *testing.T) {
	const day = 24 * time.Hour
	now := time.Now()
	ca, err := pki.NewAuthority("c", now)
	if err != nil {
		t.Fatal(err)
	}
	credential, _ := ca.Issue(pki.Identity{Role: pki.Admin, Name: "a", Expires: now.Add(10 * day)}, now)
	id, err := credential.Identity()
	if err != nil {
		t.Fatal(err)
	}
	for days, want := range map[time.Duration]int{0: 2, 39: 2, 42: 1} {
		got := revokedAfter([]string{"unreadable", string(id.Serial)}, []pki.Serial{id.Serial}, func(pki.Serial) bool { return true }, now.Add(days*day))
		if len(got) != want {
			t.Errorf("after %d days the list is %v", days, got)
		}
	}
}
