package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/spf13/cobra"
	"golang.org/x/sync/semaphore"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
)

// A batch's memory is bounded by weighing each object at its size, but at no less
// than its share of the budget and no more than what a stream keeps in flight.
const (
	batchBudget = 32 << 20
	minWeight   = batchBudget / 32
	maxWeight   = batchBudget / 2

	// maxUnavailable failures in a row say that the cluster is down, and not just some objects.
	maxUnavailable = 100
)

// A batch is the work of -r: many objects at once, going on past single failures.
type batch struct {
	cmd      *cobra.Command
	ctx      context.Context // ends when going on is pointless
	stop     context.CancelCauseFunc
	verb     string // in the past tense
	progress *show.Progress
	room     *semaphore.Weighted
	running  sync.WaitGroup

	mu          sync.Mutex
	summary     batchSummary
	worst       errkind.Kind
	unavailable int
}

type batchSummary struct {
	Objects  int       `json:"objects"`
	Bytes    int64     `json:"bytes"`
	Degraded int       `json:"degraded,omitzero"`
	Skipped  int       `json:"skipped"`
	Failed   int       `json:"failed"`
	Problems []problem `json:"problems"` // kept under --json only
	Complete bool      `json:"complete"` // every name was tried
}

// A problem is what is wrong with one name.
type problem struct {
	Name    string `json:"name"`
	State   string `json:"state"`
	Problem string `json:"problem"`
}

func newBatch(cmd *cobra.Command, verb string, progress *show.Progress) *batch {
	b := &batch{cmd: cmd, verb: verb, progress: progress, room: semaphore.NewWeighted(batchBudget)}
	b.ctx, b.stop = context.WithCancelCause(cmd.Context())
	return b
}

// errGone is a job's answer for an object that was removed after it was listed.
var errGone = errors.New("it was removed meanwhile")

// start runs a job when there is room for it, and reports whether to go on. The
// job returns the bytes that it has dealt with.
func (b *batch) start(name string, size int64, job func() (int64, error)) bool {
	weight := min(max(size, minWeight), maxWeight)
	if b.room.Acquire(b.ctx, weight) != nil {
		return false
	}
	b.running.Go(func() {
		defer b.room.Release(weight)
		switch bytes, err := job(); {
		case errors.Is(err, errGone):
			b.skip(name, err.Error())
		case err != nil:
			b.fail(name, err)
		default:
			b.succeed(bytes)
		}
	})
	return true
}

func (b *batch) succeed(bytes int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.summary.Objects++
	b.summary.Bytes += bytes
	b.unavailable = 0
	b.progress.Caption(b.verb + " " + show.Count(b.summary.Objects, "object"))
}

func (b *batch) noteDegraded() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.summary.Degraded++
}

// skip tells of something that was left out and is no failure.
func (b *batch) skip(name, why string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.summary.Skipped++
	b.tell(problem{name, "skipped", why})
}

func (b *batch) fail(name string, err error) {
	kind := errkind.Of(err)
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.ctx.Err() != nil && kind != errkind.Uncertain:
		return // it was cut short, and the summary says why
	case kind == errkind.Denied, kind == errkind.NotFound: // of the bucket
		b.stop(err)
		return
	case kind == errkind.Unavailable:
		if b.unavailable++; b.unavailable == maxUnavailable {
			b.stop(errkind.Unavailable.Errorf("gave up after too few nodes answered for %d objects in a row; see strew status", maxUnavailable))
		}
	}
	b.summary.Failed++
	b.worst = worse(b.worst, kind)
	b.tell(problem{name, "failed", withoutName(err)})
}

// withoutName drops the `get "name": ` with which the client begins an error.
func withoutName(err error) string {
	_, rest, _ := strings.Cut(err.Error(), " ")
	if quoted, unquotable := strconv.QuotedPrefix(rest); unquotable == nil {
		if reason, ok := strings.CutPrefix(rest[len(quoted):], ": "); ok {
			return reason
		}
	}
	return err.Error()
}

func (b *batch) tell(p problem) {
	fmt.Fprintf(b.progress, "%s %s: %s\n", p.State, show.Text(p.Name), show.Line(p.Problem))
	if show.WantsJSON(b.cmd) {
		b.summary.Problems = append(b.summary.Problems, p)
	}
}

// finish waits for the jobs and sums up. If the names could not all be found,
// incomplete says why.
func (b *batch) finish(incomplete error) error {
	b.running.Wait()
	b.progress.Stop()
	incomplete = cmp.Or(context.Cause(b.ctx), incomplete)
	b.stop(nil)
	s := b.summary
	if incomplete != nil && s.Objects+s.Failed+s.Skipped == 0 {
		return incomplete
	}
	s.Complete, s.Problems = incomplete == nil, orEmpty(s.Problems)
	slices.SortStableFunc(s.Problems, func(p, q problem) int { return strings.Compare(p.Name, q.Name) })
	if s.Degraded > 0 {
		show.Warn(b.cmd.ErrOrStderr(), "%s will survive fewer failures than planned until mended; see strew status", show.Count(s.Degraded, "object"))
	}
	err := result(b.cmd, s, "%s %s (%s)%s%s", b.verb, show.Count(s.Objects, "object"), show.Bytes(s.Bytes),
		show.When(s.Skipped > 0, fmt.Sprintf(", skipped %d", s.Skipped)), show.When(s.Failed > 0, fmt.Sprintf(", failed %d", s.Failed)))
	switch {
	case incomplete != nil && s.Failed > 0:
		return worse(b.worst, errkind.Of(incomplete)).Wrap(incomplete)
	case incomplete != nil:
		return incomplete
	case s.Failed > 0:
		return b.worst.Errorf("%d of %d failed; the lines above say which, and why", s.Failed, s.Failed+s.Objects)
	}
	return err
}

// worse returns the kind that decides the exit code of a command with both. Zero is none.
func worse(a, b errkind.Kind) errkind.Kind {
	rising := []errkind.Kind{errkind.Condition, errkind.NotFound, errkind.Invalid, errkind.Other, errkind.Denied, errkind.Unavailable, errkind.Uncertain, errkind.Damaged}
	if a == 0 || slices.Index(rising, b) > slices.Index(rising, a) {
		return b
	}
	return a
}
