//go:build unix

package localcluster

import (
	"testing"

	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/test/must"
)

func TestTheConfigListsAddedNodes(t *testing.T) {
	t.Parallel()
	c := launch(t, 1)
	before := must.Have(config.LoadClient(c.ConfigFile()))
	expectBoth := func(after string) {
		if seeds := must.Have(config.LoadClient(c.ConfigFile())).Nodes; len(seeds) != 2 || seeds[1].Name != "node2" {
			t.Errorf("after %s the config lists %v", after, seeds)
		}
	}
	must.Have(c.Add(t.Context(), 1))
	expectBoth("Add")

	// An interrupted Add leaves the config so.
	must.Succeed(t, before.Replace(c.ConfigFile()))
	must.Succeed(t, c.Up(t.Context()))
	expectBoth("Up")
}
