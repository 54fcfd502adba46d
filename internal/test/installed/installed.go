package installed

import (
	"os"
	"os/exec"
	"testing"
)

// Program returns a program's path. Without it the test is skipped, or fails
// under STREW_REQUIRE_TOOLS=1.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil && os.Getenv("STREW_REQUIRE_TOOLS") == "1" {
		t.Fatal(err)
	} else if err != nil {
		t.Skipf("it needs %s", name)
	}
	return path
}
