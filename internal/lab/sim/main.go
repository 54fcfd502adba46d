package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"

	"github.com/strew/strew/internal/lab/safety"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := simulate(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "sim:", err)
		os.Exit(1)
	}
}

func simulate(ctx context.Context) error {
	c := campaign{out: os.Stdout}
	seeds := flag.String("seeds", "", "one seed, or a range such as 1-100")
	flag.StringVar(&c.dir, "dir", "bin/sim", "the `folder` for the binary, the evidence and the counts of paths")
	flag.IntVar(&c.parallel, "parallel", runtime.GOMAXPROCS(0), "how many seeds run at once")
	flag.IntVar(&c.runner.memoryMiB, "memory", defaultMemoryMiB, "how many `MiB` each seed may take before it fails")
	flag.BoolVar(&c.twice, "twice", false, "run each seed twice, and fail unless the digests agree")
	flag.BoolVar(&c.failFast, "failfast", false, "start no further seed once one has failed")
	flag.IntVar(&c.toShrink, "shrink", 1, "how many of the failing seeds to shrink")
	only := flag.String("only", "", "inject only these of the seed's faults, such as t0.1,d2")
	faults := flag.String("faults", "", "draw only these kinds of fault, such as kill,power-cut")
	duration := flag.Duration("duration", 0, "how long faults are injected, in virtual time (default: that of TestSeeds)")
	flag.Parse()

	var err error
	if c.first, c.last, err = parseSeeds(*seeds); err != nil {
		return err
	}
	if flag.NArg() > 0 || c.parallel < 1 || c.runner.memoryMiB < 1 {
		return errors.New("give only flags, and at least 1 for -parallel and -memory; see -help")
	}
	if *faults != "" {
		c.runner.flags = append(c.runner.flags, "-faults="+*faults)
	}
	if *duration != 0 {
		c.runner.flags = append(c.runner.flags, "-duration="+duration.String())
	}
	c.only = safety.ParseFaultIDs(*only)
	if c.dir, err = filepath.Abs(c.dir); err != nil {
		return err
	}
	if err := os.MkdirAll(c.dir, 0o755); err != nil {
		return err
	}
	if c.runner.binary, err = build(ctx, c.dir); err != nil {
		return err
	}
	return c.run(ctx)
}

// parseSeeds reads "7" or "1-100".
func parseSeeds(text string) (first, last uint64, err error) {
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	// One bit is spared, so that counting up to the last seed cannot overflow.
	first, errFirst := strconv.ParseUint(from, 10, 63)
	last, errLast := strconv.ParseUint(to, 10, 63)
	if errFirst != nil || errLast != nil || first > last {
		return 0, 0, fmt.Errorf("%q names no seeds; give one, as in make sim SEED=7, or a range, as in make sim SEEDS=1-100", text)
	}
	return first, last, nil
}
