package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/lab/safety"
	"github.com/strew/strew/internal/test/must"
)

func TestShrinkingKeepsJustWhatAFailureNeeds(t *testing.T) {
	all := []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10}
	for _, needed := range [][]int{{}, {0}, {10}, {2, 9}, {1, 5, 6}, all} {
		got := must.Have(shrink(all, func(part []int) (bool, error) {
			return !slices.ContainsFunc(needed, func(n int) bool { return !slices.Contains(part, n) }), nil
		}))
		if !slices.Equal(got, needed) {
			t.Errorf("got %v, want %v", got, needed)
		}
	}
}

// The first fault is needed only as long as the last is there.
func TestShrinkingLooksAgainAfterARemoval(t *testing.T) {
	got := must.Have(shrink([]int{0, 1, 2}, func(part []int) (bool, error) {
		return slices.Contains(part, 1) && (slices.Contains(part, 0) || !slices.Contains(part, 2)), nil
	}))
	if !slices.Equal(got, []int{1}) {
		t.Errorf("got %v, want [1]", got)
	}
}

func TestARuntimeThatDoesNotFitIsRefused(t *testing.T) {
	goroot := t.TempDir()
	sources := filepath.Join(goroot, "src")
	files := map[string]string{}
	for _, e := range runtimeEdits {
		files[e.file] += e.old + "\n"
	}
	for name, text := range files {
		must.Succeed(t, os.MkdirAll(filepath.Dir(filepath.Join(sources, name)), 0o700))
		must.Succeed(t, os.WriteFile(filepath.Join(sources, name), []byte(text), 0o600))
	}
	must.Have(writeOverlay(goroot, t.TempDir()))

	for _, text := range []string{"", files["runtime/select.go"] + files["runtime/select.go"]} {
		must.Succeed(t, os.WriteFile(filepath.Join(sources, "runtime/select.go"), []byte(text), 0o600))
		if _, err := writeOverlay(goroot, t.TempDir()); err == nil || !strings.Contains(err.Error(), "does not fit: runtime/select.go") {
			t.Errorf("with a select.go of %q: %v", text, err)
		}
	}
}

func TestSeedsAreOneOrARange(t *testing.T) {
	for text, want := range map[string][2]uint64{"7": {7, 7}, "0-100": {0, 100}, "3-3": {3, 3}} {
		if first, last, err := parseSeeds(text); err != nil || [2]uint64{first, last} != want {
			t.Errorf("%q gives %d to %d, %v", text, first, last, err)
		}
	}
	for _, text := range []string{"", "-1", "5-", "9-3", "1-2-3", "x", "1-18446744073709551615"} {
		if _, _, err := parseSeeds(text); err == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}

func TestPathsAreCountedByTheSeedsThatReachThem(t *testing.T) {
	t.Chdir(t.TempDir())
	must.Succeed(t, os.WriteFile("a.go", []byte("package a\nfunc f(x bool) {\n\tif x {\n\t\treturn\n\t}\n\tg()\n}\n"), 0o600))
	paths := coverage{}
	for _, taken := range []string{"1", "0"} {
		file := module + "/a.go:"
		profile := "mode: set\n" + file + "2.16,3.7 1 1\n" + file + "3.7,5.3 1 " + taken + "\n" + file + "6.2,6.5 1 0\n"
		must.Succeed(t, os.WriteFile("cover.out", []byte(profile), 0o600))
		paths.add(must.Have(readProfile("cover.out")))
	}
	var table strings.Builder
	must.Succeed(t, paths.write(&table))
	if want := "2\ta.go:2\tf\tfunc f(x bool) {\n1\ta.go:3\tf\tif x {\n0\ta.go:6\tf\tg()\n"; table.String() != want {
		t.Errorf("got\n%swant\n%s", &table, want)
	}
}

func TestDigestsAreComparedWhateverTheVerdict(t *testing.T) {
	for verdict, summary := range map[string]safety.Summary{
		"":          {Digest: "a"},
		"FAILED":    {Digest: "a", Problems: []string{"lost"}},
		"undecided": {Digest: "a", Doubts: []string{"idle"}},
	} {
		for digest, diverged := range map[string]int{"a": 0, "b": 1} {
			var out strings.Builder
			c := campaign{out: &out, failed: map[uint64]run{}}
			c.count(1, run{Summary: summary}, run{Summary: safety.Summary{Digest: digest}})
			reported := strings.Contains(out.String(), verdict) && strings.Count(out.String(), "DID NOT REPLAY") == diverged
			passes := verdict == "" && diverged == 0
			if !reported || c.diverged != diverged || (c.passed == 1) != passes {
				t.Errorf("%+v and then the digest %q: %d passed, %d did not replay, and %q", summary, digest, c.passed, c.diverged, &out)
			}
		}
	}
}
