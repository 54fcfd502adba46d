package docker

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/plan"
)

const (
	composeName = "docker-compose.yml"
	module      = "module github.com/strew/strew\n"
	commandTime = 5 * time.Minute
)

// tools are what a cluster is made with.
type tools struct {
	file    string   // docker-compose.yml
	compose []string // the command, in either of its versions
	image   string
}

// Check returns an error unless this machine can start a cluster: it takes
// Docker, Compose, strew's checkout and its image. It starts nothing.
func Check(ctx context.Context) error {
	_, err := findTools(ctx)
	return err
}

func findTools(ctx context.Context) (t tools, err error) {
	fail := func(format string, args ...any) (tools, error) {
		return tools{}, cmp.Or(context.Cause(ctx), errkind.Invalid.Errorf(format, args...))
	}
	if _, err := exec.LookPath("docker"); err != nil {
		return fail("there is no docker command; install Docker, or use --on processes")
	}
	if _, err := docker(ctx, "version"); err != nil {
		return fail("Docker does not answer (%w); start it, or use --on processes", err)
	}
	t.compose = []string{"docker", "compose"}
	if _, err := docker(ctx, "compose", "version"); err != nil {
		if _, err := exec.LookPath("docker-compose"); err != nil {
			return fail("Docker has no Compose; install it, or use --on processes")
		}
		t.compose = []string{"docker-compose"}
	}
	if t.file = findComposeFile(); t.file == "" {
		return fail("a cluster on docker is strew's %s, which is not in this folder or above it; run this in strew's checkout", composeName)
	}
	t.image = cmp.Or(os.Getenv("STREW_IMAGE"), "strew")
	if _, err := docker(ctx, "image", "inspect", "--", t.image); err != nil {
		return fail("Docker has no image %q; build it with make image, or name another in STREW_IMAGE", t.image)
	}
	return t, nil
}

// findComposeFile looks above the working directory and above the executable. It
// passes over the Compose files of other projects.
func findComposeFile() string {
	wd, _ := os.Getwd()
	executable, _ := os.Executable()
	for _, dir := range []string{wd, filepath.Dir(executable)} {
		for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
			mod, _ := os.ReadFile(filepath.Join(dir, "go.mod"))
			file := filepath.Join(dir, composeName)
			if _, err := os.Stat(file); err == nil && bytes.HasPrefix(mod, []byte(module)) {
				return file
			}
		}
	}
	return ""
}

// run returns a command's output. Once begun, the command is shielded from the
// context and from Ctrl-C: Docker would finish its work anyway, and could then
// make a container after the last one had been removed.
func run(ctx context.Context, env []string, words ...string) (string, error) {
	if ctx.Err() != nil {
		return "", context.Cause(ctx)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), commandTime)
	defer cancel()
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	cmd.Env, cmd.SysProcAttr = env, &syscall.SysProcAttr{Setpgid: true}
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && len(bytes.TrimSpace(exit.Stderr)) > 0 {
		said := bytes.TrimSpace(exit.Stderr)
		err = errors.New(string(said[max(len(said)-500, 0):]))
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", words[0], err)
	}
	return strings.TrimSpace(string(out)), nil
}

func docker(ctx context.Context, args ...string) (string, error) {
	return run(ctx, nil, append([]string{"docker"}, args...)...)
}

// environment is the process's, with the Compose file's variables set by the spec alone.
func environment(spec rig.Spec, image string) []string {
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "STREW_") || strings.HasPrefix(v, "COMPOSE_") })
	var nodes []string
	for i := range spec.Nodes {
		node := fmt.Sprintf("%s=%[1]s:%s", rig.NodeName(i), port)
		if zone := spec.Zone(i); zone != "" {
			node += ",zone=" + string(zone)
		}
		nodes = append(nodes, node)
	}
	env = append(env, "STREW_IMAGE="+image, "STREW_NODES="+strings.Join(nodes, " "), "STREW_PLAN="+strings.Join(planFlags(spec.Goal), " "), "COMPOSE_HTTP_TIMEOUT=300")
	u := spec.Upkeep
	for name, d := range map[string]time.Duration{"AWAY": u.Away, "GRACE": u.Grace, "LEASE": u.Lease, "SWEEP": u.Sweep, "SCRUB_REST": u.ScrubRest} {
		if d != 0 {
			env = append(env, fmt.Sprintf("STREW_NODE_%s=%s", name, d))
		}
	}
	return env
}

// planFlags returns the flags that ask for a goal. Each is named as its JSON field.
func planFlags(goal plan.Goal) (flags []string) {
	var fields map[string]json.RawMessage
	encoded, _ := json.Marshal(goal) // a valid goal has no NaN
	_ = json.Unmarshal(encoded, &fields)
	for name, value := range fields {
		text, err := strconv.Unquote(string(value))
		if err != nil {
			text = string(value)
		}
		flags = append(flags, "--"+strings.ReplaceAll(name, "_", "-")+"="+strings.Join(strings.Fields(text), ""))
	}
	slices.Sort(flags)
	return flags
}

// override is a second Compose file. Docker must not start a node that has died,
// and its health checks would only take the machine's time.
func override(nodes int) []byte {
	file := []byte("services:\n")
	for i := range nodes {
		file = fmt.Appendf(file, "  %s: {restart: \"no\", healthcheck: {interval: 1000h}}\n", rig.NodeName(i))
	}
	return file
}
