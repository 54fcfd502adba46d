package tier

import (
	"os"
	"testing"
)

// Long reports whether this is a long run.
func Long() bool { return os.Getenv("STREW_LONG") == "1" }

// Thorough reports whether this is a thorough or a long run.
func Thorough() bool { return Long() || os.Getenv("STREW_THOROUGH") == "1" }

// OnlyLong skips the test unless this is a long run.
func OnlyLong(t testing.TB) {
	t.Helper()
	if !Long() {
		t.Skip("a long test; set STREW_LONG=1")
	}
}

// OnlyThorough skips the test in a default run.
func OnlyThorough(t testing.TB) {
	t.Helper()
	if !Thorough() {
		t.Skip("a slow test; set STREW_THOROUGH=1")
	}
}
