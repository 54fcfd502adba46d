package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/strew/strew/internal/lab/safety"
)

// runTimeout ends a run that hangs. A seed takes a few seconds of one processor.
const runTimeout = 5 * time.Minute

// defaultMemoryMiB ends a run before it fills the machine, as it never frees memory. It is
// several times what most seeds take.
const defaultMemoryMiB = 4096

// limitMemory is a script that runs its further arguments with at most $0 KiB of data. A limit
// on the address space would not do, as each node maps over a gigabyte that it never touches.
// If ulimit fails, a lower limit is in force already.
const limitMemory = `ulimit -d "$0" 2>/dev/null; exec "$@"`

// A runner runs seeds, each in a process of its own.
type runner struct {
	binary    string
	flags     []string // for TestSeeds, the same in every run
	memoryMiB int      // for each process
}

// A run is what one process did.
type run struct {
	safety.Summary
	output  string
	reached map[block]bool // has every block of the protocols, reached or not
}

func (r run) failed() bool { return len(r.Problems) > 0 }

// A request says what to run.
type request struct {
	seed uint64
	only []safety.FaultID // nil for all of the seed's faults
	// evidence, if set, is the folder for the run's schedule, history and logs.
	evidence string
}

// run runs one seed. A process that crashes or hangs is a failed run, not an error.
func (r runner) run(ctx context.Context, req request) (result run, err error) {
	// The nodes' files are in the process's working directory, so that their paths
	// are the same in every run.
	dir, err := os.MkdirTemp("/dev/shm", "strew-sim-")
	if err != nil {
		if dir, err = os.MkdirTemp("", "strew-sim-"); err != nil {
			return run{}, err
		}
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	const summaryFile, profileFile = "summary.json", "cover.out"
	args := append([]string{
		"-c", limitMemory, strconv.Itoa(r.memoryMiB << 10), r.binary,
		"-test.run=^TestSeeds$", "-test.v", "-test.coverprofile=" + profileFile, "-test.gocoverdir=.",
		"-first=" + strconv.FormatUint(req.seed, 10), "-seeds=1", "-summary=" + summaryFile, "-evidence=" + req.evidence,
	}, r.flags...)
	if req.only != nil {
		args = append(args, "-only="+formatFaults(req.only))
	}
	limited, cancel := context.WithTimeout(ctx, runTimeout)
	defer cancel()
	cmd := exec.CommandContext(limited, "/bin/sh", args...)
	cmd.Dir = dir
	cmd.Env = []string{"GOMAXPROCS=1", "GOGC=off", "GODEBUG=asyncpreemptoff=1", "TMPDIR=" + dir}
	out, exitErr := cmd.CombinedOutput()
	if ctx.Err() != nil {
		return run{}, context.Cause(ctx)
	}
	if cmd.ProcessState == nil {
		return run{}, exitErr
	}

	result.output = string(out)
	text, err := os.ReadFile(filepath.Join(dir, summaryFile))
	if err == nil {
		err = json.Unmarshal(text, &result.Summary)
	}
	if err != nil && (exitErr == nil || !errors.Is(err, fs.ErrNotExist)) {
		return run{}, fmt.Errorf("seed %d left no summary: %w", req.seed, err)
	}
	if exitErr != nil && !result.failed() {
		result.Problems = []string{r.explainExit(exitErr, result.output)}
		return result, rescueLogs(dir, req.evidence)
	}
	if result.failed() {
		return result, nil
	}
	result.reached, err = readProfile(filepath.Join(dir, profileFile))
	return result, err
}

// explainExit says why a process ended without a verdict.
func (r runner) explainExit(exitErr error, output string) string {
	line := cause(output)
	if strings.Contains(line, "out of memory") || strings.Contains(line, "cannot allocate memory") {
		return fmt.Sprintf("the process ran out of memory, of which -memory allows it %d MiB and ulimit -v perhaps less; "+
			"look in output.txt for work that repeats, or allow more", r.memoryMiB)
	}
	return fmt.Sprintf("the process ended with %v: %s", exitErr, line)
}

// rescueLogs copies the nodes' log that a crashed process has left in dir to its evidence, if it has any.
func rescueLogs(dir, evidence string) error {
	const logName = "nodes.log"
	logs, err := fs.Glob(os.DirFS(dir), "*/"+logName)
	if evidence == "" || len(logs) == 0 {
		return err
	}
	text, err := os.ReadFile(filepath.Join(dir, logs[0]))
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(evidence, logName), text, 0o600)
}

// cause picks the line of a process's output that is most likely to say why it failed.
func cause(output string) string {
	lines := strings.Split(output, "\n")
	for _, line := range lines {
		if strings.HasPrefix(line, "panic: ") || strings.HasPrefix(line, "fatal error: ") || strings.Contains(line, "_test.go:") {
			return strings.TrimSpace(line)
		}
	}
	return lines[0]
}

// formatFaults writes the value of TestSeeds' flag -only.
func formatFaults(ids []safety.FaultID) string {
	if len(ids) == 0 {
		return string(safety.NoFault)
	}
	words := make([]string, len(ids))
	for i, id := range ids {
		words[i] = string(id)
	}
	return strings.Join(words, ",")
}
