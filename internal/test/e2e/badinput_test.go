//go:build unix

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/test/must"
)

// wantRefusal expects one line that gives the cause and, after a semicolon, the next step.
func wantRefusal(t *testing.T, o outcome, kind errkind.Kind, cause string) {
	t.Helper()
	if o.code != int(kind) || o.stdout != "" || strings.Count(o.stderr, "\n") != 1 || !strings.Contains(o.stderr, cause) || !strings.Contains(o.stderr, "; ") {
		t.Errorf("want exit %d and one line with %q and a next step, got %v", kind, cause, o)
	}
}

type refusal struct {
	line  string
	kind  errkind.Kind
	cause string
}

func TestBadInputChangesNothing(t *testing.T) {
	t.Parallel()
	u := up(t)
	u.must("bucket", "create", "shared", "--scheme", "share")
	u.must("bucket", "create", "replicated", "--scheme", "replicate")
	u.write("small", 100)
	u.write("over-64k", 64*kiB+1)
	u.write("over-1m", miB+1)
	buckets := []string{"default", "shared", "replicated"}
	for _, bucket := range buckets {
		u.must("store", "small", "kept", "--bucket", bucket)
	}
	state := func() string {
		text := u.must("bucket", "ls", "--json").stdout + u.must("local", "ls").stdout
		for _, bucket := range buckets {
			text += u.stored(bucket) + u.must("get", "kept", "-", "--bucket", bucket).stdout
		}
		return text
	}
	before := state()
	must.Succeed(t, os.Symlink(u.clusterDir, u.path("cluster")))

	for _, c := range []refusal{
		{"store absent kept", errkind.Invalid, "absent"},
		{"get absent", errkind.NotFound, "no such object"},
		{"stat absent", errkind.NotFound, "no such object"},
		{"rm absent", errkind.NotFound, "no such object"},
		{"store small kept --bucket absent", errkind.NotFound, "no bucket"},
		{"store small kept --if-absent", errkind.Condition, "kept"},
		{"store over-64k kept --bucket shared", errkind.Invalid, "64 KiB"},
		{"store over-1m kept --bucket replicated", errkind.Invalid, "MiB"},
		{"bucket create wide --n 8", errkind.Invalid, "8"},
		{"bucket create odd --m 5 --n 4", errkind.Invalid, "5"},
		{"bucket create perfect --p 0.5 --target 0.999999", errkind.CheckFailed, "out of reach"},
		{"ls --config absent.json", errkind.Invalid, "absent.json"},
		{"ls --config small", errkind.Invalid, "small"},
		{"ls --config cluster/node1.json", errkind.Invalid, "a node's config"},
		{"local kill node1 node8", errkind.NotFound, "node8"},
		{"local wipe node1 ../node2", errkind.NotFound, "../node2"},
		{"local kill", errkind.Invalid, "names of nodes"},
		{"local up --nodes 5", errkind.Invalid, "7 nodes"},
		{"local up --zones 2", errkind.Invalid, "0 zones"},
		{"local up --target 0.999", errkind.Invalid, "other plan flags"},
		{"local up --sweep 0s", errkind.Invalid, "above zero"},
		{"local add --count 0", errkind.Invalid, "0 nodes"},
		{"cluster init a=127.0.0.1:1 --dir cluster", errkind.Invalid, "already"},
	} {
		wantRefusal(t, u.run(strings.Fields(c.line)...), c.kind, c.cause)
	}
	for _, c := range []refusal{
		{"--config cluster/node1.json --data-dir cluster/data/node1", errkind.Invalid, "in use"},
		{"--config cluster/node1.json --data-dir second", errkind.Invalid, "address already in use"},
		{"--config cluster/admin.json --data-dir second", errkind.Invalid, "a client's config"},
		{"--config absent.json --data-dir second", errkind.Invalid, "absent.json"},
	} {
		wantRefusal(t, finish(u.command(program("strew-node"), strings.Fields(c.line)...)), c.kind, c.cause)
	}

	if after := state(); after != before {
		t.Errorf("the cluster went from\n%q to\n%q", before, after)
	}
	if _, err := os.Stat(u.path("absent")); err == nil {
		t.Error("a get that failed made a file")
	}
	u.awaitHealthy(buckets...)
}

func TestBadInputMakesNoCluster(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	for _, c := range []refusal{
		{"ls", errkind.Invalid, "strew local up"},
		{"local ls", errkind.Invalid, "strew local up"},
		{"local up --nodes 3 --n 4", errkind.Invalid, "4"},
		{"local up --nodes 3 --p 0.5 --target 0.999999", errkind.CheckFailed, "out of reach"},
		{"local up --nodes 8 --zones 2 --target 99.99%", errkind.CheckFailed, "3 zones"},
		{"cluster init a=127.0.0.1:1,zone=x b=127.0.0.1:3,zone=x c=127.0.0.1:5,zone=x --target 99.95%", errkind.CheckFailed, "zones"},
		{"local up --zones 2 --zone-p 0", errkind.Invalid, "above 0"},
		{"bench --zone-p 0.9", errkind.Invalid, "no zones"},
		{"local up --nodes 0", errkind.Invalid, "0 nodes"},
		{"local up --nodes 5000", errkind.Invalid, "5000 nodes"},
		{"local up --zones 8", errkind.Invalid, "8 zones"},
		{"cluster init a=127.0.0.1:1 a=127.0.0.1:3", errkind.Invalid, "two nodes"},
		{"cluster init a=127.0.0.1:1 b=127.0.0.1:2", errkind.Invalid, "127.0.0.1:2"},
		{"cluster init a=127.0.0.1:1 --n 2", errkind.Invalid, "2"},
		{"demo absent", errkind.Invalid, "absent"},
		{"demo .", errkind.Invalid, "not a regular file"},
	} {
		wantRefusal(t, u.run(strings.Fields(c.line)...), c.kind, c.cause)
	}
	for _, dir := range []string{u.home, u.clusterDir} {
		if left, _ := filepath.Glob(filepath.Join(dir, "*")); left != nil {
			t.Errorf("these were made: %v", left)
		}
	}
}
