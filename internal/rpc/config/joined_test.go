package config_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/test/must"
)

func TestAnyFileIsAMarkButThatOfAnotherCluster(t *testing.T) {
	id, other := cluster.NewID(), cluster.NewID()
	for text, want := range map[string]bool{
		"": true, "\r\n": true, "made by hand": true, "\ufeff" + string(id) + "\r\n": true, string(id) + "\n": true,
		string(other) + "\n": false,
	} {
		for _, suffix := range []string{config.JoinedSuffix, config.GrownSuffix} {
			file := filepath.Join(t.TempDir(), "a.json")
			must.Succeed(t, os.WriteFile(file+suffix, []byte(text), 0o600))
			if got := len(config.JoinedMarks(file, id)) > 0; got != want {
				t.Errorf("%s with %q is a mark: %t", suffix, text, got)
			}
			must.Succeed(t, config.MarkJoined(file, id))
			if len(config.JoinedMarks(file, id)) == 0 {
				t.Errorf("no mark was made beside %s with %q", suffix, text)
			}
		}
	}
}
