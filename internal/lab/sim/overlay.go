package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// An edit replaces one place in a file of the standard library.
type edit struct {
	file     string // below GOROOT/src
	old, new string // old must occur exactly once
}

// runtimeEdits take every choice that the runtime makes inside a synctest bubble
// from one fixed stream of numbers, and keep the real clock out of the scheduler.
var runtimeEdits = []edit{
	// The keys of the hash functions.
	{"runtime/rand.go", "\tglobalRand.state.Init(*seed)\n", "\tglobalRand.state.Init([32]byte{})\n"},
	{"runtime/rand.go", "var readRandomFailed bool\n", "var readRandomFailed bool\n\n" + replayRand},
	// Package math/rand, the names of temporary files, and maps in a bubble.
	{"runtime/rand.go", "func rand() uint64 {\n", "func rand() uint64 {\n\tif getg().bubble != nil {\n\t\treturn replayRand()\n\t}\n"},
	// A map that was made outside the bubble may be ranged over inside it.
	{"runtime/rand.go", "func maps_rand() uint64 {\n", "func maps_rand() uint64 {\n\tif getg().bubble == nil {\n\t\treturn 0\n\t}\n"},
	// The order of ready select cases, and of timers that are due together.
	{"runtime/select.go", "cheaprandn(uint32(norder + 1))", "randn(uint32(norder + 1))"},
	{"runtime/time.go", "t.rand = cheaprand()", "t.rand = uint32(replayRand())"},
	// A sync.Mutex changes its order of waiters once one has waited for a real millisecond.
	{"runtime/sema.go", "func internal_sync_nanotime() int64 {\n\treturn nanotime()", "func internal_sync_nanotime() int64 {\n\treturn 1"},
	// The monitor thread preempts a goroutine that runs, or is in a system call, for long.
	{"runtime/proc.go", "func retake(now int64) uint32 {\n", "func retake(now int64) uint32 {\n\tif now != 0 {\n\t\treturn 0\n\t}\n"},
	// The count of scheduling rounds includes those of goroutines outside the bubble.
	{"runtime/proc.go", "if pp.schedtick%61 == 0 && ", "if false && "},
	// A context cancels its children in the order of a map that is keyed by their addresses,
	// and those shift whenever the runtime starts a thread. Cancel the oldest first.
	{"context/context.go", "\tchildren map[canceler]struct{} ", "\tborn int\n\tchildren map[canceler]int "},
	{"context/context.go", "make(map[canceler]struct{})", "make(map[canceler]int)"},
	{"context/context.go", "p.children[child] = struct{}{}", "p.born++\n\t\t\tp.children[child] = p.born"},
	{"context/context.go", "\tfor child := range c.children {\n", childrenByAge + "\tfor _, child := range byAge {\n"},
	// Only for speed: with no collector the heap grows all the time, and huge pages spare most page faults.
	{"runtime/mem_linux.go", "\t// Disable huge pages if the GODEBUG", "\tsysHugePageOS(v, n)\n\t// Disable huge pages if the GODEBUG"},
}

// replayRand is the stream, from the generator SplitMix64. One processor runs all
// goroutines, so it needs no lock.
const replayRand = `var replayState uint64

//go:nosplit
func replayRand() uint64 {
	replayState += 0x9e3779b97f4a7c15
	x := (replayState ^ replayState>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

`

// childrenByAge is an insertion sort, as an overlay that imports another package
// would change the standard library's dependencies.
const childrenByAge = `	var byAge []canceler
	for child, born := range c.children {
		i := len(byAge)
		byAge = append(byAge, child)
		for ; i > 0 && c.children[byAge[i-1]] > born; i-- {
			byAge[i] = byAge[i-1]
		}
		byAge[i] = child
	}
`

// writeOverlay writes edited copies of the runtime's files into dir, and returns
// the path of the file that tells `go build -overlay` of them.
func writeOverlay(goroot, dir string) (string, error) {
	sources := filepath.Join(goroot, "src")
	edited := map[string]string{}
	for _, e := range runtimeEdits {
		if _, read := edited[e.file]; !read {
			text, err := os.ReadFile(filepath.Join(sources, e.file))
			if err != nil {
				return "", err
			}
			edited[e.file] = string(text)
		}
		if n := strings.Count(edited[e.file], e.old); n != 1 {
			return "", fmt.Errorf("the runtime in %s does not fit: %s has %q %d times, not once; use Go 1.26, or adapt runtimeEdits in internal/lab/sim/overlay.go",
				goroot, e.file, strings.TrimSpace(e.old), n)
		}
		edited[e.file] = strings.Replace(edited[e.file], e.old, e.new, 1)
	}

	overlay := struct{ Replace map[string]string }{map[string]string{}}
	for file, text := range edited {
		// Without the ending .go, no tool takes the copy for a file of this module.
		copied := filepath.Join(dir, filepath.Base(file)+".edited")
		if err := os.WriteFile(copied, []byte(text), 0o600); err != nil {
			return "", err
		}
		overlay.Replace[filepath.Join(sources, file)] = copied
	}
	text, err := json.Marshal(overlay)
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, "overlay.json")
	return path, os.WriteFile(path, text, 0o600)
}
