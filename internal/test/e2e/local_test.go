//go:build unix

package e2e

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/test/must"
)

func TestALocalClusterIsStartedAgainAsItWas(t *testing.T) {
	t.Parallel()
	u := up(t, "--nodes", "4", "--zones", "2", "--target", "0.999")
	u.fill("default", 10)
	first := ask[listDocument](u, "local", "ls")
	if again := ask[listDocument](u, "local", "up", "--nodes", "4", "--zones", "2", "--target", "99.9%"); !reflect.DeepEqual(again, first) {
		t.Errorf("a second up changed %+v to %+v", first, again)
	}
	wantStates := func(want string, args ...string) {
		t.Helper()
		var states []string
		for i, n := range ask[listDocument](u, append([]string{"local"}, args...)...).Nodes {
			was := first.Nodes[i]
			if states = append(states, n.State); n.Addr != was.Addr || n.DataDir != was.DataDir || n.Zone != fmt.Sprint("zone", i%2+1) || (n.PID == 0) != (n.State == "stopped") {
				t.Errorf("after %v, %+v is %+v", args, was, n)
			}
		}
		if got := strings.Join(states, " "); got != want {
			t.Errorf("after %v the nodes are %s, want %s", args, got, want)
		}
	}
	wantStates("stopped running running running", "kill", "node1")
	wantRefusal(t, u.run("local", "pause", "node2", "node1"), errkind.Invalid, "node1 is stopped")
	wantStates("stopped running paused paused", "pause", "node3", "node4")
	wantStates("stopped running running paused", "resume", "node3")
	wantStates("stopped stopped stopped stopped", "down")
	wantRefusal(t, u.run("ls"), errkind.Unavailable, "strew local up")
	wantStates("running running running running", "up")
	u.wantIntact("default")

	u.must("local", "down", "--destroy")
	if _, err := os.Stat(u.clusterDir); err == nil {
		t.Error("the directory is still there")
	}
}

// The files of `local up` are those of `cluster init`, on ports that are known to be free.
func TestStrewNodeRunsFromItsEnvironmentAndStopsCleanly(t *testing.T) {
	t.Parallel()
	u := up(t, "--nodes", "3")
	var nodes []string
	for _, n := range ask[listDocument](u, "local", "down").Nodes {
		nodes = append(nodes, n.Name+"="+n.Addr)
	}
	u.must(append([]string{"cluster", "init"}, nodes...)...)
	strewNode := func(name string, args ...string) *exec.Cmd {
		cmd := u.command(program("strew-node"), args...)
		cmd.Env = append(cmd.Env, "STREW_NODE_CONFIG=strew-cluster/"+name+".json", "STREW_NODE_DATA_DIR="+name, "STREW_NODE_LOG_FORMAT=json")
		return cmd
	}
	awaitHealth := func(name string, code int, text string) {
		t.Helper()
		must.Eventually(t, func() error {
			if o := finish(strewNode(name, "health")); o.code != code || !strings.Contains(o.stdout+o.stderr, text) {
				return errors.New(o.String())
			}
			return nil
		})
	}

	awaitHealth("node1", 1, "does not answer")
	var log strings.Builder
	first := strewNode("node1")
	first.Stderr = &log
	background(t, first)
	awaitHealth("node1", 1, "takes every node")
	background(t, strewNode("node2"))
	background(t, strewNode("node3"))
	for _, name := range nodeRange(3) {
		awaitHealth(name, 0, "serves")
	}
	u.write("file", 100)
	u.must("store", "file", "--config", "strew-cluster/admin.json")

	must.Succeed(t, first.Process.Signal(syscall.SIGTERM))
	must.Succeed(t, first.Wait())
	var last struct{ Msg string }
	for line := range strings.Lines(log.String()) {
		must.Succeed(t, json.Unmarshal([]byte(line), &last))
	}
	if last.Msg != "stopped" {
		t.Errorf("the log ends with %q", last.Msg)
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.write("my file", 2*miB)
	must.Succeed(t, os.Mkdir(u.path("tmp"), 0o700))
	demo := u.strew("demo", "my file")
	demo.Env = append(demo.Env, "TMPDIR="+u.path("tmp"))
	o := succeed(t, demo)
	rest := o.stdout
	for _, want := range []string{
		"any 2 failed nodes", "store 'my file'", u.digest("my file")[:16], "4 of 6, need 4", "The same", "3 of the 4 seats needed",
		"The same", "5 of 6, need 4", "The repair set was node", "6 of 6, need 4",
		"$ strew reshare", "The key's dealing was", "The same", "No mismatch", "files deleted",
	} {
		var found bool
		if _, rest, found = strings.Cut(rest, want); !found {
			t.Fatalf("the story lacks %q in its place:\n%s", want, o.stdout)
		}
	}
	if left := u.folder("tmp"); len(left) > 0 {
		t.Errorf("it left %v", left)
	}
	t.Logf("%.1f s", o.took.Seconds())
}

func TestAnInterruptedDemoLeavesNoNode(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		u := newUser(t)
		// It is sparse, and keeps the demo at its second step.
		must.Succeed(t, errors.Join(os.Mkdir(u.path("tmp"), 0o700), os.WriteFile(u.path("file"), nil, 0o600), os.Truncate(u.path("file"), giB)))
		demo := u.strew("demo", "file")
		demo.Env = append(demo.Env, "TMPDIR="+u.path("tmp"))
		story, err := demo.StdoutPipe()
		must.Succeed(t, err)
		background(t, demo)
		for lines := bufio.NewScanner(story); lines.Scan() && !strings.Contains(lines.Text(), "strew store"); {
			continue
		}
		dirs, _ := filepath.Glob(u.path("tmp/*"))
		if len(dirs) != 1 {
			t.Fatalf("the demo made %v", dirs)
		}
		c, err := localcluster.Open(dirs[0])
		must.Succeed(t, err)
		t.Cleanup(func() { _ = c.Destroy() })
		nodes, err := c.List()
		must.Succeed(t, err)

		must.Succeed(t, demo.Process.Signal(signal))
		if demo.Wait() == nil {
			t.Fatalf("after %v the demo exited 0", signal)
		}
		// The handle keeps the ports from others, so whatever answers is the node.
		for _, n := range nodes {
			must.Eventually(t, func() error {
				if _, err := answerTo("tcp", n.Addr, nil); !errors.Is(err, syscall.ECONNREFUSED) {
					return fmt.Errorf("after %v, %s is still there", signal, n.Name)
				}
				return nil
			})
		}
		if _, err := os.Stat(dirs[0]); signal == syscall.SIGINT && err == nil {
			t.Errorf("after Ctrl-C, %s is still there", dirs[0])
		}
	}
}
