package setupcmd

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/must"
)

// volumes is a directory whose folders stand for Compose's volumes.
type volumes struct {
	*testing.T
	dir string
}

func newVolumes(t *testing.T) volumes {
	v := volumes{t, t.TempDir()}
	must.Have(v.init())
	return v
}

func (v volumes) init(flags ...string) (string, error) {
	return runInit(v.dir, append(flags, "--split", "--if-absent")...)
}

func (v volumes) path(name string) string { return filepath.Join(v.dir, name) }

func (v volumes) remove(names ...string) {
	for _, name := range names {
		must.Succeed(v, os.RemoveAll(v.path(name)))
	}
}

func (v volumes) contents() map[string]string {
	all := map[string]string{}
	for _, name := range filesIn(v.T, v.dir) {
		all[name] = string(must.Have(os.ReadFile(v.path(name))))
	}
	return all
}

// expectOneCluster fails the test unless the files could found and reach one cluster.
func (v volumes) expectOneCluster(what string) *config.Authority {
	v.Helper()
	authority := must.Have(config.LoadAuthority(v.path("admin/authority.json")))
	credentials := []pki.Credential{must.Have(config.LoadClient(v.path("admin/admin.json"))).Credential}
	var first *config.Node
	for _, name := range []string{"a/a.json", "b/b.json", "c/c.json"} {
		n, err := config.LoadNode(v.path(name))
		if err != nil {
			v.Fatalf("%s: %v", what, err)
		}
		if first == nil {
			first = n
		}
		if n.Founding == nil || !reflect.DeepEqual(n.Founding, first.Founding) || !slices.Equal(n.Roster, first.Roster) || !reflect.DeepEqual(n.GossipKeys, authority.GossipKeys) {
			v.Errorf("%s: %s would not found the same cluster as the others", what, n.Name)
		}
		credentials = append(credentials, n.Credential)
	}
	for _, c := range credentials {
		if id := must.Have(c.Identity()); authority.Find(id.Serial) == nil || c.CA != authority.CA.Trusted() {
			v.Errorf("%s: the certificate of %s is not the authority's", what, id.Name)
		}
	}
	return authority
}

func TestInitWithAnySetOfLostVolumes(t *testing.T) {
	all := []string{"admin", "a", "b", "c"}
	for set := range 1 << len(all) {
		var lost []string
		for i, name := range all {
			if set&(1<<i) != 0 {
				lost = append(lost, name)
			}
		}
		v, what := newVolumes(t), "without "+strings.Join(lost, " ")
		earlier := v.expectOneCluster("at first")
		v.remove(lost...)
		survivors := v.contents()
		_, err := v.init()

		if slices.Contains(lost, "admin") && len(lost) < len(all) {
			if !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), "authority.json") || !maps.Equal(v.contents(), survivors) {
				t.Errorf("%s: %v, and the files are %v", what, err, filesIn(t, v.dir))
			}
			continue
		}
		must.Succeed(t, err)
		if kept := v.expectOneCluster(what).CA == earlier.CA; kept != (len(lost) < len(all)) {
			t.Errorf("%s: the CA was kept: %v", what, kept)
		}
		now := v.contents()
		for name, text := range survivors {
			if now[name] != text && name != "admin/authority.json" { // which lists what it issues
				t.Errorf("%s: %s has changed", what, name)
			}
		}
	}
}

func TestInitFinishesWhatWasInterrupted(t *testing.T) {
	v := newVolumes(t)
	v.remove("admin/admin.json", "c")
	_, err := v.init()
	must.Succeed(t, err)
	v.expectOneCluster("afterwards")
}

func TestInitRefusesTheVolumesOfTwoClusters(t *testing.T) {
	v, other := newVolumes(t), newVolumes(t)
	v.remove("a", "b")
	must.Succeed(t, os.Rename(other.path("b"), v.path("b")))
	before := v.contents()
	if _, err := v.init(); !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), "b.json") || !maps.Equal(v.contents(), before) {
		t.Errorf("got %v, and the files %v", err, filesIn(t, v.dir))
	}
}

func TestInitLetsTheOtherNodesStart(t *testing.T) {
	v := newVolumes(t)
	v.remove("admin/authority.json") // it is kept elsewhere
	must.Succeed(t, os.WriteFile(v.path("b/b.json"), []byte("damaged"), 0o600))
	before := v.contents()
	if out, err := v.init("--gateway"); err != nil || !strings.Contains(out, "b.json") || !strings.Contains(out, "gateway.json") || !maps.Equal(v.contents(), before) {
		t.Errorf("it said %s%v, and the files are %v", out, err, filesIn(t, v.dir))
	}
}

func TestInitLeavesADirectoryWhoseFoldersHaveGoneToTheirHosts(t *testing.T) {
	v := newVolumes(t)
	v.remove("admin/authority.json", "a", "b")
	before := v.contents()
	if _, err := v.init(); err != nil || !maps.Equal(v.contents(), before) {
		t.Errorf("got %v, and the files %v", err, filesIn(t, v.dir))
	}
	v.remove("c/c.json") // an empty volume
	if _, err := v.init(); !errors.Is(err, errkind.Invalid) {
		t.Errorf("with an empty folder: %v", err)
	}
}

func TestANewClusterHasNoEarlierMarks(t *testing.T) {
	v := newVolumes(t)
	must.Succeed(t, config.MarkJoined(v.path("a/a.json"), v.expectOneCluster("at first").Cluster))
	must.Succeed(t, os.WriteFile(v.path("a/a.json"+config.GrownSuffix), nil, 0o600))
	v.remove("admin", "a/a.json", "b", "c")
	must.Have(v.init())
	if left := filesIn(t, v.path("a")); len(left) != 1 {
		t.Errorf("a new cluster has %v", left)
	}
}

func TestTheGatewayGetsACredentialOfItsOwn(t *testing.T) {
	v := newVolumes(t) // as from a release without the flag
	gateway := func() pki.Identity {
		must.Have(v.init("--gateway"))
		id := must.Have(must.Have(config.LoadClient(v.path("gateway/gateway.json"))).Credential.Identity())
		listed := v.expectOneCluster("with a gateway").Find(id.Serial)
		if listed == nil || listed.Name != "gateway" || id.Role != pki.Admin || len(filesIn(t, v.path("gateway"))) != 1 {
			t.Errorf("the gateway is %+v, and is listed as %+v", id, listed)
		}
		return id
	}
	first := gateway()
	if gateway().Serial != first.Serial {
		t.Error("each start issues another credential")
	}
	v.remove("admin", "a", "b", "c") // a running gateway keeps its volume
	if gateway().Cluster == first.Cluster {
		t.Error("the gateway's credential is that of the earlier cluster")
	}
}
