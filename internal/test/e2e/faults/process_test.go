//go:build unix

package faults

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/app/cli"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
)

// With one of these as its first argument, the test binary is strew.
const (
	asNobody = "strew-as-nobody" // root can read any file
	measured = "strew-measured"  // its last line is the memory that it took from the system
)

const nobody = 65534

func runStrewIfAsked() {
	if len(os.Args) < 2 || os.Args[1] != asNobody && os.Args[1] != measured {
		return
	}
	mode := os.Args[1]
	if mode == asNobody && os.Geteuid() == 0 {
		if err := errors.Join(syscall.Setgid(nobody), syscall.Setuid(nobody)); err != nil {
			panic(err)
		}
	}
	code := cli.Run(context.Background(), os.Args[2:], os.Stdin, os.Stdout, os.Stderr)
	if mode == measured {
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		fmt.Fprintln(os.Stderr, memory.Sys)
	}
	os.Exit(code)
}

// spawn runs strew as a process in a folder. It must end with this exit code.
func spawn(t *testing.T, mode, folder string, code int, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, errs bytes.Buffer
	cmd := exec.CommandContext(t.Context(), must.Have(os.Executable()), append([]string{mode}, args...)...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = folder, &out, &errs
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != code {
		t.Fatalf("strew %q: %v, want exit %d:\n%s%s", args, err, code, &out, &errs)
	}
	return out.String(), errs.String()
}

func TestStoringAFolderNamesWhatItCannotRead(t *testing.T) {
	t.Parallel()
	s, home := launch(t, 1), t.TempDir()
	in := func(path string) string { return filepath.Join(home, path) }
	for _, path := range []string{"tree/a", "tree/locked", "tree/shut/inner", "tree/unsearchable/inner", "tree/z"} {
		must.Succeed(t, os.MkdirAll(filepath.Dir(in(path)), 0o700))
		must.Succeed(t, os.WriteFile(in(path), []byte(path), 0o600))
	}
	must.Succeed(t, syscall.Mkfifo(in("tree/pipe"), 0o600))
	must.Succeed(t, os.WriteFile(in("client.json"), must.Have(os.ReadFile(s.ConfigFile())), 0o600))
	if os.Geteuid() == 0 {
		must.Succeed(t, filepath.WalkDir(home, func(path string, _ fs.DirEntry, err error) error {
			return errors.Join(err, os.Lchown(path, nobody, nobody))
		}))
	}
	for path, mode := range map[string]fs.FileMode{"tree/locked": 0, "tree/shut": 0, "tree/unsearchable": 0o400} {
		must.Succeed(t, os.Chmod(in(path), mode))
		t.Cleanup(func() { must.Succeed(t, os.Chmod(in(path), 0o700)) })
	}
	s.put("default", "tree/locked", 10) // which the failure must leave as it is

	stdout, stderr := spawn(t, asNobody, home, 1, "store", "-r", "tree", "--config", "client.json")
	contains(t, stdout, "stored 2 objects (12 B), skipped 1, failed 3")
	for _, line := range []string{
		"failed tree/locked: cannot read it: permission denied\n",
		"failed tree/shut: cannot read the folder: permission denied\n",
		"failed tree/unsearchable/inner: cannot read it: permission denied\n",
		"skipped tree/pipe: it is a FIFO\n",
		"strew: 3 of 5 failed",
	} {
		contains(t, stderr, line)
	}
	s.want[address{"default", "tree/a"}], s.want[address{"default", "tree/z"}] = []byte("tree/a"), []byte("tree/z")
	s.expectAll()

	_, stderr = spawn(t, asNobody, home, 2, "store", "tree/locked", "--config", "client.json")
	contains(t, stderr, `cannot read "tree/locked": permission denied`)
}

func TestRecoverHoldsLittleOfALargeObject(t *testing.T) {
	const maxHeld = 128 << 20
	size := int64(256 << 20)
	if tier.Long() {
		size = 2 << 30
	}
	s, sent := launch(t, 3), sha256.New()
	stored := must.Have(s.client.Bucket("default").Store(t.Context(), "large", io.TeeReader(io.LimitReader(s.random, size), sent), client.StoreOptions{}))
	if len(stored.Lacking) > 0 {
		s.awaitHealth()
	}
	must.Succeed(t, s.Kill(t.Context(), s.nodes...))

	t.Setenv("GOMAXPROCS", "2") // each processor keeps buffers of its own
	home := t.TempDir()
	_, stderr := spawn(t, measured, home, 0, "recover", s.DataDir("node1"), s.DataDir("node2"), s.DataDir("node3"), "--to", "out")
	words := strings.Fields(stderr)
	held := must.Have(strconv.Atoi(words[len(words)-1]))
	if t.Logf("%d MiB for an object of %d MiB", held>>20, size>>20); held > maxHeld {
		t.Error("that is too much")
	}
	got, file := sha256.New(), must.Have(os.Open(filepath.Join(home, "out", "default", "large")))
	must.Have(io.Copy(got, file))
	if must.Succeed(t, file.Close()); !bytes.Equal(got.Sum(nil), sent.Sum(nil)) {
		t.Error("the object came back changed")
	}
}
