package node

import (
	"context"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/catchup"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/server/raftmap"
)

// serveStatus reports the node's state, with the buckets that the caller may read.
func (s *server) serveStatus(_ context.Context, c *wire.Caller, _ *wire.None) (*wire.NodeStatus, error) {
	return s.statusFor(c), nil
}

// ownStatus is what the node would tell another node.
func (s *server) ownStatus() *wire.NodeStatus {
	return s.statusFor(&wire.Caller{Identity: s.peers.Identity})
}

func (s *server) statusFor(c *wire.Caller) *wire.NodeStatus {
	usage := s.store.Usage()
	m := s.store.Map()
	state := s.catchupState.Load()
	status := &wire.NodeStatus{
		Store:      s.store.ID(),
		Expires:    s.peers.Identity.Expires.Unix(),
		Serial:     s.peers.Identity.Serial,
		Uptime:     s.history.uptime(),
		Outages:    s.history.outages(),
		UsedBytes:  usage.UsedBytes,
		FreeBytes:  usage.FreeBytes,
		Full:       usage.Full,
		FreesAfter: s.Lease + s.Sweep + s.Grace,
		Claims:     s.steward.Claims(),
		Notices:    s.allNotices(usage),
	}
	vote := raftmap.VotePending
	if member := s.raft.Load(); member != nil {
		status.Leader, _ = member.Status()
		vote = member.Vote()
	}
	status.Waiting, status.Blocked = s.whyNotReady(m, state, vote)
	if m != nil {
		status.Epoch = m.Epoch
		status.Buckets = s.bucketStatuses(c, m, state)
	}
	return status
}

// noteReopening keeps a failure of the store for the operator, who sees it in status.
func (s *server) noteReopening(cause error) {
	s.noticeMu.Lock()
	defer s.noticeMu.Unlock()
	s.notices = append(s.notices, "its store was opened again after a failure: "+cause.Error())
}

// allNotices returns what the operator should look into, though the node still works.
func (s *server) allNotices(usage disk.Usage) []string {
	s.noticeMu.Lock()
	notices := slices.Clone(s.notices)
	s.noticeMu.Unlock()
	// The operator may have made the mark by hand since.
	if err := s.joinMarkErr.Load(); err != nil && !s.hasJoined() {
		notices = append(notices, (*err).Error())
	}
	notices = append(notices, s.unreachableNotices()...)
	if usage.DamagedChunks+usage.DamagedRegisters > 0 {
		notices = append(notices, fmt.Sprintf("it has found %d damaged chunks and %d damaged records since it started; check its disk", usage.DamagedChunks, usage.DamagedRegisters))
	}
	if usage.SetAside > 0 {
		notices = append(notices, fmt.Sprintf("it has set %d damaged files aside in its data directory; check its disk, and delete them", usage.SetAside))
	}
	return notices
}

// whyNotReady returns "" if the node is ready. Otherwise it also reports whether the node
// is blocked, as opposed to making progress.
func (s *server) whyNotReady(m *cluster.Map, state *catchup.State, vote raftmap.Vote) (reason string, blocked bool) {
	blockedBy := s.blockedBy.Load()
	switch {
	case s.diskHangs.Load():
		return diskHangsAdvice, true
	case blockedBy != nil:
		return blockedBy.err.Error(), true
	case m == nil:
		return "it is looking for the map", false
	case !s.listedIn(m):
		return "it is taking its place in the map", false
	case len(state.Forgotten)+len(state.Stale)+len(state.Waiting) > 0:
		return "it is catching up on its records", false
	case vote == raftmap.VotePending:
		return "it is getting its vote on the map", false
	case vote == raftmap.VoteOverdue:
		return "it has yet to get its vote on the map, which takes a majority of the voters; bring back those that are down", true
	}
	return "", false
}

// bucketStatuses returns the node's progress in each bucket that the caller may read.
func (s *server) bucketStatuses(c *wire.Caller, m *cluster.Map, state *catchup.State) map[cluster.BucketID]wire.BucketStatus {
	statuses := map[cluster.BucketID]wire.BucketStatus{}
	for _, b := range m.Buckets {
		if s.checkBucketRight(c, b.ID, pki.Read) != nil {
			continue
		}
		status := s.steward.Status(m, b.ID)
		if state.Layout == m.Layout { // otherwise they were copied in another change
			status.Copied = state.Copied[b.ID]
		}
		status.Wanted = s.autoPlanner.Wanted(&b)
		statuses[b.ID] = status
	}
	return statuses
}
