package raftmap

import (
	"bytes"
	"slices"

	"go.etcd.io/raft/v3"

	"github.com/strew/strew/internal/model/cluster"
)

// maxRequests bounds the leader's memory. A proposal that finds no room is repeated.
const maxRequests = 16

// A request is a proposed map at the leader. It expires unless its proposer repeats it.
type request struct {
	next    *cluster.Map
	encoded []byte
	voters  voters // of next

	firstAt, lastAt int64 // the ticks at which it arrived
	warned          bool  // that it is being held back
}

// queueRequest takes a proposed map, or renews its request if it is a repeat.
func (g *group) queueRequest(encoded []byte, now int64) {
	for _, r := range g.requests {
		if bytes.Equal(r.encoded, encoded) {
			r.lastAt = now
			return
		}
	}
	next, err := cluster.Decode(encoded)
	if err != nil {
		g.log.Warn("refused a proposed map", "error", err)
		return
	}
	if len(g.requests) < maxRequests {
		g.requests = append(g.requests, &request{next: next, encoded: encoded, voters: votersOf(next), firstAt: now, lastAt: now})
	}
}

// lead takes the leader's next step, if this member leads and has one. It takes one at a
// time, each after the whole log is applied. So it always judges by the true membership,
// and the saved state holds at most one map besides the snapshot's.
func (g *group) lead(now int64, down func() []cluster.NodeName) {
	status := g.node.BasicStatus()
	if status.RaftState != raft.StateLeader {
		g.requests = nil // their proposers send them to the next leader
		return
	}
	g.requests = slices.DeleteFunc(g.requests, func(r *request) bool {
		epochTaken := r.next.Epoch <= g.applied.current.Epoch
		expired := now > r.lastAt+requestExpiryTicks
		return epochTaken || expired
	})
	handingOver := status.LeadTransferee != raft.None
	stepUnderWay := g.applied.index < g.lastIndex() || g.node.HasReady()
	if handingOver || stepUnderWay {
		return
	}
	var due []*request // those for the next epoch
	for _, r := range g.requests {
		if g.applied.isNext(r.next) {
			due = append(due, r)
		}
	}
	ms := g.membership(now)
	if len(due) > 0 && down != nil {
		ms.downStores = storesOf(g.applied.current, down())
	}
	ms.takeStep(due)
}

// takeStep takes the first of these steps that is possible.
func (ms membership) takeStep(due []*request) {
	// 1. Bring raft's membership in line with the applied map.
	if ms.reconcile(due) {
		return
	}
	// 2. Append a proposed map.
	for _, r := range due {
		if ms.admit(r) {
			return
		}
	}
	// 3. Make way for a map that is held back, by demoting a voter.
	for _, r := range due {
		if ms.demote(r) {
			return
		}
	}
	// 4. Make way for a map that drops this member, by handing over the leadership.
	for _, r := range due {
		if ms.handOver(r.voters, r.firstAt) {
			return
		}
	}
}
