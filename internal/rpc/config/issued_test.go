package config

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

func newAuthority() *Authority {
	return must.Have(NewCluster(roster(3), plan.Goal{}, threeFold, now)).Authority
}

func TestTheFileListsWhatIsIssuedAtOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "authority.json")
	if err := newAuthority().Save(path); err != nil {
		t.Fatal(err)
	}
	clients := make([]*Client, 8)
	var issuing sync.WaitGroup
	for i := range clients {
		a := must.Have(LoadAuthority(path))
		issuing.Go(func() {
			clients[i] = must.Have(a.NewClient(pki.Identity{Role: pki.Admin, Name: fmt.Sprint(i)}, sample.Admin.Nodes, now))
		})
	}
	issuing.Wait()
	a := must.Have(LoadAuthority(path))
	for i, c := range clients {
		if e := a.Find(must.Have(c.Credential.Identity()).Serial); e == nil || e.Name != fmt.Sprint(i) {
			t.Errorf("client %d is listed as %v", i, e)
		}
	}
}

func TestAFullAuthorityCanStillBeReplaced(t *testing.T) {
	a, id := newAuthority(), pki.Identity{Role: pki.Admin, Name: "a"}
	a.Issued = slices.Repeat(a.Issued[:1], MaxIssued)
	_, err := a.NewClient(id, sample.Admin.Nodes, now)
	wantInvalid(t, err, "cluster renew --ca")
	wantInvalid(t, a.BeginRenewal(true, false, now), "cluster renew --ca")
	if err := a.BeginRenewal(false, true, now); err != nil {
		t.Fatal(err)
	}
	must.Have(a.NewClient(id, sample.Admin.Nodes, now))
	a.Issued = slices.Repeat(a.Issued[:1], maxListed)
	if err := decode(must.Have(encode(a)), new(Authority)); err != nil {
		t.Error(err)
	}
}

func TestEachStageAcceptsItsNeighbours(t *testing.T) {
	for _, c := range []struct {
		gossipKey, ca bool
		years, stages int
	}{{false, false, 0, 1}, {true, false, 0, 3}, {false, true, 0, 4}, {true, true, 0, 4}, {false, false, 95, 4}} {
		a, then := newAuthority(), now.AddDate(c.years, 0, 0)
		node := func() *Node { return must.Have(a.NewNode(roster(1)[0], nil, then)) }
		first := node()
		if err := a.BeginRenewal(c.gossipKey, c.ca, then); err != nil {
			t.Fatal(err)
		}
		stages, before := 0, first
		for ; a.Renewal != nil; stages++ {
			after := node()
			for from, to := range map[*Node]*Node{before: after, after: before} {
				shown := from.Credential
				shown.CA = to.Credential.CA
				opens := func(key []byte) bool { return bytes.Equal(key, from.GossipKeys[0]) }
				if _, err := shown.Identity(); err != nil || !slices.ContainsFunc(to.GossipKeys, opens) {
					t.Errorf("%+v: stage %s and the one before do not accept each other: %v", c, a.Renewal.Stage, err)
				}
			}
			if err := decode(must.Have(encode(a)), new(Authority)); err != nil {
				t.Fatal(err)
			}
			if err := a.AdvanceRenewal(); err != nil {
				t.Fatal(err)
			}
			before = after
		}
		first.Credential.CA = before.Credential.CA
		_, distrust := first.Credential.Identity()
		newKey := !bytes.Equal(first.GossipKeys[0], before.GossipKeys[0])
		if stages != c.stages || len(before.GossipKeys) != 1 || newKey != c.gossipKey || (distrust != nil) != (c.stages == 4) {
			t.Errorf("%+v: took %d stages; new gossip key: %t; the old certificate gives %v", c, stages, newKey, distrust)
		}
	}
}

func TestAKeyFileThatOthersCanReadIsRefused(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("it has no modes")
	}
	path := filepath.Join(t.TempDir(), "node.json")
	if err := sample.Nodes[0].Save(path); err != nil {
		t.Fatal(err)
	}
	for mode, refused := range map[os.FileMode]bool{0o600: false, 0o400: false, 0o640: true, 0o604: true, 0o602: true} {
		if err := os.Chmod(path, mode); err != nil {
			t.Fatal(err)
		}
		if _, err := LoadNode(path); refused {
			wantInvalid(t, err, "chmod")
		} else if err != nil {
			t.Error(err)
		}
	}
}
