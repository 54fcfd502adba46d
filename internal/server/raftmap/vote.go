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
func (k *Member) Vote() Vote {
	status := k.status.Load()
	switch {
	case status.counted || !votersOf(k.config.Map()).has(k.config.Store):
		return VoteSettled
	case status.overdue:
		return VoteOverdue
	default:
		return VotePending
	}
}

// awaitVote notes when raft first counts this node, and no longer the one in whose
// place it came. Later changes of other voters are theirs to wait for.
func (k *Member) awaitVote() {
	switch {
	case !k.voter:
		k.counted, k.voterSince = false, k.now
	case !k.counted && k.group != nil:
		members, wanted := k.group.applied.members.GetVoters(), votersOf(k.seen)
		dropped := slices.ContainsFunc(members, func(id uint64) bool { return !wanted.has(cluster.StoreID(id)) })
		k.counted = slices.Contains(members, uint64(k.config.Store)) && !dropped
	}
}
