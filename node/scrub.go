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

	scrubStep = 250 * time.Millisecond
	// scrubRetry is the rest after a failure. It is also the longest that the scrubber
	// goes without looking at the clock, as timers stand still in a suspended machine.
	scrubRetry = 10 * time.Minute
)

// scrubLoop has the store reread its data. Damage changes the store's digests, which
// is how the stewards learn of it.
func (s *server) scrubLoop(ctx context.Context) {
	ended := s.lastPassEnded()
	for pause := min(s.Sweep, s.ScrubRest); wait.Sleep(ctx, pause) == nil; {
		// An end that lies far ahead was noted by a wrong clock, and says nothing.
		if rested := s.host.Now().Sub(ended).Abs(); rested < s.ScrubRest {
			pause = min(s.ScrubRest-rested, scrubRetry)
			continue
		}
		finished, err := s.store.Scrub(ctx, max(s.ScrubRate/int64(time.Second/scrubStep), 1))
		if finished {
			ended = s.host.Now()
			err = s.store.SetMemo(scrubbedNote, codec.Encode(new(ended.UnixNano())))
		}
		switch {
		case finished || err != nil:
			pause = min(s.ScrubRest, scrubRetry)
		case s.clientActivity.recent():
			pause = 4 * scrubStep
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
	var nanoseconds int64
	note, err := s.store.Note(scrubbedNote)
	if err != nil || note == nil || codec.Decode(note, &nanoseconds) != nil || s.store.Usage().ScrubbedBytes > 0 {
		return time.Time{}
	}
	return time.Unix(0, nanoseconds)
}
