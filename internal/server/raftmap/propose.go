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
	maxMapBytes = 7 << 20
	maxStore    = math.MaxUint64 - 2 // raft reserves the IDs above
)

var (
	// ErrStale says that another map took the epoch, or that the cluster is past it.
	ErrStale = errkind.Condition.Errorf("the map changed meanwhile; try again")

	// ErrNotVoter says that the node cannot propose, and has not.
	ErrNotVoter = errkind.Unavailable.Errorf("this node is not one of the map's voters; ask one that is")

	errOvertaken = errkind.Uncertain.Errorf("the change may or may not have been made: %w", ErrStale)

	errNoLeader = errkind.Unavailable.Errorf("the map cannot change while a majority of its voters is out of reach; see strew status")
)

// The stages of a proposal. Its caller and the loop race to leave the first, and
// that decides between "surely not" and "perhaps".
const (
	unsent int32 = iota
	sent
	withdrawn
)

type proposal struct {
	next   *cluster.Map
	data   []byte
	digest digest
	stage  atomic.Int32
	result chan error // has room for the one answer

	// These belong to the loop.
	since  int64 // when it arrived, or was last submitted
	sentTo cluster.StoreID
}

// Propose makes next the map, whose epoch must follow the node's own. It returns
// nil once the node has adopted next, or if next was applied before.
//
// ErrNotVoter, errkind.Unavailable and errkind.Invalid mean that nothing was
// proposed. errkind.Uncertain means that ctx ended first, and that next may yet be
// applied. The leader holds back a map that would leave too few of the present
// voters alive, so such a proposal ends that way. Rarely the node learns that the
// cluster is past the epoch but not whose map took it; that error matches
// ErrStale and is of kind errkind.Uncertain.
func (k *Member) Propose(ctx context.Context, next *cluster.Map) error {
	if err := checkSuccessor(k.config.Map(), next); err != nil {
		return err
	}
	p := &proposal{next: next, data: next.Encode(), result: make(chan error, 1)}
	if len(p.data) > maxMapBytes {
		return errkind.Invalid.Errorf("the map would take %d bytes and may take %d; remove a bucket first", len(p.data), maxMapBytes)
	}
	p.digest = digestOf(p.data)
	for asks := k.asks; ; asks = nil {
		cause := errClosed
		if ctx.Err() != nil {
			asks = nil
		}
		select {
		case asks <- p:
			continue
		case err := <-p.result:
			return err
		case <-ctx.Done():
			cause = ctx.Err()
		case <-k.closed:
		}
		if p.stage.Swap(withdrawn) == unsent {
			return errkind.Unavailable.Errorf("the map was not changed: %w", cause)
		}
		return errkind.Uncertain.Errorf("map %d was proposed but not confirmed (%w); see strew status before trying again", next.Epoch, cause)
	}
}

func checkSuccessor(current, next *cluster.Map) error {
	if err := next.Check(); err != nil {
		return err
	}
	stores := votersOf(next)
	slices.Sort(stores)
	switch {
	case next.Cluster != current.Cluster || next.Origin != current.Origin:
		return errkind.Invalid.Errorf("the proposed map belongs to another cluster")
	case next.Generation < current.Generation:
		return ErrStale
	case next.Generation > current.Generation:
		return errkind.Invalid.Errorf("a map of a new generation is forced on the nodes, not proposed")
	case next.Epoch > current.Epoch+1:
		return errkind.Unavailable.Errorf("this node has map %d, which map %d cannot follow; try again once it has caught up", current.Epoch, next.Epoch)
	case len(stores) == 0 || stores[len(stores)-1] > maxStore || len(slices.Compact(slices.Clone(stores))) < len(stores):
		return errkind.Invalid.Errorf("the voters of the proposed map need store IDs, each its own")
	case next.Epoch > current.Epoch && !slices.ContainsFunc(stores, votersOf(current).has):
		return errkind.Invalid.Errorf("one map cannot replace every voter; add the new nodes first, then remove the old")
	}
	return nil
}

// submit passes each open proposal to the leader, and again when that changes or
// stays silent. Repeats are harmless: only one map can take an epoch.
func (k *Member) submit() {
	if len(k.proposals) == 0 || !k.voter {
		return
	}
	leader := k.leader()
	for _, p := range k.proposals {
		due := leader != 0 && (leader != p.sentTo || k.now >= p.since+resendTicks)
		if !due || groupOf(p.next) != k.group.id || p.next.Epoch <= k.seen.Epoch {
			continue
		}
		if p.stage.CompareAndSwap(unsent, sent); p.stage.Load() == withdrawn {
			continue
		}
		p.since, p.sentTo = k.now, leader
		if leader == k.config.Store {
			k.group.consider(p.data, k.now)
		} else {
			k.send(&pb.Message{
				Type: pb.MsgProp.Enum(), From: new(uint64(k.config.Store)), To: new(uint64(leader)),
				Entries: []*pb.Entry{{Data: p.data}},
			})
		}
	}
}

// settle answers the proposals whose fate is known.
func (k *Member) settle() {
	k.proposals = slices.DeleteFunc(k.proposals, func(p *proposal) bool {
		known, err := k.fate(p)
		if known {
			p.result <- err
		}
		return known || p.stage.Load() == withdrawn
	})
}

func (k *Member) fate(p *proposal) (known bool, err error) {
	epoch, waited := p.next.Epoch, k.now >= p.since+patienceTicks
	wasSent := p.sentTo != 0
	if groupOf(p.next) != groupOf(k.seen) {
		if wasSent {
			return true, errOvertaken
		}
		return true, ErrStale
	}
	if epoch > k.seen.Epoch {
		switch {
		case wasSent:
			return false, nil
		case !k.voter:
			return true, ErrNotVoter
		case k.broken != nil:
			return true, errkind.Unavailable.Wrap(k.broken)
		default:
			return waited, errNoLeader
		}
	}
	var winner digest
	if k.group != nil {
		winner, known = k.group.applied.at(epoch)
	}
	if !known && epoch == k.seen.Epoch {
		winner, known = digestOf(k.seen.Encode()), true
	}
	if known && winner == p.digest {
		return true, nil
	}
	if known || !wasSent {
		return true, ErrStale
	}
	// A peer has told the node of a later map. raft may yet say what came between.
	return !k.voter || waited, errOvertaken
}
