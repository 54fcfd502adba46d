package reshare

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/repair"
)

// An attempt is one try at a job, under a dealing ID of its own.
type attempt struct {
	peers     *peers.Peers
	job       Job
	next      *format.Version // the job's, with this attempt's dealing
	resharing *repair.Resharing
	lease     register.Ballot

	gathered chan struct{} // closed when the batch has filled in the fields below

	mu          sync.Mutex
	known       *faults
	tags        []format.ID     // by contributor
	interrupted bool            // a contributor failed, so there is no new dealing
	superseded  bool            // a contributor found that the record no longer names the attempt
	failures    peers.Failures  // of the new holders
	dealt       []bool          // by new seat
	filling     []bool          // by new seat
	oldWhole    int             // the old seats that their holders showed to be whole
	maskedOld   []repair.Masked // of the seats that answered
	maskedNew   []repair.Masked
}

func newAttempt(p *peers.Peers, job Job, known *faults) (*attempt, error) {
	next := job.Next.Clone()
	to, err := repair.NewSharing(next.Design, len(next.Holders), next.Threshold)
	if err != nil {
		return nil, err
	}
	resharing, err := known.chooseContributors(p, job.Old, to)
	if err != nil {
		return nil, err
	}
	next.Dealing = format.NewID()
	return &attempt{
		peers: p, job: job, next: next, resharing: resharing, known: known,
		gathered: make(chan struct{}),
		tags:     make([]format.ID, len(resharing.Contributors())),
		dealt:    make([]bool, len(next.Holders)),
		filling:  make([]bool, len(next.Holders)),
	}, nil
}

func (a *attempt) id() wire.Attempt { return wire.Attempt{Key: a.job.Key, Dealing: a.next.Dealing} }

// contributors returns the contributors' names.
func (a *attempt) contributors() (nodes []cluster.NodeName) {
	for _, c := range a.resharing.Contributors() {
		nodes = append(nodes, a.job.Old.Holders[c.Seat])
	}
	return nodes
}

// bytes returns about the most memory that the attempt takes on one node: that of a
// contribution, or that of all the masked subshares.
func (a *attempt) bytes() int64 {
	var masked int64
	for _, v := range []*format.Version{a.job.Old, a.next} {
		masked += int64(len(v.Holders)) * int64(v.Subshares(0).Count) * int64(v.SubshareBytes())
	}
	return max(masked, contributionBytes(a.job.Old, a.next.Sharing()))
}

// announce is step 1. It leaves the revision alone, so an attempt that fails gets in the way
// of no other change.
func (a *attempt) announce(ctx context.Context) error {
	announcement := &format.Resharing{Dealing: a.next.Dealing, Threshold: a.next.Threshold, Design: a.next.Design, Holders: a.next.Holders}
	for _, c := range a.resharing.Contributors() {
		announcement.Contributors = append(announcement.Contributors, format.Contributor{Seat: c.Seat, Points: c.Points})
	}
	outcome, err := records.Write(ctx, a.peers, a.job.Key, func(now records.Snapshot) (*register.Content, error) {
		v := now.Record.Find(a.job.Old.ID)
		if v == nil || v.Revision != a.job.Old.Revision {
			return nil, objects.ErrRevised
		}
		v.Resharing = announcement
		return now.Record.Content(now.Value.Body), nil
	})
	if errors.Is(err, errkind.Uncertain) {
		return errkind.Unavailable.Errorf("the new dealing could not be announced: %s", err.Error()) // either way, the version is as it was
	}
	if err != nil {
		return err
	}
	// The switch fences the old lease, so the new one is above that too.
	a.lease = a.peers.Ballot(register.Max(outcome.Value.Fence, a.job.Old.Lease))
	return nil
}

// noteContributor takes a contributor's answer to step 2.
func (a *attempt) noteContributor(node cluster.NodeName, result wire.ResharingResult, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(result.Lacking) > 0 {
		a.known.lacking[slices.Index(a.job.Old.Holders, node)] = result.Lacking
	}
	switch {
	case err == nil:
		a.tags[slices.Index(a.contributors(), node)] = result.Tag
		return
	case errors.Is(err, errkind.Condition):
		a.superseded = true
	case errors.Is(err, errkind.Damaged) && len(result.Lacking) > 0:
		a.known.contributorDamaged = true
	default:
		a.known.failed.Add(node, err)
	}
	a.interrupted = true
}

// noteHolder takes a new holder's answer to step 3.
func (a *attempt) noteHolder(seat int, result wire.ResharingResult, masked []byte, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	var subshares []repair.Masked
	if err == nil {
		subshares, err = splitMasked(a.next, seat, masked)
	}
	if err != nil {
		a.failures.Add(a.next.Holders[seat], err)
		a.noteSilent(result, err)
		return
	}
	a.maskedNew = append(a.maskedNew, subshares...)
	a.dealt[seat] = true
	a.filling[seat] = result.Filling
}

// noteWitness takes an old holder's answer to step 3.
func (a *attempt) noteWitness(seat int, result wire.ResharingResult, masked []byte, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	var subshares []repair.Masked
	if err == nil {
		subshares, err = splitMasked(a.job.Old, seat, masked)
	}
	if err != nil {
		a.noteSilent(result, err)
		if result.Silent != "" {
			a.oldWhole++ // it is up, and for all that is known its seat is whole
		}
		return
	}
	a.known.lacking[seat] = result.Lacking
	if len(result.Lacking) == 0 {
		a.oldWhole++
	}
	for place, subshare := range subshares {
		if !slices.Contains(result.Lacking, place) {
			a.maskedOld = append(a.maskedOld, subshare)
		}
	}
}

// noteSilent rules out a contributor from which a holder got nothing. The attempt may still
// succeed without that holder.
func (a *attempt) noteSilent(result wire.ResharingResult, err error) {
	if result.Silent != "" {
		a.known.failed.Add(result.Silent, errkind.Unavailable.Wrap(err))
	}
}

// splitMasked copies a seat's masked subshares out of a reply.
func splitMasked(v *format.Version, seat int, joined []byte) ([]repair.Masked, error) {
	block, size := v.Sharing().Block(seat), v.SubshareBytes()
	if len(joined) != len(block)*size {
		return nil, fmt.Errorf("its subshares have %d bytes, and should have %d", len(joined), len(block)*size)
	}
	joined = slices.Clone(joined)
	subshares := make([]repair.Masked, len(block))
	for place, point := range block {
		subshares[place] = repair.Masked{Seat: seat, Point: point, Value: joined[place*size:][:size]}
	}
	return subshares, nil
}
