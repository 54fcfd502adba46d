//go:build unix

package e2e

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestWhichServicesMountTheAuthority(t *testing.T) {
	t.Parallel()
	resolved := newProject(t).must("docker-compose --profile client --profile keys --profile s3 config")
	// The two versions of Compose print a mount in its short and in its long form.
	heading, mount := regexp.MustCompile(`^  (\S+):$`), regexp.MustCompile(`^ +(- admin:|source: admin$)`)
	var service string
	var mounting []string
	for line := range strings.SplitSeq(resolved, "\n") {
		if found := heading.FindStringSubmatch(line); found != nil {
			service = found[1]
		} else if mount.MatchString(line) {
			mounting = append(mounting, service)
		}
	}
	if !slices.Equal(mounting, []string{"init", "keys", "strew"}) {
		t.Errorf("the volume admin is mounted by %v", mounting)
	}
}
