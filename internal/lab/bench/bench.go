package bench

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/base/errkind"
)

// A Target is something that keeps objects.
type Target interface {
	Store(ctx context.Context, name string, data *io.SectionReader) error
	Get(ctx context.Context, name string, w io.Writer) error
	Remove(ctx context.Context, name string) error
}

// A Stage is a point in a target's turn.
type Stage int

// The stages: before each of the two phases, and after them.
const (
	Stores Stage = iota
	Gets
	Done
)

// A Staged target is told of each stage, outside the timing.
type Staged interface {
	Stage(context.Context, Stage) error
}

// A Workload is one run's work: stores of fresh names, and then gets of them.
type Workload struct {
	Size        int64
	Concurrency int
	Duration    time.Duration // of each of the two phases
	MaxBytes    int64         // stored in one run, after which that phase ends early
}

// Figures are those of one phase.
type Figures struct {
	BytesPerSecond      float64 `json:"bytes_per_second"`
	OperationsPerSecond float64 `json:"operations_per_second"`
	P50                 float64 `json:"p50_ms"`
	P99                 float64 `json:"p99_ms"`
}

// A Result is one target's figures, each the median of the runs.
type Result struct {
	Store Figures `json:"store"`
	Get   Figures `json:"get"`
}

// A Bench remembers what it has stored, so that it can remove it.
type Bench struct {
	Workload
	Targets []Target

	pattern pattern
	stored  []int64 // by target: the names 0 to this − 1 may exist
}

// Run gives each target the workload, runs times in turn, and tells starting of each turn.
func (b *Bench) Run(ctx context.Context, runs int, starting func(run, target int)) ([]Result, error) {
	b.pattern, b.stored = newPattern(), make([]int64, len(b.Targets))
	stores, gets := make([][]Figures, len(b.Targets)), make([][]Figures, len(b.Targets))
	for run := range runs {
		for i := range b.Targets {
			starting(run, i)
			result, err := b.runTarget(ctx, i)
			if err != nil {
				return nil, err
			}
			stores[i], gets[i] = append(stores[i], result.Store), append(gets[i], result.Get)
		}
	}
	results := make([]Result, len(b.Targets))
	for i := range results {
		results[i] = Result{Store: medians(stores[i]), Get: medians(gets[i])}
	}
	return results, nil
}

func name(i int64) string { return fmt.Sprintf("bench/%016x", uint64(i)*0x9e3779b97f4a7c15) } // in no order

func (b *Bench) runTarget(ctx context.Context, i int) (r Result, err error) {
	target, first := b.Targets[i], b.stored[i]
	maxObjects := max(b.MaxBytes/max(b.Size, 1), int64(b.Concurrency))
	stage := func(stage Stage) error {
		if staged, ok := target.(Staged); ok {
			return staged.Stage(ctx, stage)
		}
		return nil
	}
	if err := stage(Stores); err != nil {
		return r, err
	}
	var count int64
	r.Store, count, err = b.phase(ctx, maxObjects, func(ctx context.Context, n int64) error {
		return target.Store(ctx, name(first+n), b.pattern.object(first+n, b.Size))
	})
	if b.stored[i] += count; err != nil {
		return r, err
	}

	if err := stage(Gets); err != nil {
		return r, err
	}
	r.Get, _, err = b.phase(ctx, 1<<62, func(ctx context.Context, n int64) error {
		// The oldest are read too, so that a large bucket is not flattered.
		return b.getAndCompare(ctx, target, int64(uint64(n)*2654435761%uint64(first+count)))
	})
	if err != nil {
		return r, err
	}
	return r, stage(Done)
}

// getAndCompare gets the n-th object, and fails unless it has the bytes that were stored.
func (b *Bench) getAndCompare(ctx context.Context, target Target, n int64) error {
	check := &comparer{want: b.pattern, at: b.pattern.start(n), left: b.Size}
	if err := target.Get(ctx, name(n), check); err != nil {
		return err
	}
	if check.differs || check.left != 0 {
		return errkind.Damaged.Errorf("%s came back changed", name(n))
	}
	return nil
}

// phase runs operations 0, 1, ... until the time is up, and returns how many it began.
func (b *Bench) phase(ctx context.Context, maxObjects int64, operation func(context.Context, int64) error) (Figures, int64, error) {
	var next atomic.Int64
	took := make([][]time.Duration, b.Concurrency)
	clients, ctx := errgroup.WithContext(ctx)
	began := time.Now()
	for client := range b.Concurrency {
		clients.Go(func() error {
			for now := began; now.Sub(began) < b.Duration; {
				n := next.Add(1) - 1
				if n >= maxObjects {
					break
				}
				started := time.Now()
				if err := operation(ctx, n); err != nil {
					return err
				}
				now = time.Now()
				took[client] = append(took[client], now.Sub(started))
			}
			return nil
		})
	}
	if err := clients.Wait(); err != nil {
		return Figures{}, min(next.Load(), maxObjects), err
	}
	seconds, all := time.Since(began).Seconds(), slices.Concat(took...)
	slices.Sort(all)
	percentile := func(p int) float64 { return all[(len(all)*p+99)/100-1].Seconds() * 1000 }
	rate := float64(len(all)) / seconds
	return Figures{rate * float64(b.Size), rate, percentile(50), percentile(99)}, int64(len(all)), nil
}

// Clean removes what Run stored on one target.
func (b *Bench) Clean(ctx context.Context, target int) error {
	if b.stored == nil {
		return nil
	}
	removals, ctx := errgroup.WithContext(ctx)
	removals.SetLimit(32)
	for n := int64(0); n < b.stored[target] && ctx.Err() == nil; n++ {
		removals.Go(func() error { return b.Targets[target].Remove(ctx, name(n)) })
	}
	return removals.Wait()
}

func medians(runs []Figures) Figures {
	median := func(of func(Figures) float64) float64 {
		values := make([]float64, len(runs))
		for i, f := range runs {
			values[i] = of(f)
		}
		slices.Sort(values)
		return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
	}
	return Figures{
		median(func(f Figures) float64 { return f.BytesPerSecond }),
		median(func(f Figures) float64 { return f.OperationsPerSecond }),
		median(func(f Figures) float64 { return f.P50 }),
		median(func(f Figures) float64 { return f.P99 }),
	}
}

// A pattern is random bytes that repeat without end. Each object is a stretch of
// it from a place of its own, so any size can be made and checked in little memory.
type pattern []byte

func newPattern() pattern {
	p := make(pattern, 8<<20+9) // no multiple of a chunk, so that misplaced chunks show
	rand.Read(p)                // it never fails
	return p
}

func (p pattern) start(object int64) int64 { return object * 4099 % int64(len(p)) }

func (p pattern) object(n, size int64) *io.SectionReader {
	return io.NewSectionReader(p, p.start(n), size)
}

func (p pattern) ReadAt(b []byte, offset int64) (n int, _ error) {
	for n < len(b) {
		n += copy(b[n:], p[(offset+int64(n))%int64(len(p)):])
	}
	return n, nil
}

// A comparer checks the bytes that are written to it.
type comparer struct {
	want     pattern
	at, left int64
	differs  bool
}

func (c *comparer) Write(b []byte) (int, error) {
	for rest := b; len(rest) > 0; {
		want := c.want[c.at%int64(len(c.want)):]
		n := min(len(rest), len(want))
		c.differs = c.differs || !bytes.Equal(rest[:n], want[:n])
		rest, c.at, c.left = rest[n:], c.at+int64(n), c.left-int64(n)
	}
	return len(b), nil
}
