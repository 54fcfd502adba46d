package tree_test

import (
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/test/must"
)

var (
	codeBlock    = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	link         = regexp.MustCompile(`\]\(([^):\s]+)\)`) // with a colon it leaves the repository
	heading      = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInAnchor  = regexp.MustCompile(`[^\pL\pN_ -]`)
	internalPath = regexp.MustCompile(`\binternal/[\w/]+(\.go)?`)
)

func pages() []string {
	return append(must.Have(fs.Glob(repository, "docs/*.md")), "README.md", "CONTRIBUTING.md")
}

func prose(page string) string { return codeBlock.ReplaceAllString(read(page), "") }

// anchors returns what GitHub makes of a page's headings.
func anchors(page string) (all []string) {
	for _, h := range heading.FindAllStringSubmatch(prose(page), -1) {
		all = append(all, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-"))
	}
	return all
}

func TestEachLinkLeadsSomewhere(t *testing.T) {
	for _, page := range pages() {
		for _, l := range link.FindAllStringSubmatch(prose(page), -1) {
			file, anchor, _ := strings.Cut(l[1], "#")
			target := page
			if file != "" {
				target = path.Join(path.Dir(page), file)
			}
			if _, err := fs.Stat(repository, target); err != nil {
				t.Errorf("%s links to %s: %v", page, l[1], err)
			} else if anchor != "" && !slices.Contains(anchors(target), anchor) {
				t.Errorf("%s links to %s, and there is no such heading", page, l[1])
			}
		}
	}
}

func TestEachPackageThatTheDocsNameExists(t *testing.T) {
	for _, page := range pages() {
		for _, name := range internalPath.FindAllString(read(page), -1) {
			if _, err := fs.Stat(repository, path.Clean(name)); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
}

func TestEachPageLinksTheGlossary(t *testing.T) {
	for _, page := range pages() {
		if page != "docs/glossary.md" && !strings.Contains(prose(page), "glossary.md") {
			t.Errorf("%s does not", page)
		}
	}
}
