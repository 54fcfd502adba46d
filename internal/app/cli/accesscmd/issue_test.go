package accesscmd

import (
	"errors"
	"io"
	"path/filepath"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

func TestReplaceOverwritesOnlyTheSameName(t *testing.T) {
	dir := t.TempDir()
	path := func(name string) string { return filepath.Join(dir, name+".json") }
	roster := []cluster.Node{{Name: "a", Addr: "a:1", Gossip: "a:2"}}
	must.Succeed(t, localcluster.SaveFiles(must.Have(config.NewCluster(roster, plan.Goal{}, must.Have(cluster.ChoosePlan(cluster.RosterOf(roster), plan.Goal{})), time.Now())), path))
	t.Setenv("STREW_CONFIG", path("admin"))
	issue := func(to string, flags ...string) error {
		cmd := Credential()
		cmd.SetArgs(append([]string{"issue", "gateway", "--to", path(to)}, flags...))
		cmd.SetOut(io.Discard)
		cmd.SetErr(io.Discard)
		return cmd.Execute()
	}
	must.Succeed(t, issue("gateway", "--admin", "--replace"))
	if err := issue("gateway", "--read", "photos"); !errors.Is(err, errkind.Invalid) {
		t.Errorf("without the flag: %v", err)
	}
	for _, other := range []string{"admin", "authority", "a"} {
		if err := issue(other, "--admin", "--replace"); !errors.Is(err, errkind.Invalid) {
			t.Errorf("over %s: %v", other, err)
		}
	}
	must.Succeed(t, issue("gateway", "--read", "photos", "--replace"))
	if id := must.Have(must.Have(config.LoadClient(path("gateway"))).Credential.Identity()); id.Role != pki.Client {
		t.Errorf("the file is that of %+v", id)
	}
}
