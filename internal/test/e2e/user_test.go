//go:build unix

package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/test/must"
)

// A user has a working directory, and a place for a local cluster.
type user struct {
	*testing.T
	home, clusterDir string
	// cluster is for looking inside. It also keeps other tests from the ports of killed nodes.
	cluster *localcluster.Cluster
}

func newUser(t *testing.T) *user {
	dir, err := os.MkdirTemp(scratch, "cluster") //nolint:usetesting // the janitor must find it
	must.Succeed(t, err)
	u := &user{T: t, home: t.TempDir(), clusterDir: dir}
	t.Cleanup(func() {
		if t.Failed() {
			u.showLogs()
		}
		u.run("local", "down", "--destroy") // there may be none
		if u.cluster != nil {
			u.cluster.Close()
		}
	})
	return u
}

// up returns a user whose local cluster serves.
func up(t *testing.T, flags ...string) *user {
	t.Helper()
	u := newUser(t)
	u.must(append([]string{"local", "up"}, flags...)...)
	var err error
	u.cluster, err = localcluster.Open(u.clusterDir)
	must.Succeed(t, err)
	return u
}

func (u *user) showLogs() {
	logs, _ := filepath.Glob(filepath.Join(u.clusterDir, "logs", "*"))
	for _, log := range logs {
		text, _ := os.ReadFile(log)
		lines := slices.DeleteFunc(strings.Split(string(text), "\n"), func(l string) bool { return strings.Contains(l, `msg="a node is`) })
		u.Logf("%s ends:\n%s", filepath.Base(log), strings.Join(lines[max(0, len(lines)-8):], "\n"))
	}
}

func (u *user) path(name string) string { return filepath.Join(u.home, name) }

func (u *user) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Dir = u.home
	cmd.Env = environment("STREW_LOCAL_DIR="+u.clusterDir, "PATH="+program("")+":"+os.Getenv("PATH"))
	return cmd
}

func (u *user) strew(args ...string) *exec.Cmd { return u.command(program("strew"), args...) }

// An outcome is how a program ended.
type outcome struct {
	line           string
	stdout, stderr string
	code           int
	took           time.Duration
	peakBytes      int64
}

func (o outcome) String() string {
	return fmt.Sprintf("%s: exit %d\n%s%s", o.line, o.code, o.stdout, o.stderr)
}

// finish runs a program to its end, and may be called from any goroutine.
func finish(cmd *exec.Cmd) outcome {
	var stdout, stderr bytes.Buffer
	if cmd.Stderr = &stderr; cmd.Stdout == nil {
		cmd.Stdout = &stdout
	}
	began := time.Now()
	err := cmd.Run()
	o := outcome{line: strings.Join(cmd.Args, " "), stdout: stdout.String(), stderr: stderr.String(), code: -1, took: time.Since(began)}
	if cmd.ProcessState == nil {
		o.stderr = err.Error()
		return o
	}
	o.code, o.peakBytes = cmd.ProcessState.ExitCode(), cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss
	if runtime.GOOS != "darwin" {
		o.peakBytes <<= 10
	}
	return o
}

func succeed(t *testing.T, cmd *exec.Cmd) outcome {
	t.Helper()
	o := finish(cmd)
	if o.code != 0 {
		t.Fatal(o)
	}
	return o
}

// background starts a program, and kills it at the test's end if it still runs.
func background(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	must.Succeed(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
}

func (u *user) run(args ...string) outcome { return finish(u.strew(args...)) }

func (u *user) must(args ...string) outcome {
	u.Helper()
	return succeed(u.T, u.strew(args...))
}

// local runs a local command on some nodes.
func (u *user) local(verb string, nodes ...string) {
	u.Helper()
	u.must(append([]string{"local", verb}, nodes...)...)
}

// ask returns the JSON document of a command that succeeds.
func ask[T any](u *user, args ...string) (document T) {
	u.Helper()
	o := u.must(append(args, "--json")...)
	if err := json.Unmarshal([]byte(o.stdout), &document); err != nil {
		u.Fatalf("%v\n%v", err, o)
	}
	return document
}

// The documents are spelt out here, since scripts depend on these names.
type (
	statDocument struct {
		Size         int64    `json:"size"`
		Version      string   `json:"version"`
		M            int      `json:"m"`
		N            int      `json:"n"`
		R            int      `json:"r"`
		W            int      `json:"w"`
		Holders      []string `json:"holders"`
		ReplicaNodes []string `json:"replica_nodes"`
	}
	repairDocument struct {
		Repaired int `json:"repaired"`
		Failed   int `json:"failed"`
		Seats    []struct {
			Name      string   `json:"name"`
			Node      string   `json:"node"`
			RepairSet []string `json:"repair_set"`
		} `json:"seats"`
	}
	listDocument struct {
		Config string `json:"config"`
		Nodes  []struct {
			Name    string `json:"name"`
			PID     int    `json:"pid"`
			Addr    string `json:"addr"`
			Gossip  string `json:"gossip"`
			DataDir string `json:"data_dir"`
			State   string `json:"state"`
			Zone    string `json:"zone"`
		} `json:"nodes"`
	}
)

func nodeName(number int) string { return fmt.Sprint("node", number) }

func nodeRange(last int) (names []string) {
	for number := 1; number <= last; number++ {
		names = append(names, nodeName(number))
	}
	return names
}

// pairs returns all 21 pairs of seven nodes in a long run, and otherwise the first few.
func pairs(few int) (all [][]string) {
	for gap := range 3 {
		for i := range 7 {
			first := 2 * i % 7
			all = append(all, []string{nodeName(first + 1), nodeName((first+gap+1)%7 + 1)})
		}
	}
	return all[:sized(few, len(all))]
}

// stored lists every object of a bucket with its version.
func (u *user) stored(bucket string) string {
	u.Helper()
	return u.must("ls", "--json", "--bucket", bucket).stdout
}
