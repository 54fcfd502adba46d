package raftmap

import (
	"slices"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"

	"github.com/strew/strew/internal/model/cluster"
)

// There are two sets of voters: the map's, and raft's own, which follows it step by step.
//
// A node that a map drops may be switched off, or be out of the others' reach,
// the moment that map is applied. A node that a map adds may never come. So the
// leader keeps this invariant:
//
//	The applied map's voters include a majority of raft's voters.
//
// A newcomer is a learner until it has caught up. A map is admitted only if the
// voters that it keeps are a living majority. To get there, the leader demotes
// those that leave, and hands over first if it is one of them. If the map gives a
// living voter's place to a newcomer while others are dead, as when a node is added
// with a zone down, it demotes dead ones too. They get their votes back when they return.

// voters are the stores of a map's voters, without those that are not known yet.
type voters []cluster.StoreID

func (v voters) has(store cluster.StoreID) bool { return slices.Contains(v, store) }

func votersOf(m *cluster.Map) (stores voters) {
	for _, n := range m.Voters() {
		if n.Store != noStore {
			stores = append(stores, n.Store)
		}
	}
	return stores
}

// A membership is raft's voters and learners, as the leader sees them at one moment. Its
// steps (reconcile, admit, demote and handOver) each report whether they were taken.
type membership struct {
	*group
	now     int64
	members []memberState
	// downStores are those of the nodes that are known to be down, members or not.
	downStores []cluster.StoreID
}

func storesOf(m *cluster.Map, nodes []cluster.NodeName) (stores []cluster.StoreID) {
	for _, name := range nodes {
		if n := m.Node(name); n != nil {
			stores = append(stores, n.Store)
		}
	}
	return stores
}

type memberState struct {
	store    cluster.StoreID
	isVoter  bool // of raft; otherwise it is a learner
	caughtUp bool // it has every entry that the leader has applied
}

func (g *group) membership(now int64) membership {
	ms := membership{group: g, now: now}
	g.node.WithProgress(func(id uint64, _ raft.ProgressType, p tracker.Progress) {
		ms.members = append(ms.members, memberState{
			store:    cluster.StoreID(id),
			isVoter:  !p.IsLearner,
			caughtUp: p.Match >= g.applied.index,
		})
	})
	return ms
}

// filter returns the membership as it would be with only the members that keep accepts.
func (ms membership) filter(keep func(cluster.StoreID) bool) membership {
	ms.members = slices.DeleteFunc(slices.Clone(ms.members), func(m memberState) bool { return !keep(m.store) })
	return ms
}

// only returns the membership as it would be without the members that target drops.
func (ms membership) only(target voters) membership { return ms.filter(target.has) }

// without returns the membership as it would be without one member.
func (ms membership) without(store cluster.StoreID) membership {
	return ms.filter(func(other cluster.StoreID) bool { return other != store })
}

// anyTime, as a value of heardAfter, is before every tick.
const anyTime = -1

// isAlive reports whether a member was heard within the last election timeout, and later
// than the tick heardAfter. The leader itself always is.
func (ms membership) isAlive(m memberState, heardAfter int64) bool {
	if m.store == ms.self {
		return true
	}
	heardAt, heard := ms.lastHeard[m.store]
	return heard && heardAt > max(heardAfter, ms.now-electionTicks)
}

// hasLiveMajority reports whether a majority of raft's voters is in target and alive.
func (ms membership) hasLiveMajority(target voters, heardAfter int64) bool {
	all, live := 0, 0
	for _, m := range ms.members {
		if !m.isVoter {
			continue
		}
		all++
		if target.has(m.store) && ms.isAlive(m, heardAfter) {
			live++
		}
	}
	return 2*live > all
}

// minLiveKept is how many living voters a map must keep for dead ones to be demoted in its
// favour. Its newcomers may never come, and the map should not then rest on one disk.
const minLiveKept = 2

// canCarryOn reports whether target's voters would have a living majority: among those that
// vote already, or else once those of its newcomers that are not down have joined them.
func (ms membership) canCarryOn(target voters, heardAfter int64) bool {
	kept := ms.only(target)
	if kept.hasLiveMajority(target, heardAfter) {
		return true
	}
	live, newcomers := 0, 0
	for _, m := range kept.members {
		if m.isVoter && ms.isAlive(m, heardAfter) {
			live++
		}
	}
	for _, store := range target {
		if !ms.applied.voters.has(store) && !slices.Contains(ms.downStores, store) {
			newcomers++
		}
	}
	return live >= minLiveKept && 2*(live+newcomers) > len(target)
}

// reconcile moves the membership one step toward the applied map's voters. A dead voter is
// removed before a learner is promoted. Otherwise the majority would grow, and depend on the newcomer.
func (ms membership) reconcile(due []*request) bool {
	if store, ok := ms.storeToAdd(); ok {
		return ms.proposeChange(pb.ConfChangeAddLearnerNode, store)
	}
	if store, ok := ms.memberToRemove(); ok {
		return ms.proposeChange(pb.ConfChangeRemoveNode, store)
	}
	if store, ok := ms.learnerToPromote(due); ok {
		return ms.proposeChange(pb.ConfChangeAddNode, store)
	}
	return ms.handOver(ms.applied.voters, anyTime)
}

// learnerToPromote finds a learner that is a voter of the applied map and has caught up.
// It passes over one that a due map drops, which may have been demoted for that map.
func (ms membership) learnerToPromote(due []*request) (cluster.StoreID, bool) {
	for _, m := range ms.members {
		if m.isVoter || !m.caughtUp || !ms.applied.voters.has(m.store) {
			continue
		}
		// Promoting a dead member could cost the majority.
		heardThisTick := ms.isAlive(m, ms.now-1)
		leaving := slices.ContainsFunc(due, func(r *request) bool { return !r.voters.has(m.store) })
		if heardThisTick && !leaving {
			return m.store, true
		}
	}
	return noStore, false
}

// storeToAdd finds a voter of the applied map that raft does not know yet.
func (ms membership) storeToAdd() (cluster.StoreID, bool) {
	for _, store := range ms.applied.voters {
		isMember := slices.ContainsFunc(ms.members, func(m memberState) bool { return m.store == store })
		if !isMember {
			return store, true
		}
	}
	return noStore, false
}

// memberToRemove finds a member that the applied map has dropped, and that can go now.
func (ms membership) memberToRemove() (cluster.StoreID, bool) {
	wanted := ms.applied.voters
	promotionPending := slices.ContainsFunc(ms.members, func(m memberState) bool { return !m.isVoter && wanted.has(m.store) })
	for _, m := range ms.members {
		if m.store == ms.self || wanted.has(m.store) {
			continue
		}
		// A living member first gets the map that drops it. It also keeps its vote until the
		// newcomers have theirs, or the group could shrink to two, which survive no loss.
		voteStillNeeded := m.isVoter && promotionPending
		if ms.isAlive(m, anyTime) && (!m.caughtUp || voteStillNeeded) {
			continue
		}
		if ms.without(m.store).hasLiveMajority(wanted, anyTime) {
			return m.store, true
		}
	}
	return noStore, false
}

// admit appends a map to the log if the invariant allows. Only the members that were
// heard since the request arrived count as alive, so one that died just before does not.
func (ms membership) admit(r *request) bool {
	dropsAVoter := slices.ContainsFunc(ms.members, func(m memberState) bool {
		return m.isVoter && ms.applied.voters.has(m.store) && !r.voters.has(m.store)
	})
	keepsLeaderAndMajority := r.voters.has(ms.self) && ms.hasLiveMajority(r.voters, r.firstAt)
	if !dropsAVoter || keepsLeaderAndMajority {
		err := ms.node.Propose(r.encoded)
		return err == nil
	}
	if ms.now > r.firstAt+heldBackWarningTicks && !r.warned {
		r.warned = true
		ms.log.Warn("holding back a map that would leave too few voters alive", "epoch", r.next.Epoch)
	}
	return false
}

// demote makes a learner of a voter that stands in the way of a requested map, if demoting
// all such voters would let that map in. Those are the ones that the map drops, and the dead
// while the living are no majority of the rest. Should the request expire, reconcile undoes it.
func (ms membership) demote(r *request) bool {
	if !r.voters.has(ms.self) {
		return false // that takes handOver first
	}
	if ms.now <= r.firstAt+heartbeatTicks {
		return false // the next heartbeat's answers may admit the map as it is
	}
	if !ms.canCarryOn(r.voters, r.firstAt) {
		return false
	}
	tooManyDead := !ms.only(r.voters).hasLiveMajority(r.voters, r.firstAt)
	for _, m := range ms.members {
		inTheWay := !r.voters.has(m.store) || (tooManyDead && !ms.isAlive(m, anyTime))
		if !m.isVoter || !inTheWay {
			continue
		}
		// The map may never be applied, so each step must be safe under the applied one.
		if ms.without(m.store).hasLiveMajority(ms.applied.voters, r.firstAt) {
			return ms.proposeChange(pb.ConfChangeAddLearnerNode, m.store)
		}
	}
	return false
}

// handOver passes the leadership to one of target's voters, if this member is not one of
// them and they could carry on alone.
func (ms membership) handOver(target voters, heardAfter int64) bool {
	if target.has(ms.self) || !ms.canCarryOn(target, heardAfter) {
		return false
	}
	for _, m := range ms.members {
		able := m.isVoter && m.caughtUp && ms.isAlive(m, heardAfter)
		staying := target.has(m.store) && ms.applied.voters.has(m.store)
		if able && staying {
			ms.node.TransferLeader(uint64(m.store))
			return true
		}
	}
	return false
}

func (ms membership) proposeChange(kind pb.ConfChangeType, store cluster.StoreID) bool {
	ms.log.Debug("changing raft's members", "change", kind, "store", store)
	err := ms.node.ProposeConfChange(&pb.ConfChange{Type: kind.Enum(), NodeId: new(uint64(store))})
	return err == nil
}
