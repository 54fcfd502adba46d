package safety

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/safety/history"
)

// An Event is one fault as it happened.
type Event struct {
	Fault rig.Fault     `json:"fault"`
	What  string        `json:"what"`
	Start time.Duration `json:"start_ns"`
	End   time.Duration `json:"end_ns"`
}

// begin notes a fault, which lasts until end is called.
func (r *run) begin(f rig.Fault, what string) (end func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	i := len(r.events)
	r.events = append(r.events, Event{Fault: f, What: what, Start: r.now()})
	if r.Begun != nil {
		r.Begun(r.events[i])
	}
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.events[i].End = r.now()
	}
}

// A Result is what a run did and found. It has passed if it has neither problems nor doubts.
type Result struct {
	Options    Options
	Began      time.Time
	Scheduled  []ScheduledFault
	Events     []Event
	Operations []history.Operation
	history.Judgement
	Lost        []string // names whose acknowledged state is gone
	Healed      bool
	Conversions Conversions // zero where the rig does not show messages
	// DroppedBuckets is 1 if the extreme client's bucket held up a move or a refill, and was dropped.
	DroppedBuckets int

	Problems []string // broken promises
	Doubts   []string // why the run may prove nothing
}

// judge checks the history. Its doubts are of the time that the clients worked, so
// a fault of a later phase does not count toward them.
func (r *run) judge(ctx context.Context, healed bool, unreadable []string) *Result {
	ctx, cancel := context.WithTimeout(ctx, r.CheckTime)
	defer cancel()
	result := &Result{Options: r.Options, Began: r.began, Events: r.events, Operations: r.recorder.Operations(), Healed: healed}
	result.Judgement = history.Check(ctx, result.Operations)
	result.Lost = slices.Compact(slices.Sorted(slices.Values(slices.Concat(unreadable, result.Reverted))))
	for _, name := range result.Illegal {
		result.Problems = append(result.Problems, fmt.Sprintf("the history of %q is not linearizable", name))
	}
	result.Doubts = result.doubts()
	return result
}

// conclude completes a result with all that the run has noted.
func (r *run) conclude(result *Result) *Result {
	result.Scheduled = r.scheduled
	result.Events = r.events
	if r.traffic != nil {
		result.Conversions = r.traffic.attempts.conversions()
	}
	result.DroppedBuckets = r.droppedBuckets()
	result.Problems = append(result.Problems, r.problems...)
	return result
}

// doubts keeps a cluster that does nothing from passing for a safe one.
func (r *Result) doubts() (doubts []string) {
	if len(r.Undecided) > 0 {
		doubts = append(doubts, fmt.Sprintf("the checker ran out of time on %d names", len(r.Undecided)))
	}
	if a := countAnswers(r.Operations); !a.enough() {
		doubts = append(doubts, fmt.Sprintf("only %d of %d operations were answered, with %d stores and %d gets of an object", a.answered, a.tried, a.stores, a.gets))
	}
	if len(r.Events) == 0 {
		doubts = append(doubts, "no fault was brought")
	}
	return doubts
}

// answers counts the operations before the final ones.
type answers struct {
	tried, answered int
	stores, gets    int // that were done
}

func countAnswers(ops []history.Operation) (a answers) {
	for _, op := range ops {
		if op.Final {
			continue
		}
		a.tried++
		if op.Outcome.Answered() {
			a.answered++
		}
		if op.Outcome == history.Done && op.Kind == history.Store {
			a.stores++
		} else if op.Outcome == history.Done && op.Kind == history.Get {
			a.gets++
		}
	}
	return a
}

// enough reports whether so many answers prove something.
func (a answers) enough() bool {
	const minOfEach, minShare = 3, 0.1
	return min(a.stores, a.gets) >= minOfEach && float64(a.answered) >= minShare*float64(a.tried)
}

// Keep writes the schedule, the history and the cluster's logs into dir, with
// porcupine's picture of the first few names that are not linearizable.
func (r *Result) Keep(ctx context.Context, c rig.Live, dir string) error {
	const maxPictures = 3
	errs := []error{
		writeFile(dir, "schedule.txt", r.writeSchedule),
		writeFile(dir, "history.jsonl", func(w io.Writer) (err error) {
			for i := 0; i < len(r.Operations) && err == nil; i++ {
				err = json.NewEncoder(w).Encode(&r.Operations[i])
			}
			return err
		}),
		c.SaveLogs(ctx, dir),
	}
	for _, name := range r.Illegal[:min(len(r.Illegal), maxPictures)] {
		errs = append(errs, writeFile(dir, "name-"+strings.ReplaceAll(name, "/", "")+".html", func(w io.Writer) error {
			return history.Draw(ctx, w, r.Operations, name)
		}))
	}
	return errors.Join(errs...)
}

func (r *Result) writeSchedule(w io.Writer) error {
	var text strings.Builder
	fmt.Fprintf(&text, "%+v\nbegan at %s\nscheduled: %v\n\n", r.Options, r.Began.Format(time.RFC3339Nano), r.Scheduled)
	for _, e := range r.Events {
		fmt.Fprintf(&text, "%8.3f %8.3f  %-11s %s\n", e.Start.Seconds(), e.End.Seconds(), e.Fault, e.What)
	}
	fmt.Fprintf(&text, "\n%s\n", strings.Join(slices.Concat(r.Problems, r.Doubts), "\n"))
	_, err := io.WriteString(w, text.String())
	return err
}

func writeFile(dir, name string, write func(io.Writer) error) error {
	f, err := os.OpenFile(filepath.Join(dir, name), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(write(f), f.Close())
}
