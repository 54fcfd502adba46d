//go:build unix

package localcluster

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/test/must"
)

const parentVariable = "STREW_TEST_AS_PARENT"

func TestMain(m *testing.M) {
	RunNodeIfAsked()
	if os.Getenv(parentVariable) != "" {
		beParent()
	}
	os.Exit(m.Run())
}

func launch(t *testing.T, nodes int) *Cluster {
	t.Helper()
	c, err := Launch(t.Context(), Options{Nodes: nodes})
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, c.Destroy()) })
	return c
}

func states(c *Cluster) (all []State) {
	for _, n := range must.Have(c.List()) {
		all = append(all, n.State)
	}
	return all
}

// beParent has a cluster with one node paused, until it is killed or its test is gone.
func beParent() {
	c := must.Have(Launch(context.Background(), Options{Nodes: 2}))
	if c.Pause(context.Background(), "node2") == nil {
		fmt.Println(c.Dir())
		_, _ = io.Copy(io.Discard, os.Stdin)
	}
	os.Exit(1)
}

func TestThrowAwayNodesDieWithTheirParent(t *testing.T) {
	t.Parallel()
	parent := exec.Command(must.Have(os.Executable()))
	parent.Env = append(os.Environ(), parentVariable+"=1", "TMPDIR="+t.TempDir())
	defer must.Have(parent.StdinPipe()).Close() //nolint:errcheck // Wait has closed it
	out := bufio.NewReader(must.Have(parent.StdoutPipe()))
	must.Succeed(t, parent.Start())
	c := must.Have(Open(strings.TrimSpace(must.Have(out.ReadString('\n')))))
	defer func() { must.Succeed(t, c.Destroy()) }()
	if got := states(c); !slices.Equal(got, []State{Running, Paused}) {
		t.Fatalf("the nodes are %v", got)
	}
	must.Succeed(t, parent.Process.Kill())
	_ = parent.Wait()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if poll(ctx, func() bool { return slices.Equal(states(c), []State{Stopped, Stopped}) }) != nil {
		t.Errorf("the nodes are %v", states(c))
	}
}

func TestKillReturnsWhenThePortsAreFree(t *testing.T) {
	t.Parallel()
	c := launch(t, 1)
	n := must.Have(c.List())[0]
	for range 10 {
		must.Succeed(t, c.Kill(t.Context(), n.Name))
		must.Succeed(t, errors.Join(tryTCP(n.Addr), tryTCP(n.Gossip), tryUDP(n.Gossip)))
		must.Succeed(t, c.Kill(t.Context(), n.Name)) // there is nobody to signal
		var starting sync.WaitGroup
		for range 2 {
			starting.Go(func() {
				if err := c.Start(t.Context(), n.Name, n.Name); err != nil {
					t.Error(err)
				}
			})
		}
		starting.Wait()
	}
	if starts := strings.Count(string(must.Have(os.ReadFile(n.Log))), "msg=listening"); starts != 11 {
		t.Errorf("the node started %d times, want 11", starts)
	}
}

func TestAZombieIsStopped(t *testing.T) {
	t.Parallel()
	child := exec.Command("sleep", "60")
	must.Succeed(t, child.Start())
	defer child.Wait() //nolint:errcheck // it was killed
	if state := stateOf(child.Process.Pid); state != Running {
		t.Errorf("a sleeper is %s", state)
	}
	must.Succeed(t, child.Process.Kill())
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	must.Succeed(t, poll(ctx, func() bool { return stateOf(child.Process.Pid) == Stopped }))
}

func TestANodeThatCannotStartSaysWhy(t *testing.T) {
	c := must.Have(Create(t.Context(), t.TempDir(), Options{Nodes: 1}))
	c.DieWithParent()
	defer func() { must.Succeed(t, c.Destroy()) }()
	defer must.Have(net.Listen("tcp", must.Have(c.List())[0].Addr)).Close() //nolint:errcheck // it served nobody
	if err := c.Up(t.Context()); !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), "node1 cannot start") || !strings.Contains(err.Error(), "in use") {
		t.Errorf("got %v", err)
	}
	if err := c.AwaitReady(t.Context()); !errors.Is(err, errkind.Unavailable) || !strings.Contains(err.Error(), "node1 is stopped") {
		t.Errorf("got %v", err)
	}
}

// Without the reservation, dozens of these 800 addresses would be drawn twice.
func TestClustersNeverSharePorts(t *testing.T) {
	t.Parallel()
	seen := map[string]bool{}
	low, high := ephemeralPorts()
	for range 4 {
		c := new(Cluster)
		defer c.Close()
		for _, n := range must.Have(c.newNodes(new(manifest), MaxNodes)) {
			port := must.Have(net.ResolveTCPAddr("tcp", n.Addr)).Port
			if seen[n.Addr] || low > firstPort+2000 && port >= low && port <= high {
				t.Fatalf("%s is given twice, or is ephemeral", n.Addr)
			}
			seen[n.Addr] = true
		}
	}
}

func TestOnlyItsOwnFilesAreTouched(t *testing.T) {
	t.Parallel()
	for name, inTheWay := range map[string]bool{"notes.txt": false, "data": true, "node2.json": true} {
		dir := t.TempDir()
		must.Succeed(t, os.WriteFile(filepath.Join(dir, name), []byte("mine"), 0o600))
		c, err := Create(t.Context(), dir, Options{Nodes: 2})
		if errors.Is(err, errkind.Invalid) != inTheWay {
			t.Fatalf("beside %s: %v", name, err)
		}
		if !inTheWay {
			if _, err := Create(t.Context(), dir, Options{}); !errors.Is(err, ErrExists) {
				t.Errorf("a second cluster: %v", err)
			}
			must.Succeed(t, c.Destroy())
		}
		if left := must.Have(os.ReadDir(dir)); len(left) != 1 || string(must.Have(os.ReadFile(filepath.Join(dir, name)))) != "mine" {
			t.Errorf("beside %s, what is left is %v", name, left)
		}
	}
}

func TestNodeFlagsAreReplacedByName(t *testing.T) {
	t.Parallel()
	c := must.Have(Create(t.Context(), t.TempDir(), Options{Nodes: 1, NodeFlags: []string{"--sweep=1s", "--away=2s"}}))
	defer c.Close()
	same, other := must.Have(c.SetNodeFlags(t.Context(), "--away=2s")), must.Have(c.SetNodeFlags(t.Context(), "--sweep=3s"))
	if got := must.Have(c.load()).NodeFlags; same || !other || !slices.Equal(got, []string{"--away=2s", "--sweep=3s"}) {
		t.Errorf("changed: %v, %v; the flags are %q", same, other, got)
	}
}

func TestAnAddThatFailsLeavesNoNode(t *testing.T) {
	t.Parallel()
	c := launch(t, 3)
	must.Have(c.SetNodeFlags(t.Context(), "--sweep=never"))
	if _, err := c.Add(t.Context(), 2); !errors.Is(err, errkind.Invalid) || len(states(c)) != 3 || exists(c.nodeFile("node4")) {
		t.Fatalf("got %v, and the nodes are %v", err, states(c))
	}
	must.Have(c.SetNodeFlags(t.Context(), "--sweep=1s"))
	if added := must.Have(c.Add(t.Context(), 1)); !slices.Equal(added, []cluster.NodeName{"node4"}) {
		t.Errorf("added %v", added)
	}
	p := must.Have(c.Connect(t.Context()))
	defer p.Close()
	must.Succeed(t, admin.AwaitChange(t.Context(), p, admin.Watcher{}))
	if !p.Map().IsActive("node4") {
		t.Errorf("the roster is %v", p.Map().Nodes)
	}
}
