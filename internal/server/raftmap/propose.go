package raftmap

import (
	"context"
	"math"
	"slices"
	"sync/atomic"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

const (
	maxMapBytes = 7 << 20            // a generous bound, above cluster.MaxMapBytes
	maxStoreID  = math.MaxUint64 - 2 // raft reserves the IDs above
)

var (
	// ErrStale says that another map took the epoch, or that the cluster is past it.
	ErrStale = errkind.Condition.Errorf("the map changed meanwhile; try again")

	// ErrNotVoter says that the node cannot propose, and has not.
	ErrNotVoter = errkind.Unavailable.Errorf("this node is not one of the map's voters; ask one that is")

	// errOutcomeUnknown says that the cluster is past the epoch, and not whose map took it.
	errOutcomeUnknown = errkind.Uncertain.Errorf("the change may or may not have been made: %w", ErrStale)

	errNoLeader = errkind.Unavailable.Errorf("the map cannot change while a majority of its voters is out of reach; see strew status")
)

// The stages of a proposal. The loop, which sends it, and its caller, who may give up, race
// to move it on from unsent. Only if the caller wins is it sure that the map did not change.
const (
	unsent int32 = iota
	sent
	withdrawn
)

// A proposal is a map that this node wants to be the next.
type proposal struct {
	next    *cluster.Map
	encoded []byte
	digest  digest
	stage   atomic.Int32
	result  chan error // has room for the one answer

	// These belong to the loop.
	since  int64           // the tick at which it arrived, or was last submitted
	sentTo cluster.StoreID // the leader that it last went to, or noStore
}

// Propose makes next the map, whose epoch must follow the node's own. It returns
// nil once the node has adopted next, or if next was applied before. Otherwise:
//
//   - [ErrNotVoter], errkind.Unavailable and errkind.Invalid mean that nothing was proposed.
//   - [ErrStale] means that another map took the epoch.
//   - errkind.Uncertain means that ctx ended first, and that next may yet be applied. The
//     leader holds back a map that would leave too few of the present voters alive, so
//     such a proposal ends this way.
//   - Rarely, the node learns that the cluster is past the epoch but not whose map took
//     it. That error matches ErrStale and is of kind errkind.Uncertain.
func (m *Member) Propose(ctx context.Context, next *cluster.Map) error {
	if err := checkSuccessor(m.config.Map(), next); err != nil {
		return err
	}
	encoded := next.Encode()
	if len(encoded) > maxMapBytes {
		return errkind.Invalid.Errorf("the map would take %d bytes and may take %d; remove a bucket first", len(encoded), maxMapBytes)
	}
	p := &proposal{next: next, encoded: encoded, digest: digestOf(encoded), result: make(chan error, 1)}

	// A select picks at random, and must not hand over the proposal of a caller that has given up.
	if ctx.Err() == nil {
		select {
		case m.newProposals <- p:
		case <-ctx.Done():
			return p.withdraw(ctx.Err())
		case <-m.closed:
			return p.withdraw(errClosed)
		}
	}
	select {
	case err := <-p.result:
		return err
	case <-ctx.Done():
		return p.withdraw(ctx.Err())
	case <-m.closed:
		return p.withdraw(errClosed)
	}
}

// withdraw keeps a proposal from being sent any more, and returns its caller's error.
func (p *proposal) withdraw(cause error) error {
	if before := p.stage.Swap(withdrawn); before == unsent {
		return errkind.Unavailable.Errorf("the map was not changed: %w", cause)
	}
	return errkind.Uncertain.Errorf("map %d was proposed but not confirmed (%w); see strew status before trying again", p.next.Epoch, cause)
}

// markSent notes that a proposal is about to be sent. It reports false if it was withdrawn.
func (p *proposal) markSent() bool {
	p.stage.CompareAndSwap(unsent, sent)
	return !p.isWithdrawn()
}

func (p *proposal) isWithdrawn() bool { return p.stage.Load() == withdrawn }

func (p *proposal) wasSent() bool { return p.sentTo != noStore }

// checkSuccessor refuses a map that cannot follow current. It lets one of an earlier epoch
// pass, because that may be a repeat of a map that was applied.
func checkSuccessor(current, next *cluster.Map) error {
	if err := next.Check(); err != nil {
		return err
	}
	nextVoters := votersOf(next)
	keepsAVoter := slices.ContainsFunc(nextVoters, votersOf(current).has)
	switch {
	case next.Cluster != current.Cluster || next.Origin != current.Origin:
		return errkind.Invalid.Errorf("the proposed map belongs to another cluster")
	case next.Generation < current.Generation:
		return ErrStale
	case next.Generation > current.Generation:
		return errkind.Invalid.Errorf("a map of a new generation is forced on the nodes, not proposed")
	case next.Epoch > current.Epoch+1:
		return errkind.Unavailable.Errorf("this node has map %d, which map %d cannot follow; try again once it has caught up", current.Epoch, next.Epoch)
	case next.Epoch > current.Epoch && next.Format < current.Format:
		return errkind.Invalid.Errorf("a map cannot go back to an earlier format")
	case !usableAsRaftIDs(nextVoters):
		return errkind.Invalid.Errorf("the voters of the proposed map need store IDs, each its own")
	case next.Epoch > current.Epoch && !keepsAVoter:
		return errkind.Invalid.Errorf("one map cannot replace every voter; add the new nodes first, then remove the old")
	}
	return nil
}

// usableAsRaftIDs reports whether there are any stores, all different and none reserved.
func usableAsRaftIDs(stores voters) bool {
	distinct := slices.Compact(slices.Sorted(slices.Values(stores)))
	return len(stores) > 0 && len(distinct) == len(stores) && slices.Max(stores) <= maxStoreID
}

// submitProposals passes each open proposal to the leader, and again when the leader
// changes or resendTicks pass. Repeats are harmless: only one map can take an epoch.
func (m *Member) submitProposals() {
	if len(m.proposals) == 0 || !m.isVoter {
		return
	}
	leader := m.leader()
	if leader == noStore {
		return
	}
	for _, p := range m.proposals {
		due := leader != p.sentTo || m.now >= p.since+resendTicks
		canStillWin := groupOf(p.next) == m.group.id && p.next.Epoch > m.nodeMap.Epoch
		if due && canStillWin {
			m.submit(p, leader)
		}
	}
}

func (m *Member) submit(p *proposal, leader cluster.StoreID) {
	if ok := p.markSent(); !ok {
		return
	}
	p.since = m.now
	p.sentTo = leader
	if leader == m.config.Store {
		m.group.queueRequest(p.encoded, m.now)
		return
	}
	m.send(&pb.Message{
		Type:    pb.MsgProp.Enum(),
		From:    new(uint64(m.config.Store)),
		To:      new(uint64(leader)),
		Entries: []*pb.Entry{{Data: p.encoded}},
	})
}

// answerProposals answers the proposals whose outcome is known, and forgets those and the
// withdrawn ones.
func (m *Member) answerProposals() {
	var open []*proposal
	for _, p := range m.proposals {
		if done, err := m.outcome(p); done {
			p.result <- err
		} else if !p.isWithdrawn() {
			open = append(open, p)
		}
	}
	m.proposals = open
}

// outcome reports whether a proposal can be answered, and with what.
func (m *Member) outcome(p *proposal) (done bool, err error) {
	otherGroup := groupOf(p.next) != groupOf(m.nodeMap)
	switch {
	case otherGroup && p.wasSent():
		return true, errOutcomeUnknown
	case otherGroup:
		return true, ErrStale
	case p.next.Epoch > m.nodeMap.Epoch:
		return m.outcomeOfOpenEpoch(p)
	default:
		return m.outcomeOfTakenEpoch(p)
	}
}

// outcomeOfOpenEpoch is outcome while the node has no map of the proposal's epoch.
func (m *Member) outcomeOfOpenEpoch(p *proposal) (done bool, err error) {
	switch {
	case p.wasSent():
		return false, nil // it may be applied at any time, so only its caller can give up
	case !m.isVoter:
		return true, ErrNotVoter
	case m.damage != nil:
		return true, errkind.Unavailable.Wrap(m.damage)
	case m.timedOut(p):
		return true, errNoLeader
	default:
		return false, nil
	}
}

// outcomeOfTakenEpoch is outcome once the node's map has reached the proposal's epoch.
func (m *Member) outcomeOfTakenEpoch(p *proposal) (done bool, err error) {
	winner, known := m.digestAt(p.next.Epoch)
	switch {
	case known && winner == p.digest:
		return true, nil
	case known || !p.wasSent():
		return true, ErrStale
	case m.isVoter && !m.timedOut(p):
		// The node got a later map from a peer. raft may yet tell it what came between.
		return false, nil
	default:
		return true, errOutcomeUnknown
	}
}

func (m *Member) timedOut(p *proposal) bool { return m.now >= p.since+timeoutTicks }

// digestAt returns the digest of the map that took an epoch, if raft or the node knows it.
func (m *Member) digestAt(epoch cluster.Epoch) (digest, bool) {
	if m.group != nil {
		if d, known := m.group.applied.digestAt(epoch); known {
			return d, true
		}
	}
	if epoch == m.nodeMap.Epoch {
		return digestOf(m.nodeMap.Encode()), true
	}
	return digest{}, false
}
