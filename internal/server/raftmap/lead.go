package raftmap

import (
	"bytes"
	"slices"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"

	"github.com/strew/strew/internal/model/cluster"
)

// A node that a map drops may be switched off, or be out of the others' reach,
// the moment that map is applied. A node that a map adds may never come. So the
// leader keeps this invariant:
//
//	The applied map's voters include a majority of raft's voters.
//
// A newcomer is a learner until it has caught up. A map is admitted only if the
// voters that it keeps are a living majority; to get there the leader demotes
// those that leave, and hands over first if it is one of them.

const maxWaiting = 16

// A request is a proposed map at the leader. It lapses unless it is repeated.
type request struct {
	next        *cluster.Map
	voters      voters
	data        []byte
	first, last int64 // the ticks at which it arrived
	warned      bool
}

func (g *group) consider(data []byte, now int64) {
	if i := slices.IndexFunc(g.waiting, func(r *request) bool { return bytes.Equal(r.data, data) }); i >= 0 {
		g.waiting[i].last = now
		return
	}
	if next, err := cluster.Decode(data); err != nil {
		g.log.Warn("refused a proposed map", "error", err)
	} else if len(g.waiting) < maxWaiting {
		g.waiting = append(g.waiting, &request{next: next, voters: votersOf(next), data: data, first: now, last: now})
	}
}

// lead takes the leader's next step, if it has one. It takes one at a time, each
// after the whole log is applied, so it always judges by the true membership and
// the blob holds at most one map besides the snapshot's.
func (g *group) lead(now int64) {
	status := g.node.BasicStatus()
	if status.RaftState != raft.StateLeader {
		g.waiting = nil
		return
	}
	g.waiting = slices.DeleteFunc(g.waiting, func(r *request) bool {
		return r.next.Epoch <= g.applied.current.Epoch || now > r.last+3*resendTicks
	})
	if status.LeadTransferee != raft.None || g.applied.index < g.lastIndex() || g.node.HasReady() {
		return
	}
	var due []*request
	for _, r := range g.waiting {
		if g.applied.followedBy(r.next) {
			due = append(due, r)
		}
	}
	v := g.view(now)
	_ = v.reconcile(due) || slices.ContainsFunc(due, v.admit) || slices.ContainsFunc(due, v.demote) ||
		slices.ContainsFunc(due, func(r *request) bool { return v.handOver(r.voters, r.first) })
}

// A view is the membership as the leader sees it at one moment.
type view struct {
	*group
	now     int64
	members []member
}

type member struct {
	store    cluster.StoreID
	voter    bool
	caughtUp bool
}

func (g *group) view(now int64) view {
	v := view{group: g, now: now}
	g.node.WithProgress(func(id uint64, _ raft.ProgressType, p tracker.Progress) {
		v.members = append(v.members, member{cluster.StoreID(id), !p.IsLearner, p.Match >= g.applied.index})
	})
	return v
}

// always stands for no bound on how early a member may have been heard.
const always = -1

// alive reports whether a member was heard lately, and later than a given tick.
func (v view) alive(m member, after int64) bool {
	heard, ok := v.heard[m.store]
	return m.store == v.self || ok && heard > max(after, v.now-electionTicks)
}

// majority reports whether the living voters that target keeps would be a
// majority of raft's voters, once the one named is no longer among those.
func (v view) majority(target voters, without cluster.StoreID, after int64) bool {
	all, kept := 0, 0
	for _, m := range v.members {
		if m.voter && m.store != without {
			all++
			if target.has(m.store) && v.alive(m, after) {
				kept++
			}
		}
	}
	return 2*kept > all
}

// reconcile moves the membership one step toward the applied map's voters.
func (v view) reconcile(due []*request) bool {
	current := v.applied.voters
	for _, m := range v.members {
		leaving := slices.ContainsFunc(due, func(r *request) bool { return !r.voters.has(m.store) })
		// Only one heard this very tick: promoting the dead could cost the majority.
		if !m.voter && m.caughtUp && v.alive(m, v.now-1) && current.has(m.store) && !leaving {
			return v.change(pb.ConfChangeAddNode, m.store)
		}
	}
	for _, store := range current {
		if !slices.ContainsFunc(v.members, func(m member) bool { return m.store == store }) {
			return v.change(pb.ConfChangeAddLearnerNode, store)
		}
	}
	learning := slices.ContainsFunc(v.members, func(m member) bool { return !m.voter && current.has(m.store) })
	for _, m := range v.members {
		// One that still listens first gets the map that drops it, and keeps its
		// vote until the newcomers have theirs: two voters survive no loss.
		done := m.caughtUp && (!m.voter || !learning) || !v.alive(m, always)
		if m.store != v.self && !current.has(m.store) && done && v.majority(current, m.store, always) {
			return v.change(pb.ConfChangeRemoveNode, m.store)
		}
	}
	return v.handOver(current, always)
}

// admit appends a map to the log if the invariant allows. Only members heard
// since the request count, so one that died just before it does not.
func (v view) admit(r *request) bool {
	drops := slices.ContainsFunc(v.members, func(m member) bool {
		return m.voter && v.applied.voters.has(m.store) && !r.voters.has(m.store)
	})
	if !drops || r.voters.has(v.self) && v.majority(r.voters, 0, r.first) {
		return v.node.Propose(r.data) == nil
	}
	if v.now > r.first+2*electionTicks && !r.warned {
		r.warned = true
		v.log.Warn("holding back a map that would leave too few voters alive", "epoch", r.next.Epoch)
	}
	return false
}

// demote makes a learner of a voter that a waiting map drops, if demoting all
// such would let that map in. Should the request lapse, reconcile undoes it.
func (v view) demote(r *request) bool {
	if !r.voters.has(v.self) || v.now <= r.first+heartbeatTicks || !v.staying(r.voters).majority(r.voters, 0, r.first) {
		return false
	}
	for _, m := range v.members {
		// The map may never come, so each step must be safe under the applied one.
		if m.voter && !r.voters.has(m.store) && v.majority(v.applied.voters, m.store, r.first) {
			return v.change(pb.ConfChangeAddLearnerNode, m.store)
		}
	}
	return false
}

// staying returns the view without the members that target drops.
func (v view) staying(target voters) view {
	v.members = slices.DeleteFunc(slices.Clone(v.members), func(m member) bool { return !target.has(m.store) })
	return v
}

// handOver passes the lead to one of target's voters, if this member is none.
func (v view) handOver(target voters, after int64) bool {
	if target.has(v.self) || !v.staying(target).majority(target, 0, after) {
		return false
	}
	for _, m := range v.members {
		if m.voter && m.caughtUp && v.alive(m, after) && target.has(m.store) && v.applied.voters.has(m.store) {
			v.node.TransferLeader(uint64(m.store))
			return true
		}
	}
	return false
}

func (v view) change(kind pb.ConfChangeType, store cluster.StoreID) bool {
	v.log.Debug("changing raft's members", "change", kind, "store", store)
	return v.node.ProposeConfChange(&pb.ConfChange{Type: kind.Enum(), NodeId: new(uint64(store))}) == nil
}
