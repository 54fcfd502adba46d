//go:build unix

package faults

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/test/must"
)

// upload stores parts of these sizes, and completes the upload if asked to.
func (s *site) upload(name string, complete bool, sizes ...int) {
	ctx, uploader := s.t.Context(), multipart.New(s.peers)
	key := format.Key{Bucket: s.bucketID("default"), Name: format.Name(name)}
	up := must.Have(uploader.Open(ctx, key, must.Have(uploader.Begin(ctx, key, nil))))
	var whole []byte
	for i, size := range sizes {
		part := s.data(size)
		must.Have(up.Add(ctx, i+1, bytes.NewReader(part), func() []byte { return nil }))
		whole = append(whole, part...)
	}
	if complete {
		must.Have(up.Complete(ctx, nil, func(v *format.Version, _ *cluster.Bucket) ([]format.Part, map[string]string, error) {
			return v.Parts, nil, nil
		}))
		s.want[address{"default", name}] = whole
	}
}

type indexEntry struct{ Bucket, Name, File, Doubt, Error string }

func readIndex(t *testing.T, folder string) (entries []indexEntry) {
	for line := range strings.Lines(string(must.Have(os.ReadFile(filepath.Join(folder, "_index.jsonl"))))) {
		entries = append(entries, decode[indexEntry](t, line))
	}
	return entries
}

func TestRecoverWithoutTwoOfSevenDirectories(t *testing.T) {
	t.Parallel()
	s := launch(t, 7)
	s.addSchemes()
	for _, bucket := range []string{"default", "share", "replicate"} {
		for i := range 8 {
			s.put(bucket, fmt.Sprint("folder/", i), 7000*i)
		}
	}
	s.put("default", "large", 9<<20+1)
	renamed := []string{"../escape", "/rooted", "folder/1/below a file", strings.Repeat("long", 100), "nul\x00"}
	for _, name := range append(renamed, "\x1b[2Jé", "_index.jsonl") {
		s.put("default", name, 10)
	}
	s.upload("in parts", true, 1<<20+5, 0, 300<<10)
	s.upload("unfinished", false, 1000)
	s.upload("folder/2", false, 1000)
	// Two of the directories that are kept miss the last changes.
	must.Succeed(t, s.Kill(t.Context(), "node1", "node2"))
	for _, bucket := range []string{"default", "share", "replicate"} {
		s.remove(bucket, "folder/3")
		s.remove(bucket, "folder/4")
		s.put(bucket, "deleted", 10)
		s.remove(bucket, "deleted")
	}
	s.put("replicate", "folder/5", 55)

	dirs := func(nodes ...cluster.NodeName) []string {
		args := []string{"recover"}
		for _, node := range nodes {
			args = append(args, s.DataDir(node))
		}
		return args
	}
	out := filepath.Join(t.TempDir(), "out")
	_, stderr := strew(t, 2, append(dirs(s.nodes...), "--to", out)...)
	contains(t, stderr, "stopped nodes")

	must.Succeed(t, s.Kill(t.Context(), s.nodes...))
	for _, gone := range []string{s.DataDir("node6"), s.DataDir("node7"), s.ConfigFile(), s.AuthorityFile()} {
		must.Succeed(t, os.RemoveAll(gone))
	}
	data := filepath.Dir(s.DataDir("node1"))
	before := fingerprint(t, data)
	stdout, _ := strew(t, 0, append(dirs(s.nodes...), "--to", out)...)
	if strings.ContainsAny(stdout, "\x00\x1b") {
		t.Errorf("a name drives the terminal: %q", stdout)
	}
	left, written := maps.Clone(s.want), 1
	maps.DeleteFunc(left, func(_ address, data []byte) bool { return data == nil })
	for _, e := range readIndex(t, out) {
		at := address{e.Bucket, e.Name}
		if got, err := os.ReadFile(filepath.Join(out, e.File)); err != nil || left[at] == nil || !bytes.Equal(got, left[at]) {
			t.Errorf("%+v came back as %d bytes, %v; want %d", e, len(got), err, len(left[at]))
		}
		if own := e.File == e.Bucket+"/"+e.Name; own == slices.Contains(renamed, e.Name) {
			t.Errorf("%q is in %q", e.Name, e.File)
		}
		delete(left, at)
		written++
	}
	for at := range left {
		t.Errorf("%v did not come back", at)
	}
	for path := range fingerprint(t, filepath.Dir(out)) {
		if must.Have(os.Stat(path)).Mode().IsRegular() {
			written--
		}
	}
	if written != 0 {
		t.Errorf("the index has %d more entries than there are files", written)
	}

	// The two that missed the changes have deleted objects, and must not pass them off as current.
	few := filepath.Join(t.TempDir(), "few")
	strew(t, 5, append(dirs("node1", "node2"), "--to", few)...)
	for _, e := range readIndex(t, few) {
		if e.Error == "" && (e.Doubt == "" || !strings.HasPrefix(e.File, "_doubtful/")) {
			t.Errorf("two directories vouch for %+v", e)
		}
	}
	strew(t, 7, append(dirs("node1"), "--to", t.TempDir(), "--bucket", "replicate")...)

	for want, args := range map[string][]string{
		"not an empty folder":       append(dirs("node1"), "--to", out),
		"within the data directory": append(dirs("node1"), "--to", filepath.Join(s.DataDir("node1"), "a", "b")),
		"both belong to node1":      append(dirs("node1", "node1"), "--to", t.TempDir()),
		"none of the directories":   append(dirs("node7"), "--to", t.TempDir()),
	} {
		_, stderr := strew(t, 2, args...)
		contains(t, stderr, want)
	}
	if !maps.Equal(before, fingerprint(t, data)) {
		t.Error("the data directories have changed")
	}
}
