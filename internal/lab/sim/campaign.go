package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/safety"
)

// A campaign runs a range of seeds and reports on them.
type campaign struct {
	runner      runner
	first, last uint64
	only        []safety.FaultID
	dir         string
	parallel    int
	twice       bool
	failFast    bool
	toShrink    int
	out         io.Writer

	mu                          sync.Mutex
	failed                      map[uint64]run
	seeds                       int // that have been run
	passed, undecided, diverged int
	operations                  int
	faults                      map[rig.Fault]int
	resharings, recodings       int
	droppedBuckets              int
	paths                       coverage
}

// run returns an error unless every seed passed.
func (c *campaign) run(ctx context.Context) error {
	c.failed = map[uint64]run{}
	c.faults = map[rig.Fault]int{}
	c.paths = coverage{}
	workers, workCtx := errgroup.WithContext(ctx)
	workers.SetLimit(c.parallel)
	for seed := c.first; seed <= c.last && workCtx.Err() == nil && !c.givesUp(); seed++ {
		workers.Go(func() error {
			if c.givesUp() { // a seed has failed while this one waited for its turn
				return nil
			}
			return c.runSeed(workCtx, seed)
		})
	}
	if err := workers.Wait(); err != nil {
		return err
	}
	if err := c.summarize(); err != nil {
		return err
	}
	failing := slices.Sorted(maps.Keys(c.failed))
	for _, seed := range failing[:min(len(failing), max(c.toShrink, 0))] {
		if err := c.shrinkSeed(ctx, seed); err != nil {
			return err
		}
	}
	if bad := c.seeds - c.passed; bad > 0 {
		return fmt.Errorf("%d of %d seeds did not pass", bad, c.seeds)
	}
	return context.Cause(ctx)
}

func (c *campaign) givesUp() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.failFast && len(c.failed) > 0
}

func (c *campaign) runSeed(ctx context.Context, seed uint64) error {
	req := request{seed: seed, only: c.only}
	result, err := c.runner.run(ctx, req)
	if err != nil {
		return err
	}
	// A seed that is run by itself, or does not pass, is run again for its evidence.
	keep := c.first == c.last || result.failed() || len(result.Doubts) > 0
	again := result
	switch {
	case keep:
		req.evidence = filepath.Join(c.dir, fmt.Sprint("seed-", seed))
		again, err = c.runForEvidence(ctx, req)
	case c.twice:
		again, err = c.runner.run(ctx, req)
	}
	if err != nil {
		return err
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.count(seed, result, again)
	if keep {
		fmt.Fprintf(c.out, "seed %d has the digest %s; see %s\n", seed, result.Digest, req.evidence)
	}
	return nil
}

// count judges a seed by its run and the repeat of that. A seed may both fail and not
// replay. The caller holds c.mu.
func (c *campaign) count(seed uint64, result, again run) {
	c.seeds++
	c.operations += result.Operations
	for f, count := range result.Injected {
		c.faults[f] += count
	}
	c.resharings += result.Conversions.Resharings
	c.recodings += result.Conversions.Recodings
	c.droppedBuckets += result.DroppedBuckets
	c.paths.add(result.reached)
	replayed := again.Digest == result.Digest
	switch {
	case result.failed():
		c.failed[seed] = result
		fmt.Fprintf(c.out, "seed %d FAILED: %s\n", seed, result.Problems[0])
	case len(result.Doubts) > 0:
		c.undecided++
		fmt.Fprintf(c.out, "seed %d is undecided: %s\n", seed, result.Doubts[0])
	case replayed:
		c.passed++
	}
	if !replayed {
		c.diverged++
		fmt.Fprintf(c.out, "seed %d DID NOT REPLAY: its digests are %q and %q\n", seed, result.Digest, again.Digest)
	}
}

// runForEvidence runs a seed, and replaces what its evidence folder had.
func (c *campaign) runForEvidence(ctx context.Context, req request) (run, error) {
	if err := os.RemoveAll(req.evidence); err != nil {
		return run{}, err
	}
	if err := os.Mkdir(req.evidence, 0o700); err != nil {
		return run{}, err
	}
	result, err := c.runner.run(ctx, req)
	if err != nil {
		return run{}, err
	}
	return result, os.WriteFile(filepath.Join(req.evidence, "output.txt"), []byte(result.output), 0o600)
}

func (c *campaign) summarize() error {
	var kinds []string
	for _, f := range slices.Sorted(maps.Keys(c.faults)) {
		kinds = append(kinds, fmt.Sprintf("%s %d", f, c.faults[f]))
	}
	fmt.Fprintf(c.out, "%d passed, %d failed, %d undecided, %d did not replay\n", c.passed, len(c.failed), c.undecided, c.diverged)
	fmt.Fprintf(c.out, "operations: %d\nfaults: %s\n", c.operations, strings.Join(kinds, ", "))
	fmt.Fprintf(c.out, "resharings: %d, of which %d with a recoding\nextreme buckets dropped: %d\n", c.resharings, c.recodings, c.droppedBuckets)
	if len(c.paths) == 0 {
		return nil
	}
	var table bytes.Buffer
	if err := c.paths.write(&table); err != nil {
		return err
	}
	path := filepath.Join(c.dir, "paths.tsv")
	fmt.Fprintf(c.out, "paths: %d of the protocols' %d blocks were reached; see %s\n", c.paths.reachedBy(1), len(c.paths), path)
	return os.WriteFile(path, table.Bytes(), 0o600)
}

// shrinkSeed finds the fewest of a failing seed's faults with which it still fails.
func (c *campaign) shrinkSeed(ctx context.Context, seed uint64) error {
	all := c.failed[seed].Faults
	fmt.Fprintf(c.out, "shrinking seed %d from %d faults\n", seed, len(all))
	fails := func(faults []safety.ScheduledFault) (bool, error) {
		result, err := c.runner.run(ctx, request{seed: seed, only: idsOf(faults)})
		return result.failed(), err
	}
	if reproduced, err := fails(all); err != nil || !reproduced {
		fmt.Fprintf(c.out, "seed %d does not fail with the faults that it reported, so it cannot be shrunk\n", seed)
		return err
	}
	fewest, err := shrink(all, fails)
	if err != nil {
		return err
	}
	req := request{seed: seed, only: idsOf(fewest), evidence: filepath.Join(c.dir, fmt.Sprint("seed-", seed, "-shrunk"))}
	result, err := c.runForEvidence(ctx, req)
	if err != nil {
		return err
	}
	fmt.Fprintf(c.out, "seed %d needs %d of them: %s\n", seed, len(fewest), strings.Join(result.Problems[:min(1, len(result.Problems))], ""))
	for _, f := range fewest {
		fmt.Fprintf(c.out, "  %-6s %s\n", f.ID, f.Fault)
	}
	flags := append([]string{"-only=" + formatFaults(req.only)}, c.runner.flags...)
	fmt.Fprintf(c.out, "see %s, or replay it with: make sim SEED=%d SIM='%s'\n", req.evidence, seed, strings.Join(flags, " "))
	return nil
}

// idsOf never returns nil, which in a request would stand for all faults.
func idsOf(faults []safety.ScheduledFault) []safety.FaultID {
	ids := make([]safety.FaultID, len(faults))
	for i, f := range faults {
		ids[i] = f.ID
	}
	return ids
}
