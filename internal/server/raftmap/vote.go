package raftmap

import (
	"slices"

	"github.com/strew/strew/internal/model/cluster"
)

// A Vote says whether raft has followed the map in making a node a voter. Until
// then the map survives one loss fewer than its voters suggest.
type Vote int

// The states of a vote.
const (
	VotePending Vote = iota
	VoteOverdue      // pending for longer than a working majority takes
	VoteSettled      // the node has its vote, or is to have none
)

// Vote returns the state of this node's vote.
func (m *Member) Vote() Vote {
	status := m.status.Load()
	switch {
	case status.voteSettled || !votersOf(m.config.Map()).has(m.config.Store):
		return VoteSettled
	case status.voteOverdue:
		return VoteOverdue
	default:
		return VotePending
	}
}

// updateVote notes when raft first counts this node as a voter, and no longer the store in
// whose place it came. The vote then stays settled while other voters change, as each of
// those waits for its own.
func (m *Member) updateVote() {
	if !m.isVoter {
		m.voteSettled = false
		m.voterSince = m.now
		return
	}
	if m.voteSettled || m.group == nil {
		return
	}
	raftVoters, mapVoters := m.group.applied.members.GetVoters(), votersOf(m.nodeMap)
	countsUs := slices.Contains(raftVoters, uint64(m.config.Store))
	countsDropped := slices.ContainsFunc(raftVoters, func(id uint64) bool { return !mapVoters.has(cluster.StoreID(id)) })
	m.voteSettled = countsUs && !countsDropped
}
