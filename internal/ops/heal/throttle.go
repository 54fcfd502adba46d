package heal

import (
	"context"
	"time"

	"github.com/strew/strew/internal/base/wait"
)

// A steward gives way to its node's clients by pausing after each page of a survey and
// after each repair. It does not pause for an object that survives no further failure.
const (
	// maxPause bounds any one pause.
	maxPause = 5 * time.Second
	// pagePausePerNode is the pause after a page, in page times for each node. Every node
	// may have a steward at work, and each survey reads from all nodes. This keeps the
	// load of them all below that of one survey at full speed.
	pagePausePerNode = 2
	// maxSurveyPauseIntervals bounds all pauses of one survey, in sweep intervals. Other
	// trouble in the bucket goes unseen until the survey ends, and new names may come
	// faster than a slowed survey reads them.
	maxSurveyPauseIntervals = 12
)

// pauseSurvey waits after a page, if the node is serving clients.
func (s *sweep) pauseSurvey(ctx context.Context, pageTime time.Duration, nodes int) {
	allowance := maxSurveyPauseIntervals*s.Interval - s.surveyPauses
	if allowance <= 0 || !s.Busy() {
		return
	}
	wanted := pageTime * time.Duration(pagePausePerNode*nodes)
	s.surveyPauses += pause(ctx, min(wanted, allowance))
}

// throttled returns work that, while there are clients, pauses for as long as it took.
func throttled(ctx context.Context, busy func() bool, work func(context.Context, *Finding)) func(*Finding) {
	return func(f *Finding) {
		began := time.Now()
		urgent := isUrgent(f)
		work(ctx, f)
		if !urgent && busy() {
			pause(ctx, time.Since(began))
		}
	}
}

// pause waits for d or maxPause, whichever is shorter, and returns that.
func pause(ctx context.Context, d time.Duration) time.Duration {
	d = min(d, maxPause)
	_ = wait.Sleep(ctx, d) // the next step sees that the context has ended
	return d
}
