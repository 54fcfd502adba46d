package cli

import (
	"strings"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
)

func TestANewNodeIsNotToldToOverwriteItsNeighboursFile(t *testing.T) {
	added := cluster.Node{Name: "b", Addr: "h:3"}
	for other, want := range map[cluster.Node]string{
		{Name: "a", Addr: "h:1"}: "/etc/strew/NAME.json",
		{Name: "a", Addr: "g:1"}: "/etc/strew/node.json",
		added:                    "/etc/strew/node.json", // the command is run again
	} {
		if said := howToStart([]newNode{{Node: added}}, []cluster.Node{other}); strings.Count(said, want) != 2 {
			t.Errorf("beside %+v, it says:\n%s", other, said)
		}
	}
}
