package main

import (
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/test/must"
)

const greedyMiB = 1024

var hoard [][]byte

// TestGreedySeed stands in for TestSeeds, in a process that a runner has started.
func TestGreedySeed(t *testing.T) {
	if os.Getenv("GREEDY") == "" {
		t.Skip("it is part of another test")
	}
	must.Succeed(t, os.Mkdir("cluster", 0o700))
	must.Succeed(t, os.WriteFile("cluster/nodes.log", []byte("so far"), 0o600))
	for range greedyMiB / 16 {
		hoard = append(hoard, make([]byte, 16<<20))
	}
}

func TestASeedThatTakesTooMuchMemoryFailsAndKeepsItsLogs(t *testing.T) {
	if raceDetector() {
		t.Skip("the race detector's own memory counts toward the limit")
	}
	binary, evidence := filepath.Join(t.TempDir(), "seed"), t.TempDir()
	script := "#!/bin/sh\nGREEDY=1 exec '" + must.Have(os.Executable()) + "' -test.run=TestGreedySeed\n"
	must.Succeed(t, os.WriteFile(binary, []byte(script), 0o700))

	result, err := runner{binary: binary, memoryMiB: greedyMiB / 2}.run(t.Context(), request{seed: 1, evidence: evidence})
	if err != nil || !result.failed() || !strings.Contains(result.Problems[0], "ran out of memory") {
		t.Fatalf("the run ended with %q, %v", result.Problems, err)
	}
	if logs, err := os.ReadFile(filepath.Join(evidence, "nodes.log")); string(logs) != "so far" {
		t.Errorf("its log is %q, %v", logs, err)
	}
}

func raceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
