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

// Jobs share memoryBudget. Each counts as the size of its object, within two bounds:
// minWeight keeps the number of jobs down, and maxWeight is about what streaming one
// object holds in memory.
const (
	memoryBudget = 32 << 20
	minWeight    = memoryBudget / 32
	maxWeight    = memoryBudget / 2

	// After maxUnavailable objects in a row could not be reached, the cluster is taken to
	// be down, and the run gives up.
	maxUnavailable = 100
)

// A recursiveRun is one store, get or rm with -r. It works on many objects at once, and
// goes on when one of them fails.
type recursiveRun struct {
	cmd      *cobra.Command
	ctx      context.Context // ends when going on is pointless
	stop     context.CancelCauseFunc
	verb     string // in the past tense
	progress *show.Progress
	memory   *semaphore.Weighted
	running  sync.WaitGroup

	mu          sync.Mutex
	summary     recursiveSummary
	worst       errkind.Kind
	unavailable int
}

type recursiveSummary struct {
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

func newRecursiveRun(cmd *cobra.Command, verb string, progress *show.Progress) *recursiveRun {
	r := &recursiveRun{cmd: cmd, verb: verb, progress: progress, memory: semaphore.NewWeighted(memoryBudget)}
	r.ctx, r.stop = context.WithCancelCause(cmd.Context())
	return r
}

// errGone is a job's answer for an object that was removed after it was listed.
var errGone = errors.New("it was removed meanwhile")

// start runs a job when there is room for it, and reports whether to go on. The
// job returns the bytes that it has dealt with.
func (r *recursiveRun) start(name string, size int64, job func() (int64, error)) bool {
	weight := min(max(size, minWeight), maxWeight)
	if r.memory.Acquire(r.ctx, weight) != nil {
		return false
	}
	r.running.Go(func() {
		defer r.memory.Release(weight)
		switch bytes, err := job(); {
		case errors.Is(err, errGone):
			r.skip(name, err.Error())
		case err != nil:
			r.fail(name, err)
		default:
			r.succeed(bytes)
		}
	})
	return true
}

func (r *recursiveRun) succeed(bytes int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.summary.Objects++
	r.summary.Bytes += bytes
	r.unavailable = 0
	r.progress.Caption(r.verb + " " + show.Count(r.summary.Objects, "object"))
}

func (r *recursiveRun) noteDegraded() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.summary.Degraded++
}

// skip reports a name that was left out, which does not count as a failure.
func (r *recursiveRun) skip(name, why string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.summary.Skipped++
	r.reportProblem(problem{name, "skipped", why})
}

func (r *recursiveRun) fail(name string, err error) {
	kind := errkind.Of(err)
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.ctx.Err() != nil && kind != errkind.Uncertain:
		return // the run was stopped, and finish reports why
	case kind == errkind.Denied, kind == errkind.NotFound: // these concern the whole bucket
		r.stop(err)
		return
	case kind == errkind.Unavailable:
		r.unavailable++
		if r.unavailable == maxUnavailable {
			r.stop(errkind.Unavailable.Errorf("gave up after too few nodes answered for %d objects in a row; see strew status", maxUnavailable))
		}
	}
	r.summary.Failed++
	r.worst = worse(r.worst, kind)
	r.reportProblem(problem{name, "failed", withoutName(err)})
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

func (r *recursiveRun) reportProblem(p problem) {
	fmt.Fprintf(r.progress, "%s %s: %s\n", p.State, show.Text(p.Name), show.Line(p.Problem))
	if show.WantsJSON(r.cmd) {
		r.summary.Problems = append(r.summary.Problems, p)
	}
}

// finish waits for the jobs and sums up. If the names could not all be found,
// incomplete says why.
func (r *recursiveRun) finish(incomplete error) error {
	r.running.Wait()
	r.progress.Stop()
	incomplete = cmp.Or(context.Cause(r.ctx), incomplete)
	r.stop(nil)
	s := r.summary
	if incomplete != nil && s.Objects+s.Failed+s.Skipped == 0 {
		return incomplete
	}
	s.Complete = incomplete == nil
	s.Problems = orEmpty(s.Problems)
	slices.SortStableFunc(s.Problems, func(p, q problem) int { return strings.Compare(p.Name, q.Name) })
	if s.Degraded > 0 {
		show.Warn(r.cmd.ErrOrStderr(), "%s will survive fewer failures than planned until mended; see strew status", show.Count(s.Degraded, "object"))
	}
	err := result(r.cmd, s, "%s %s (%s)%s%s", r.verb, show.Count(s.Objects, "object"), show.Bytes(s.Bytes),
		show.When(s.Skipped > 0, fmt.Sprintf(", skipped %d", s.Skipped)), show.When(s.Failed > 0, fmt.Sprintf(", failed %d", s.Failed)))
	switch {
	case incomplete != nil && s.Failed > 0:
		return worse(r.worst, errkind.Of(incomplete)).Wrap(incomplete)
	case incomplete != nil:
		return incomplete
	case s.Failed > 0:
		return r.worst.Errorf("%d of %d failed; the lines above say which, and why", s.Failed, s.Failed+s.Objects)
	}
	return err
}

// worse returns whichever of two kinds should decide the exit code. Zero stands for no
// error.
func worse(a, b errkind.Kind) errkind.Kind {
	rising := []errkind.Kind{errkind.Condition, errkind.NotFound, errkind.Invalid, errkind.Other, errkind.Denied, errkind.Unavailable, errkind.Uncertain, errkind.Damaged}
	if a == 0 || slices.Index(rising, b) > slices.Index(rising, a) {
		return b
	}
	return a
}
