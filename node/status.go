package node

import (
	"context"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/raftmap"
)

// noteReopening keeps a failure for the operator, whom status tells of it.
func (s *server) noteReopening(cause error) {
	s.noticeMu.Lock()
	defer s.noticeMu.Unlock()
	s.notices = append(s.notices, "its store was opened again after a failure: "+cause.Error())
}

func (s *server) serveStatus(_ context.Context, c *wire.Caller, _ *wire.None) (*wire.NodeStatus, error) {
	usage, m, st := s.store.Usage(), s.store.Map(), s.catchupState.Load()
	status := &wire.NodeStatus{
		Store: s.store.ID(), Expires: s.peers.Identity.Expires.Unix(), Serial: s.peers.Identity.Serial, Uptime: s.history.uptime(),
		UsedBytes: usage.UsedBytes, FreeBytes: usage.FreeBytes, Full: usage.Full, FreesAfter: s.Lease + s.Sweep + s.Grace,
	}
	s.noticeMu.Lock()
	status.Notices = slices.Clone(s.notices)
	s.noticeMu.Unlock()
	if err := s.joinMarkErr.Load(); err != nil && !s.hasJoined() {
		status.Notices = append(status.Notices, (*err).Error())
	}
	status.Notices = append(status.Notices, s.unreachableNotices()...)
	if usage.DamagedChunks+usage.DamagedRegisters > 0 {
		status.Notices = append(status.Notices, fmt.Sprintf("it has found %d damaged chunks and %d damaged records since it started; check its disk", usage.DamagedChunks, usage.DamagedRegisters))
	}
	if usage.SetAside > 0 {
		status.Notices = append(status.Notices, fmt.Sprintf("it has set %d damaged files aside in its data directory; check its disk, and delete them", usage.SetAside))
	}
	vote := raftmap.VotePending
	if keeper := s.raft.Load(); keeper != nil {
		status.Leader, _ = keeper.Status()
		vote = keeper.Vote()
	}

	switch w := s.blockedBy.Load(); {
	case s.diskHangs.Load():
		status.Waiting, status.Blocked = diskHangsAdvice, true
	case w != nil:
		status.Waiting, status.Blocked = w.reason.Error(), true
	case m == nil:
		status.Waiting = "it is looking for the map"
	case !s.listedIn(m):
		status.Waiting = "it is taking its place in the map"
	case len(st.Forgotten)+len(st.Stale)+len(st.Waiting) > 0:
		status.Waiting = "it is catching up on its records"
	case vote == raftmap.VotePending:
		status.Waiting = "it is getting its vote on the map"
	case vote == raftmap.VoteOverdue:
		status.Waiting, status.Blocked = "it has yet to get its vote on the map, which takes a majority of the voters; bring back those that are down", true
	}
	if m == nil {
		return status, nil
	}
	status.Epoch, status.Buckets = m.Epoch, map[cluster.BucketID]wire.BucketStatus{}
	for _, b := range m.Buckets {
		if s.checkBucketRight(c, b.ID, pki.Read) == nil {
			bucket := s.steward.Status(m, b.ID)
			if st.Layout == m.Layout {
				bucket.Copied = st.Copied[b.ID]
			}
			status.Buckets[b.ID] = bucket
		}
	}
	return status, nil
}
