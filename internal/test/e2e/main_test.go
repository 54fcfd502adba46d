//go:build unix

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	_ "github.com/strew/strew/internal/app/cli" // so that a change to the programs ends the cached result

	"github.com/strew/strew/internal/test/tier"
)

const repository = "../../.."

// scratch holds the programs and a folder for each cluster.
var scratch string

func program(name string) string { return filepath.Join(scratch, "bin", name) }

func TestMain(m *testing.M) {
	cleanUp, err := prepare()
	code := 1
	if err == nil {
		code = m.Run()
	} else {
		fmt.Fprintln(os.Stderr, err)
	}
	cleanUp()
	os.Exit(code)
}

// The nodes of `local up` outlive everything, so a shell waits for this process
// to end, however it does, and stops those that are left.
const janitor = `read -r _
for dir in "$0"/cluster*; do "$0/bin/strew" local down --destroy --dir "$dir"; done
rm -rf "$0"`

func prepare() (cleanUp func(), err error) {
	cleanUp = func() {}
	if scratch, err = os.MkdirTemp("", "strew-e2e-"); err != nil {
		return cleanUp, err
	}
	shell := exec.Command("sh", "-c", janitor, scratch)
	shell.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	lifeline, err := shell.StdinPipe()
	if err == nil {
		err = shell.Start()
	}
	if err != nil {
		return cleanUp, err
	}
	cleanUp = func() {
		_ = lifeline.Close()
		_ = shell.Wait()
	}
	for name, source := range map[string]string{"strew": "./cmd/client", "strew-node": "./cmd/node"} {
		build := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", program(name), source)
		build.Dir = repository
		if out, err := build.CombinedOutput(); err != nil {
			return cleanUp, fmt.Errorf("build %s: %w\n%s", name, err, out)
		}
	}
	return cleanUp, nil
}

// sized returns the figure for the default run or for the long one.
func sized[T any](quick, long T) T {
	if tier.Long() {
		return long
	}
	return quick
}

// environment is ours without any setting of strew's.
func environment(extra ...string) (env []string) {
	for _, v := range os.Environ() {
		if !strings.HasPrefix(v, "STREW_") {
			env = append(env, v)
		}
	}
	return append(env, extra...)
}
