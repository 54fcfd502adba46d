package reshare

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/repair"
)

// errFenced ends an attempt whose new subshares a collector may have taken. The nodes that
// kept it waiting are known by then, so the next attempt is quicker.
var errFenced = errkind.Unavailable.Errorf("its new dealing took longer than the nodes' --lease; see strew status")

// judge is step 4. It returns an error unless the attempt may switch, and then reports
// whether another attempt could do better.
func (a *attempt) judge() (again bool, err error) {
	switch {
	case a.superseded:
		// Another coordinator is at work, or the version has changed. To announce again would
		// only undo the other's attempt.
		return false, objects.ErrRevised
	case a.interrupted:
		return true, a.known.failed.Err("the contributors to its new dealing kept failing")
	}
	if err := a.requireSeats(a.peers.Map()); err != nil {
		contributorFailed := slices.ContainsFunc(a.contributors(), func(n cluster.NodeName) bool { return a.known.failed[n] != nil })
		return contributorFailed, err
	}

	err = a.resharing.Check(a.maskedOld, a.maskedNew)
	switch {
	case err == nil:
		return false, nil
	case !errors.Is(err, repair.ErrWrongOldDealing):
		return true, errkind.Unavailable.Errorf("its new dealing failed the check, and was discarded: %w", err)
	}
	seat, found := a.resharing.WrongSeat(a.maskedOld)
	// Without a seat to blame, a further attempt could pass only by hearing fewer witnesses.
	again = found && len(a.known.wrong) == 0
	if again {
		a.known.wrong[seat] = true
	}
	return again, errkind.Damaged.Errorf("%w, so it keeps its dealing; get the object and store it again", err)
}

// requireSeats returns an error unless enough new seats are on nodes that stay under m,
// and need of them outside the stores that are being refilled.
func (a *attempt) requireSeats(m *cluster.Map) error {
	stored, lasting := 0, 0
	for seat, holder := range a.next.Holders {
		if !a.dealt[seat] || !a.stays(m, holder) {
			continue
		}
		stored++
		if !a.filling[seat] {
			lasting++
		}
	}
	if wanted := a.wantedSeats(); stored < wanted {
		return a.failures.Err(fmt.Sprintf("%d of the %d seats needed for a new dealing were stored", stored, wanted))
	}
	if lasting < a.next.Need() {
		return a.failures.Err(fmt.Sprintf("%d of the %d seats needed for a new dealing were stored, not counting those on new disks that are still being refilled", lasting, a.next.Need()))
	}
	return nil
}

func (a *attempt) wantedSeats() int { return objects.WantedSeats(a.job.Old, a.next, a.oldWhole) }

// stays reports whether a seat on this node counts. A leaving node is removed once the
// stewards have found no record that names it, so it counts only if this one does already.
func (a *attempt) stays(m *cluster.Map, holder cluster.NodeName) bool {
	return m.IsActive(holder) || (m.MayAnswer(holder) && slices.Contains(a.job.Old.Holders, holder))
}

// switchRecord is step 5.
func (a *attempt) switchRecord(ctx context.Context) (*format.Version, error) {
	next := a.next
	next.Lease = register.Max(next.Lease, a.lease)
	next.Reshared = a.peers.Now().UnixNano()
	next.Incoming, next.Former = nil, nil // no other node has seen a seat of the new dealing
	next.Exposed = false
	err := objects.Replace(ctx, a.peers, a.job.Key, a.job.Old, next, func(now records.Snapshot) error {
		if !now.Value.Fence.Less(a.lease) {
			return errFenced
		}
		for _, holder := range next.Holders {
			if !slices.Contains(a.job.Old.Holders, holder) && !now.Map.IsActive(holder) {
				return objects.ErrRevised // its removal has begun, and may have passed this name
			}
		}
		if err := a.requireSeats(now.Map); err != nil {
			return err
		}
		if a.job.Confirm == nil {
			return nil
		}
		return a.job.Confirm(now, next, a.dealt, a.wantedSeats())
	})
	if err != nil {
		return nil, err
	}
	return next, nil
}
