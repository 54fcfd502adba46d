package node

import (
	"context"
	"time"

	"github.com/strew/strew/internal/base/codec"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/server/disk"
)

const (
	// scrubbedNote has the Unix nanoseconds at which the last pass ended.
	scrubbedNote disk.NoteKey = "scrubbed"

	// scrubStep is the pause between two reads of a pass. Each reads that much time's
	// share of Config.ScrubRate.
	scrubStep = 250 * time.Millisecond
	// busyScrubStep takes its place while clients are being served, for a quarter of the rate.
	busyScrubStep = 4 * scrubStep
	// maxScrubPause is the pause after a failure. It is also the longest that the scrubber
	// goes without looking at the clock, as timers stand still in a suspended machine.
	maxScrubPause = 10 * time.Minute
)

// scrubLoop has the store reread its data, with a pause of Config.ScrubRest between passes.
// Damage changes the store's digests, which is how the stewards learn of it.
func (s *server) scrubLoop(ctx context.Context) {
	const stepsPerSecond = int64(time.Second / scrubStep)
	bytesPerStep := max(s.ScrubRate/stepsPerSecond, 1)
	lastPassEnded := s.lastPassEnded()
	pause := min(s.Sweep, s.ScrubRest)
	for wait.Sleep(ctx, pause) == nil {
		// An end that lies far in the future was noted by a wrong clock, and must not put
		// off the next pass until then.
		sinceLastPass := s.host.Now().Sub(lastPassEnded).Abs()
		if sinceLastPass < s.ScrubRest {
			pause = min(s.ScrubRest-sinceLastPass, maxScrubPause)
			continue
		}
		finished, err := s.store.Scrub(ctx, bytesPerStep)
		if finished {
			lastPassEnded = s.host.Now()
			err = s.store.SetLocalNote(scrubbedNote, codec.Encode(new(lastPassEnded.UnixNano())))
		}
		switch {
		case finished || err != nil:
			pause = min(s.ScrubRest, maxScrubPause)
		case s.clientActivity.recent():
			pause = busyScrubStep
		default:
			pause = scrubStep
		}
		if err != nil && ctx.Err() == nil {
			s.Log.Warn("scrubbing failed", "error", err)
		}
	}
}

// lastPassEnded returns the zero time if that is not known, or a pass is under way.
func (s *server) lastPassEnded() time.Time {
	note, err := s.store.Note(scrubbedNote)
	if err != nil || note == nil {
		return time.Time{}
	}
	var nanoseconds int64
	if err := codec.Decode(note, &nanoseconds); err != nil {
		return time.Time{}
	}
	passUnderWay := s.store.Usage().ScrubbedBytes > 0
	if passUnderWay {
		return time.Time{}
	}
	return time.Unix(0, nanoseconds)
}
