package cli

import (
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/strew/strew/internal/lab/localcluster"
)

func TestMain(m *testing.M) {
	localcluster.RunNodeIfAsked()
	testscript.Main(m, map[string]func(){"strew": func() { os.Exit(Main()) }})
}

// TestScripts runs the real command against real node processes.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			env.Setenv("STREW_LOCAL_DIR", filepath.Join(env.WorkDir, "local"))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"launch": launch, "spare": spare, "exits": exits, "eventually": eventually, "random": random, "field": field,
		},
	})
}

// launch NODES ZONES [NODE-FLAG...] starts the script's local cluster.
func launch(ts *testscript.TestScript, _ bool, args []string) {
	nodes, _ := strconv.Atoi(args[0])
	zones, _ := strconv.Atoi(args[1])
	c, err := localcluster.Create(context.Background(), ts.Getenv("STREW_LOCAL_DIR"), localcluster.Options{Nodes: nodes, Zones: zones, NodeFlags: args[2:]})
	ts.Check(err)
	c.DieWithParent()
	ts.Defer(func() { ts.Check(c.Destroy()) })
	ts.Check(c.Up(context.Background()))
}

// spare VARIABLE reserves a node's ports, by making a cluster that never starts.
func spare(ts *testscript.TestScript, _ bool, args []string) {
	c, err := localcluster.Create(context.Background(), ts.MkAbs(args[0]), localcluster.Options{Nodes: 1})
	ts.Check(err)
	ts.Defer(c.Close)
	nodes, err := c.List()
	ts.Check(err)
	ts.Setenv(args[0], nodes[0].Addr)
}

// exits CODE ARG... runs strew, and checks what every command promises.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	if err := ts.Exec("strew", args[1:]...); err != nil {
		exit, ok := errors.AsType[*exec.ExitError](err)
		if !ok {
			ts.Fatalf("%v", err)
		}
		code = exit.ExitCode()
	}
	stdout, stderr := ts.ReadFile("stdout"), ts.ReadFile("stderr")
	lines := strings.Split(strings.TrimSuffix(stderr, "\n"), "\n")
	switch {
	case strconv.Itoa(code) != args[0]:
		ts.Fatalf("exit code %d, want %s", code, args[0])
	case (code != 0) != strings.HasPrefix(lines[len(lines)-1], "strew: "):
		ts.Fatalf("the last line of standard error does not fit exit code %d", code)
	case mentionsJSON(args) && args[1] != "ls" && !json.Valid([]byte(stdout)):
		ts.Fatalf("standard output is not one JSON document")
	case drivesTerminal(stdout + stderr):
		ts.Fatalf("the output has characters that are not printable")
	}
}

func drivesTerminal(output string) bool {
	return !utf8.ValidString(output) || strings.ContainsFunc(output, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) })
}

// eventually TEXT ARG... runs strew until it prints the text.
func eventually(ts *testscript.TestScript, _ bool, args []string) {
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		if _ = ts.Exec("strew", args[1:]...); strings.Contains(ts.ReadFile("stdout"), args[0]) {
			return
		}
	}
	ts.Fatalf("it never printed %q", args[0])
}

// random FILE BYTES writes a file.
func random(ts *testscript.TestScript, _ bool, args []string) {
	size, _ := strconv.Atoi(args[1])
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data) // it never fails
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), data, 0o600))
}

// field PATH VARIABLE takes a value, like holders.0, out of the last JSON document.
func field(ts *testscript.TestScript, _ bool, args []string) {
	value := json.RawMessage(ts.ReadFile("stdout"))
	for step := range strings.SplitSeq(args[0], ".") {
		if i, err := strconv.Atoi(step); err == nil {
			var list []json.RawMessage
			ts.Check(json.Unmarshal(value, &list))
			value = list[i]
		} else {
			var object map[string]json.RawMessage
			ts.Check(json.Unmarshal(value, &object))
			value = object[step]
		}
	}
	var text string
	ts.Check(json.Unmarshal(value, &text))
	ts.Setenv(args[1], text)
}
