package rigtest

import (
	"os"
	"runtime"
	"runtime/debug"
	"sync"

	"github.com/strew/strew/internal/test/tier"
)

// tuneRuntime about halves the processor time of a test in virtual time, much of which
// otherwise goes into collecting garbage and waking threads. What the environment sets stays.
var tuneRuntime = sync.OnceFunc(func() {
	// A thorough run keeps all processors and collects often, for the sake of more interleavings.
	if tier.Thorough() {
		return
	}
	const gcPercent = 400
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	// go test runs a package on each processor already.
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0)/2, 1))
	}
})
