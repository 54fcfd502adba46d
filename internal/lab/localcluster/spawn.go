package localcluster

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/nodecmd"
)

// NodeCommand is the first argument with which the executable is run as a node.
// The rest are for [RunNode].
const NodeCommand = "run-node"

// A node learns from its environment what is not a flag of strew-node. It tells
// its starter, on descriptor 3, that it listens or why it does not.
const (
	aliveVariable         = "STREW_LOCAL_ALIVE_FILE"
	dieWithParentVariable = "STREW_LOCAL_DIE_WITH_PARENT"
	reportDescriptor      = 3
	listeningReport       = "listening"
)

// RunNodeIfAsked becomes a node, and never returns, if that is what the process
// was started for. It is the first line of a TestMain.
func RunNodeIfAsked() {
	if len(os.Args) < 2 || os.Args[1] != NodeCommand {
		return
	}
	if err := RunNode(os.Args[2:]); err != nil {
		fmt.Fprintln(os.Stderr, "strew-node:", err)
		os.Exit(int(errkind.Of(err)))
	}
	os.Exit(0)
}

// RunNode runs strew-node. If a Cluster started the process, it also locks its alive file,
// reports when it listens, and if asked exits when its parent does.
func RunNode(args []string) error {
	alive := os.Getenv(aliveVariable)
	if alive == "" {
		return nodecmd.Run(context.Background(), args, os.Stdout, os.Stderr, func() {})
	}
	if os.Getenv(dieWithParentVariable) != "" {
		go func() {
			_, _ = io.Copy(io.Discard, os.Stdin) // it ends when the parent does
			os.Exit(int(errkind.Other))
		}()
	}
	starter := os.NewFile(reportDescriptor, "starter")
	report := func(text string) {
		_, _ = io.WriteString(starter, text) // the starter may be gone, or have been told
		_ = starter.Close()
	}
	err := lockForLife(alive)
	if err == nil {
		err = nodecmd.Run(context.Background(), args, os.Stdout, os.Stderr, func() { report(listeningReport) })
	}
	if err != nil {
		report(err.Error())
	}
	return err
}

// spawn starts a node, and returns when it listens.
func (c *Cluster) spawn(ctx context.Context, m *manifest, name cluster.NodeName) error {
	if len(os.Args) > 1 && os.Args[1] == NodeCommand {
		// Otherwise a test binary without the hook would start itself without end.
		return fmt.Errorf("this program was run as a node and is not one; it must call simulate.RunNodeIfAsked first")
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	log, err := os.OpenFile(c.LogFile(name), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close() //nolint:errcheck // only the node writes to it
	reports, reporter, err := os.Pipe()
	if err != nil {
		return err
	}
	defer reports.Close() //nolint:errcheck // it is only read

	cmd := exec.Command(self, append([]string{NodeCommand, "--config", c.nodeFile(name), "--data-dir", c.DataDir(name)}, m.flagsOf(name)...)...)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = c.dir, log, log, []*os.File{reporter}
	// Variables meant for one node would give all of these the same address.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, nodecmd.VariablePrefix) })
	cmd.Env = append(cmd.Env, aliveVariable+"="+c.aliveFile(name))
	if os.Getenv("GOMAXPROCS") == "" {
		// Each node would take the machine for its own, and they would spend it on
		// waking idle threads. Twice a fair share leaves room for uneven work.
		cores := runtime.GOMAXPROCS(0)
		cmd.Env = append(cmd.Env, fmt.Sprint("GOMAXPROCS=", min(cores, 1+(2*cores-1)/max(len(m.Nodes), 1))))
	}
	exited, err := startProcess(cmd, c.dieWithParent)
	_ = reporter.Close() // the node has its own
	if err != nil {
		return fmt.Errorf("cannot start %s: %w", name, err)
	}

	// A node that is abandoned before it has its lock could not be found again.
	cancelKill := context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() })
	report, _ := io.ReadAll(reports)
	if !cancelKill() {
		<-exited
		return context.Cause(ctx)
	}
	if string(report) == listeningReport {
		return nil
	}
	<-exited
	if code := cmd.ProcessState.ExitCode(); len(report) > 0 && code > 0 {
		return errkind.Kind(code).Errorf("%s cannot start: %s", name, report)
	}
	return fmt.Errorf("%s ended before it listened (%s); see %q", name, cmd.ProcessState, c.LogFile(name))
}

// startProcess starts a process and reaps it, after which it closes the channel.
func startProcess(cmd *exec.Cmd, dieWithParent bool) (<-chan struct{}, error) {
	cmd.SysProcAttr = processAttributes(dieWithParent)
	if dieWithParent {
		cmd.Env = append(cmd.Env, dieWithParentVariable+"=1")
		if _, err := cmd.StdinPipe(); err != nil { // cmd keeps it open until Wait returns
			return nil, err
		}
	}
	started, exited := make(chan error), make(chan struct{})
	go func() {
		defer close(exited)
		// Linux sends the parent-death signal when the thread that started the child
		// ends, so this goroutine keeps its thread for as long as the child runs.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err == nil {
			_ = cmd.Wait() // cmd.ProcessState says how it ended
		}
	}()
	return exited, <-started
}
