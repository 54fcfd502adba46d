package heal

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/wire"
)

// A bucket may ask that no dealing grow older than a period. Digests show no ages, so every
// survey notes when a partition's next dealing is due, and the steward surveys it again then.
//
// Time is divided into slots, which are the same for all partitions. A dealing is replaced
// at the start of the slot in which it comes of age. So one survey serves many objects.

const (
	// refreshSlots is the slots in a period. It bounds the surveys of a healthy bucket, and
	// makes a refresh early by at most that share of the period.
	refreshSlots = 8
	// maxRefreshRetry bounds the wait after a refresh that failed, or that a holder held up.
	maxRefreshRetry = time.Hour
	// maxRefreshIntervals bounds the refreshing of one sweep, in sweep intervals, as other
	// trouble in the bucket goes unseen meanwhile.
	maxRefreshIntervals = 3
	// maxRefreshSeconds keeps sums of periods within a time.Duration. It is a century.
	maxRefreshSeconds = 100 * 365 * 24 * 60 * 60
)

func refreshPeriod(b *cluster.Bucket) time.Duration {
	return time.Duration(min(max(b.RefreshSeconds, 0), maxRefreshSeconds)) * time.Second
}

// A refreshState says when to survey a partition for dealings that are due.
type refreshState struct {
	period time.Duration // that next was worked out for; 0 if it is not known
	next   time.Time     // with a monotonic reading, so that setting the clock does not move it
}

// isDue reports whether the partition needs a survey for its bucket's schedule.
func (rs refreshState) isDue(b *cluster.Bucket, now time.Time) bool {
	period := refreshPeriod(b)
	return period > 0 && (period != rs.period || !now.Before(rs.next))
}

// A refreshRound is one sweep's scheduled refresh.
type refreshRound struct {
	period time.Duration // 0 if the bucket has no schedule
	began  time.Time
	due    workQueue
	// waits is, by partition, the time from began until it needs the next survey.
	waits [cluster.Partitions]time.Duration

	rooms map[cluster.NodeName]room // what a migration could use, when the refreshing began
	taken wire.Claims               // by this round; guarded by the sweep's resultsMu
}

func newRefreshRound(b *cluster.Bucket, now time.Time) *refreshRound {
	r := &refreshRound{period: refreshPeriod(b), began: now, taken: wire.Claims{}}
	for p := range r.waits {
		r.waits[p] = r.untilDue(now) // as for an object that is stored after the survey
	}
	return r
}

// untilDue returns the time until a dealing of this date is due. A date more than a
// period ahead comes from a wrong clock and says nothing, so that dealing is due now.
func (r *refreshRound) untilDue(dealt time.Time) time.Duration {
	if dealt.Sub(r.began) > r.period {
		return 0
	}
	return max(dealt.Add(r.period).Truncate(r.period/refreshSlots).Sub(r.began), 0)
}

// untilRetry returns the time until a refresh that has not happened is tried again.
func (r *refreshRound) untilRetry() time.Duration {
	slot := r.period / refreshSlots
	return min(r.began.Truncate(slot).Add(slot).Sub(r.began), maxRefreshRetry)
}

func dealtAt(v *format.Version) time.Time { return time.Unix(0, cmp.Or(v.Reshared, v.Modified)) }

func (r *refreshRound) surveyWithin(f *Finding, wait time.Duration) {
	p := f.Key.Name.Partition()
	r.waits[p] = min(r.waits[p], wait)
}

// dealtVersions returns those of a finding that have a dealing, and are not lost.
func dealtVersions(f *Finding) []*format.Version {
	return slices.DeleteFunc(f.surviving(), func(v *format.Version) bool { return len(v.Holders) == 0 })
}

// noteAges queues a finding that has a dealing to refresh, and notes when its others are due.
func (s *sweep) noteAges(ctx context.Context, f *Finding) {
	r := s.refreshes
	if r.period == 0 {
		return
	}
	if f.Err != nil && !f.Lost {
		r.surveyWithin(f, r.untilRetry())
	}
	queue := false
	for _, v := range dealtVersions(f) {
		switch wait := r.untilDue(dealtAt(v)); {
		case wait > 0:
			r.surveyWithin(f, wait)
		case s.mayRefresh(ctx, f, v):
			queue = true
		default:
			r.surveyWithin(f, r.untilRetry())
		}
	}
	if queue {
		r.due.add(f)
	}
}

// mayRefresh reports whether a scheduled refresh should be tried now. It waits for a holder
// that is down but not gone, whose subshares it would make useless.
func (s *sweep) mayRefresh(ctx context.Context, f *Finding, v *format.Version) bool {
	mayReturn := func(fault SeatFault) bool { return fault.Down && !s.repairer.isGone(f, fault.Holder()) }
	return !slices.ContainsFunc(f.SeatsOf(v), mayReturn) && s.repairer.checkConversion(ctx, f, v, objects.InPlace(v)) == nil
}

// refreshDue is the last step of a sweep whose survey has reached its end. It reshares
// what is due for a bounded time, and schedules the partitions' next surveys.
func (s *sweep) refreshDue(ctx context.Context, surveyed cluster.PartitionSet) {
	r := s.refreshes
	if r.period == 0 {
		return
	}
	if len(r.due.findings) > 0 {
		r.rooms = s.pacer.look(ctx, s.Peers, s.m, "").usable(false, nil)
	}
	// A slow survey earns more time, so that surveys do not take most of it.
	deadline := time.Now().Add(max(maxRefreshIntervals*s.Interval, s.surveyTime+s.surveyPauses))
	refreshedSome := false
	r.due.process(ctx, func(f *Finding) {
		var refreshed bool
		var wait time.Duration // none for a name that there is no time left for
		if time.Now().Before(deadline) {
			refreshed, wait = s.refreshName(ctx, f)
		}
		s.resultsMu.Lock()
		defer s.resultsMu.Unlock()
		r.surveyWithin(f, wait)
		refreshedSome = refreshedSome || refreshed
	})

	for p := range surveyed.All() {
		wait := r.waits[p]
		if r.due.overflowed {
			wait = 0 // any partition may have a name that did not fit
		}
		if wait == 0 && !refreshedSome {
			wait = r.untilRetry()
		}
		s.partitions[p].refresh = refreshState{period: r.period, next: r.began.Add(wait)}
		s.progressed = s.progressed || wait == 0
	}
}

// refreshName reshares a name's versions that are due, and then gives way to clients. It
// reports whether it reshared any, and how soon the name needs another survey.
func (s *sweep) refreshName(ctx context.Context, f *Finding) (refreshed bool, wait time.Duration) {
	r := s.refreshes
	began := time.Now()
	wait = r.period
	for _, v := range dealtVersions(f) {
		if r.untilDue(dealtAt(v)) > 0 || !s.mayRefresh(ctx, f, v) {
			continue // noteAges has seen to it
		}
		if full := s.takeRoomToRefresh(v); full != nil {
			s.Log.Debug("a scheduled refresh waits for room", "name", f.Key.Name, "error", full)
			wait = 0 // as for a name that there is no time left for
			continue
		}
		if _, err := s.repairer.convert(ctx, f, v, objects.InPlace(v), new(Outcome)); err != nil {
			s.Log.Debug("a scheduled refresh failed", "name", f.Key.Name, "error", err)
			wait = min(wait, r.untilRetry())
			continue
		}
		refreshed = true
	}
	if s.Busy() {
		pause(ctx, time.Since(began))
	}
	return refreshed, wait
}

// takeRoomToRefresh sets aside the room for a version's new subshares, or returns the nodes
// that lack it. The old ones stay for a grace period, so a refresh leaves the same reserve
// to clients as a migration. All stewards refresh at the start of a slot, so beyond its first
// version a round takes only one steward's share of the room.
func (s *sweep) takeRoomToRefresh(v *format.Version) noRoomError {
	r := s.refreshes
	s.resultsMu.Lock()
	defer s.resultsMu.Unlock()
	to := objects.InPlace(v)
	claims := wire.Claims{}
	for seat, holder := range to.Holders {
		claims[holder] = r.taken[holder] + bytesToConvert(v, to, seat)
	}
	shares := len(r.rooms)
	if len(r.taken) == 0 {
		shares = 1
	}
	full := lackingRoom(r.rooms, claims, shares)
	if full == nil {
		maps.Copy(r.taken, claims)
	}
	return full
}
