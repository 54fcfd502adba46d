//go:build unix

package faults

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/damage"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
)

var (
	firstSeed = flag.Uint64("first", 0, "the first seed of file damage")
	seedCount = flag.Uint64("seeds", 0, "how many seeds of file damage; by default 2, 6 or 500, by the tier")
)

// expectAll reads every object, and every removed name.
func (s *site) expectAll() {
	s.t.Helper()
	for at, want := range s.want {
		var got bytes.Buffer
		_, err := s.client.Bucket(at.bucket).Get(s.t.Context(), at.name, &got, client.GetOptions{})
		if want == nil && !errors.Is(err, client.ErrNotFound) || want != nil && (err != nil || !bytes.Equal(got.Bytes(), want)) {
			s.t.Fatalf("%v came back as %d bytes with error %v; want the %d that were stored", at, got.Len(), err, len(want))
		}
	}
}

// Each node in turn is damaged while it runs and then while it is stopped. No
// client repairs anything, and no node is started that was not stopped here.
func TestFileDamageLosesNothingAndHeals(t *testing.T) {
	count := *seedCount
	if count == 0 {
		switch {
		case tier.Long():
			count = 500
		case tier.Thorough():
			count = 6
		default:
			count = 2
		}
	}
	s := launch(t, 5, "--sweep=300ms", "--scrub-rest=1s", "--grace=5s")
	s.addSchemes()
	for i := range 4 {
		s.put("default", fmt.Sprint("small", i), 1000*i)
		s.put("share", fmt.Sprint("secret", i), 100+i)
		s.put("replicate", fmt.Sprint("value", i), 3000*i)
	}
	s.put("default", "large", 900<<10)
	s.remove("default", "small1")
	kinds, done := damage.Kinds(), map[damage.Kind]int{}
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		// The stride is coprime to the number of kinds, so each kind gets both turns.
		node, stopped, kind := s.nodes[seed/2%5], seed%2 == 1, kinds[(seed/2*3+seed%2*7)%uint64(len(kinds))]
		if stopped {
			must.Succeed(t, s.Kill(t.Context(), node))
		}
		report, err := kind.Do(s.DataDir(node), seed)
		// A running node removes files too, and damage to one that it has set aside would test nothing.
		for other := seed; errors.Is(err, damage.ErrNoTarget) || errors.Is(err, fs.ErrNotExist) || report.File == "main.aside"; other += 1 << 32 {
			report, err = damage.Any(s.DataDir(node), other)
		}
		t.Logf("seed %d: %s, stopped: %t: %s", seed, node, stopped, report)
		must.Succeed(t, err)
		if done[report.Kind]++; stopped {
			must.Succeed(t, s.Start(t.Context(), node))
		}
		s.expectAll()
		s.put("default", fmt.Sprint("fresh", seed%2), 100<<10)
		s.awaitHealth()
	}
	s.expectAll()
	t.Log("kinds:", done)
}

// fingerprint returns the content and the time of every file under a folder.
func fingerprint(t *testing.T, folder string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must.Succeed(t, filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err == nil {
			content, _ := os.ReadFile(path) // none for a folder
			files[path] = must.Have(entry.Info()).ModTime().String() + string(content)
		}
		return err
	}))
	return files
}

func TestADirectoryOfAnotherNodeOrClusterIsRefused(t *testing.T) {
	t.Parallel()
	s, other := launch(t, 3), launch(t, 1)
	s.put("default", "kept", 50<<10)
	must.Succeed(t, errors.Join(s.Stop(t.Context(), "node1", "node2"), other.Down(t.Context())))
	own := s.DataDir("node1")
	must.Succeed(t, os.Rename(own, own+".own"))
	for want, foreign := range map[string]string{`belongs to node "node2"`: s.DataDir("node2"), "belongs to cluster": other.DataDir("node1")} {
		must.Succeed(t, os.Rename(foreign, own))
		before := fingerprint(t, own)
		if err := s.Start(t.Context(), "node1"); err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("node1 started with error %v; want %q", err, want)
		}
		if !maps.Equal(before, fingerprint(t, own)) {
			t.Errorf("the directory that %s has changed", want)
		}
		must.Succeed(t, os.Rename(own, foreign))
	}
	must.Succeed(t, os.Rename(own+".own", own))
	must.Succeed(t, s.Up(t.Context()))
	s.expectAll()
}
