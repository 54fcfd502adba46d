package tree_test

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/test/must"
)

var repository = os.DirFS("../../..")

func read(name string) string { return string(must.Have(fs.ReadFile(repository, name))) }

// packages returns the folders that have Go files, apart from the three main packages.
func packages(t *testing.T) (dirs []string) {
	must.Succeed(t, fs.WalkDir(repository, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (name == "cmd" || entry.Name() == "testdata" || name != "." && name[0] == '.'):
			return fs.SkipDir
		case path.Ext(name) == ".go" && !slices.Contains(dirs, path.Dir(name)):
			dirs = append(dirs, path.Dir(name))
		}
		return nil
	}))
	if !slices.Contains(dirs, "internal/test/tree") {
		t.Fatalf("the walk missed this very package: %v", dirs)
	}
	return dirs
}

func TestEachPackageOpensInADocFile(t *testing.T) {
	for _, dir := range packages(t) {
		text, err := fs.ReadFile(repository, dir+"/doc.go")
		want := regexp.MustCompile(`^// (Package|Command) ` + path.Base(dir) + ` `)
		if err != nil || !want.Match(text) {
			t.Errorf("%s/doc.go should match %s", dir, want)
		}
	}
}

func TestTheTourNamesEachPackage(t *testing.T) {
	tour := read("CONTRIBUTING.md")
	for _, dir := range packages(t) {
		// A package inside another is for that one's doc.go to introduce.
		if strings.Count(dir, "/") <= 2 && !strings.Contains(tour, "]("+dir+")") {
			t.Errorf("CONTRIBUTING.md has no link to %s", dir)
		}
	}
}
