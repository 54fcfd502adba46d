package setupcmd

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
)

func TestParseNodes(t *testing.T) {
	for arg, want := range map[string]cluster.Node{
		"a=host:7400":                           {Name: "a", Addr: "host:7400", Gossip: "host:7401"},
		"b=[::1]:9,capacity=1.5TB,zone=rack-1":  {Name: "b", Addr: "[::1]:9", Gossip: "[::1]:10", Zone: "rack-1", Capacity: 1.5e12},
		"c=host:65535,gossip=g:1,capacity=2GiB": {Name: "c", Addr: "host:65535", Gossip: "g:1", Capacity: 2 << 30},
	} {
		if got, err := ParseNodes([]string{arg}); err != nil || got[0] != want {
			t.Errorf("%s: got %+v, %v", arg, got, err)
		}
	}
	for arg, want := range map[string]string{
		"host:7400":             "no name",
		"../a=host:1":           "cannot name a node",
		"admin=host:1":          "admin.json is another file",
		"a=host":                "no address",
		"a=:1":                  "no address",
		"a=host:0":              "no address",
		"a=host:65536":          "no address",
		"a=0.0.0.0:1":           "cannot reach",
		"a=host:65535":          "no next port",
		"a=h:1,gossip=":         "no address",
		"a=h:1,zone=":           "cannot name a zone",
		"a=h:1,zone=x,zone=y":   "given twice",
		"a=h:1,capacity=lots":   "no capacity",
		"a=h:1,capacity=1,5TB":  `no setting "5TB"`,
		"a=h:1,capacity=999EiB": "no capacity",
	} {
		if _, err := ParseNodes([]string{arg}); !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", arg, err, want)
		}
	}
}

func runInit(dir string, flags ...string) (string, error) {
	var out strings.Builder
	cmd := Init()
	cmd.SetArgs(append(flags, "--dir", dir, "a=a:1,zone=east", "b=b:1", "c=c:1"))
	cmd.SetOut(&out)
	cmd.SetErr(&out)
	err := cmd.Execute()
	return out.String(), err
}

func filesIn(t *testing.T, dir string) (paths []string) {
	t.Helper()
	if err := fs.WalkDir(os.DirFS(dir), ".", func(path string, e fs.DirEntry, err error) error {
		if err == nil && !e.IsDir() {
			paths = append(paths, path)
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
	return paths
}

func TestInitWritesEachFileOnce(t *testing.T) {
	for split, want := range map[string][]string{
		"--split=false": {"a.json", "admin.json", "authority.json", "b.json", "c.json"},
		"--split":       {"a/a.json", "admin/admin.json", "admin/authority.json", "b/b.json", "c/c.json"},
	} {
		dir := filepath.Join(t.TempDir(), "it's $here")
		out, err := runInit(dir, split, "--replicas", "3")
		if err != nil || !slices.Equal(filesIn(t, dir), want) || !strings.Contains(out, `it'\''s $here/admin`) {
			t.Fatalf("%s wrote %v, and said %s%v", split, filesIn(t, dir), out, err)
		}
		first, err := config.LoadNode(filepath.Join(dir, want[0]))
		if err != nil || first.Self().Zone != "east" || len(first.Roster) != 3 || first.Founding.Bucket.Plan.Replicas != 3 {
			t.Fatalf("the first node is %v, %v", first, err)
		}
		if _, err := runInit(dir, split); !errors.Is(err, errkind.Invalid) {
			t.Errorf("a second init: %v", err)
		}
		if _, err := runInit(dir, split, "--if-absent"); err != nil {
			t.Errorf("with --if-absent: %v", err)
		}
		if again, err := config.LoadNode(filepath.Join(dir, want[0])); err != nil || again.Cluster != first.Cluster {
			t.Errorf("the first node has become %v, %v", again, err)
		}
	}
}

func TestInitWritesNothingIfOneFileIsInTheWay(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "c.json"), []byte("mine"), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := runInit(dir)
	kept, _ := os.ReadFile(filepath.Join(dir, "c.json"))
	if !errors.Is(err, fs.ErrExist) || len(filesIn(t, dir)) != 1 || string(kept) != "mine" {
		t.Errorf("got %v, the files %v, and %q", err, filesIn(t, dir), kept)
	}
}

func TestInitGivesNodesOnOneHostTheirOwnPaths(t *testing.T) {
	for second, want := range map[string]string{
		"b=g:1": "--config /etc/strew/node.json --data-dir /var/lib/strew\n",
		"b=H:3": "--config /etc/strew/NAME.json --data-dir DIR\n",
	} {
		var out strings.Builder
		cmd := Init()
		cmd.SetArgs([]string{"--dir", t.TempDir(), "a=h:1", second})
		cmd.SetOut(&out)
		cmd.SetErr(&out)
		if err := cmd.Execute(); err != nil || !strings.Contains(out.String(), want) {
			t.Errorf("with %s: %v, and no %q in\n%s", second, err, want, &out)
		}
	}
}
