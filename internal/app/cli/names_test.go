package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/lab/localcluster"
)

type outcome struct {
	code           int
	stdout, stderr string
}

// run calls strew within this process, where an argument can have any bytes.
func run(ctx context.Context, stdin io.Reader, args ...string) outcome {
	var stdout, stderr bytes.Buffer
	code := Run(ctx, args, stdin, &stdout, &stderr)
	return outcome{code, stdout.String(), stderr.String()}
}

func useCluster(t *testing.T) {
	t.Helper()
	c, err := localcluster.Launch(t.Context(), localcluster.Options{Nodes: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Destroy() })
	t.Setenv("STREW_CONFIG", c.ConfigFile())
	t.Chdir(t.TempDir())
}

func filesBelow(t *testing.T, folder string) map[string]string {
	t.Helper()
	found := map[string]string{}
	err := filepath.WalkDir(folder, func(path string, d fs.DirEntry, err error) error {
		if err != nil || !d.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(path)
		found[filepath.ToSlash(path)] = string(data)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func TestAnyNameRoundTripsAndStaysText(t *testing.T) {
	useCluster(t)
	paths := []string{"a", "a-b", "-r", " ", "日本語/ファイル", "two\nlines", "\x1b]0;title\a\x1b[2J", "\u009b31m\x7f", "\u202egpj.exe", `"quoted"`}
	others := []string{"a/b", "a/b/c", "../up", "/absolute", "x/../../up", "x//y", ".", "trailing/", "nul\x00", strings.Repeat("n", 1024), "link/through", "link"}
	names := slices.Sorted(slices.Values(slices.Concat(paths, others)))
	strew := func(want int, stdin string, args ...string) outcome {
		t.Helper()
		o := run(t.Context(), strings.NewReader(stdin), args...)
		if o.code != want || drivesTerminal(o.stderr) || args[len(args)-1] != "-" && drivesTerminal(o.stdout) {
			t.Fatalf("%q: got %#v, want exit code %d and only text", args, o, want)
		}
		return o
	}
	for _, name := range names {
		strew(3, "", "stat", "--json", "--", name)
		strew(0, name, "store", "--", "-", name)
		strew(0, "", "stat", "--", name)
		if got := strew(0, "", "get", "--", name, "-").stdout; got != name {
			t.Errorf("%q holds %q", name, got)
		}
	}
	if lines := strings.Count(strew(0, "", "ls").stdout, "\n"); lines != len(names) {
		t.Errorf("ls has %d lines for %d names", lines, len(names))
	}
	var got []string
	for line := range strings.Lines(strew(0, "", "ls", "--json").stdout) {
		var o listedDocument
		if err := json.Unmarshal([]byte(line), &o); err != nil {
			t.Fatal(err)
		}
		got = append(got, o.Name)
	}
	if !slices.Equal(got, names) {
		t.Errorf("ls has %q, want %q", got, names)
	}

	if err := errors.Join(os.MkdirAll("in/out/real", 0o700), os.Symlink("real", "in/out/link")); err != nil {
		t.Fatal(err)
	}
	var summary recursiveSummary
	if err := json.Unmarshal([]byte(strew(1, "", "get", "-r", "", "in/out", "--json").stdout), &summary); err != nil {
		t.Fatal(err)
	}
	var failed []string
	for _, p := range summary.Problems {
		failed = append(failed, p.Name)
	}
	if slices.Sort(others); !slices.Equal(failed, others) {
		t.Errorf("get -r failed for %q, want %q", failed, others)
	}
	want := map[string]string{}
	for _, name := range paths {
		want["in/out/"+name] = name
	}
	if got := filesBelow(t, "."); !maps.Equal(got, want) {
		t.Errorf("get -r wrote %q, want %q", got, want)
	}
}

// An interruptingReader ends as a pipe does whose writer got the same Ctrl-C.
type interruptingReader struct{ interrupt func() }

func (r interruptingReader) Read([]byte) (int, error) {
	r.interrupt()
	return 0, io.EOF
}

func TestAnInterruptedPipeIsNotStored(t *testing.T) {
	useCluster(t)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	o := run(ctx, io.MultiReader(strings.NewReader("the first half"), interruptingReader{interrupt}), "store", "-", "torn")
	if o.code != 1 || o.stderr != "strew: interrupted\n" {
		t.Errorf("store: got %+v", o)
	}
	if o := run(t.Context(), nil, "stat", "torn"); o.code != 3 {
		t.Errorf("stat: got %+v", o)
	}
}

func TestNamesBecomePaths(t *testing.T) {
	for _, c := range []struct{ prefix, name, inNamed, inWorking string }{
		{"", "a/b", "a/b", "a/b"},
		{"", "/a", "/a", "/a"},
		{"/", "/a", "a", "a"},
		{"photos", "photos/a", "a", "photos/a"},
		{"photos/", "photos/a", "a", "photos/a"},
		{"photos", "photoshop/a", "photoshop/a", "photoshop/a"},
		{"x/photos/", "x/photos/a", "a", "photos/a"},
		{"logs/2026-", "logs/2026-01", "2026-01", "2026-01"},
		{"a/b", "a/b", "b", "b"},
	} {
		named, working := folderLayout{prefix: c.prefix, named: true}, folderLayout{prefix: c.prefix}
		if a, b := named.path(c.name), working.path(c.name); a != c.inNamed || b != c.inWorking {
			t.Errorf("%+v: got %q and %q", c, a, b)
		}
	}
}
