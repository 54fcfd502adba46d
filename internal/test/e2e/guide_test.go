//go:build unix

package e2e

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
)

// guideCommands returns the first block of commands under a heading of the guide.
func guideCommands(t *testing.T, heading string) string {
	guide, err := os.ReadFile(filepath.Join(repository, "docs", "getting-started.md"))
	must.Succeed(t, err)
	_, section, _ := strings.Cut(string(guide), "\n## "+heading+"\n")
	_, block, _ := strings.Cut(section, "```sh\n")
	block, _, _ = strings.Cut(block, "```")
	if !strings.Contains(block, "| cmp") {
		t.Fatalf("the guide's section %q compares nothing: %q", heading, block)
	}
	return block
}

func TestTheGuideToALocalCluster(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.write("LICENSE", kiB)
	succeed(t, u.command("bash", "-euo", "pipefail", "-c", guideCommands(t, "A local cluster")))
}

// A project is the repository's Compose file under a name of its own.
type project struct {
	*testing.T
	name string
}

// The guide tells those who have only the plugin to make this change.
const composeAlias = `command -v docker-compose >/dev/null || docker-compose() { docker compose "$@"; }` + "\n"

func newProject(t *testing.T) project {
	p := project{t, "strew-e2e-" + strings.ToLower(rand.Text()[:8])}
	if o := finish(p.script("make --version; docker info; docker-compose version")); o.code != 0 {
		if os.Getenv("STREW_REQUIRE_TOOLS") == "1" {
			t.Fatal(o)
		}
		t.Skip("it needs make, a Docker daemon and Compose: ", o.stderr)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(finish(p.script("docker-compose logs --no-color --tail 15")).stdout)
		}
		p.must("docker-compose down -v -t 1; docker images -q $STREW_IMAGE | xargs -I{} docker rmi $STREW_IMAGE")
	})
	return p
}

func (p project) script(commands string) *exec.Cmd {
	cmd := exec.Command("bash", "-euo", "pipefail", "-c", composeAlias+commands)
	cmd.Dir, cmd.Env = repository, environment("COMPOSE_PROJECT_NAME="+p.name, "STREW_IMAGE="+p.name)
	return cmd
}

func (p project) must(commands string) string {
	p.Helper()
	return strings.TrimSpace(succeed(p.T, p.script(commands)).stdout)
}

type container struct {
	ID              string
	Config          struct{ User string }
	Mounts          []struct{ Name string }
	State           struct{ Health struct{ Status string } }
	NetworkSettings struct {
		Networks map[string]struct{ IPAddress string }
	}
}

func (p project) inspect(service string) container {
	p.Helper()
	var found []container
	must.Succeed(p.T, json.Unmarshal([]byte(p.must(`docker inspect $(docker ps -aq --filter label=com.docker.compose.project=$COMPOSE_PROJECT_NAME --filter label=com.docker.compose.service=`+service+`)`)), &found))
	return found[0]
}

func (p project) address(service string) string {
	p.Helper()
	return p.inspect(service).NetworkSettings.Networks[p.name+"_default"].IPAddress
}

func TestTheGuideToCompose(t *testing.T) {
	tier.OnlyThorough(t)
	t.Parallel()
	p := newProject(t)
	// The guide's last line takes the cluster down, so look inside before it.
	commands, last, _ := strings.Cut(guideCommands(t, "With Docker Compose"), "docker-compose down")
	p.must(commands)
	for _, node := range nodeRange(7) {
		c := p.inspect(node)
		var volumes []string
		for _, mount := range c.Mounts {
			volumes = append(volumes, strings.TrimPrefix(mount.Name, p.name+"_"))
		}
		if slices.Sort(volumes); c.Config.User != "65532:65532" || c.State.Health.Status == "" || !slices.Equal(volumes, []string{node + "-data", node + "-identity"}) {
			t.Errorf("%s is %+v", node, c)
		}
		if files := p.must("docker cp " + c.ID + ":/identity - | tar t"); files != fmt.Sprintf("identity/\nidentity/%s.json\nidentity/%[1]s.json.joined", node) {
			t.Errorf("%s sees %q", node, files)
		}
	}
	if tier.Long() {
		p.swapAddresses()
	}
	p.must("docker-compose down" + last)
	if tier.Long() {
		p.must("docker-compose up -d; docker-compose run --rm -T strew get my-file - | cmp - LICENSE")
	}
}

// swapAddresses brings nodes back at each other's addresses, by a restart and by a reconnection.
func (p project) swapAddresses() {
	network := p.name + "_default"
	for _, way := range []struct{ first, second, leave, back string }{
		{"node1", "node4", "docker kill %[1]s", "docker start %[1]s"},
		{"node3", "node6", "docker network disconnect " + network + " %[1]s", "docker network connect --alias %[2]s " + network + " %[1]s"},
	} {
		// Docker gives out the lowest free address, so one of the two orders swaps them.
		nodes, was := []string{way.first, way.second}, p.address(way.first)
		for try := 0; p.address(way.first) == was; try++ {
			if slices.Reverse(nodes); try == 3 {
				p.Fatalf("%s keeps the address %s", way.first, was)
			}
			for _, command := range []string{way.leave, way.back} {
				for _, node := range nodes {
					p.must(fmt.Sprintf(command, p.inspect(node).ID, node))
				}
			}
		}
		p.awaitGossipAt(way.first, p.address(way.first))
		must.Eventually(p.T, func() error {
			if o := finish(p.script("docker-compose run --rm -T strew check")); o.code != 0 {
				return errors.New(o.String())
			}
			return nil
		})
	}
}

// awaitGossipAt waits until another node has logged that it sees this one at the address.
func (p project) awaitGossipAt(node, address string) {
	observer := p.inspect("node7").ID
	must.Eventually(p.T, func() error {
		if !strings.Contains(p.must("docker logs "+observer+" 2>&1"), "peer="+node+" addr="+address+":") {
			return fmt.Errorf("gossip has not found %s at %s", node, address)
		}
		return nil
	})
}
