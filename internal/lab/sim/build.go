package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	module = "github.com/strew/strew"
	// experiment is the package whose TestSeeds runs a seed.
	experiment = module + "/internal/lab/safety"
)

// build compiles the experiment's test binary on the edited runtime, and returns its path.
func build(ctx context.Context, dir string) (string, error) {
	goroot, err := goCommand(ctx, "env", "GOROOT")
	if err != nil {
		return "", err
	}
	moduleCache, err := goCommand(ctx, "env", "GOMODCACHE")
	if err != nil {
		return "", err
	}
	if strings.HasPrefix(goroot, moduleCache+string(filepath.Separator)) {
		return "", fmt.Errorf("the go command has downloaded its toolchain to %s, where it allows no overlay; install that version of Go, or copy the folder elsewhere and put its bin on the PATH", goroot)
	}
	overlay, err := writeOverlay(goroot, dir)
	if err != nil {
		return "", err
	}
	binary := filepath.Join(dir, "safety.test")
	_, err = goCommand(ctx, "test", "-c", "-vet=off", "-overlay", overlay, "-coverpkg", strings.Join(protocolPackages, ","), "-o", binary, experiment)
	return binary, err
}

func goCommand(ctx context.Context, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w", args[0], err)
	}
	return strings.TrimSpace(string(out)), nil
}
