package raftmap

import (
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/strew/strew/internal/model/cluster"
)

// loop handles one event at a time: a tick, a peer's message or a new proposal.
func (m *Member) loop() {
	ticker := time.NewTicker(m.config.Tick)
	defer ticker.Stop()
	defer m.status.Store(&status{})
	m.handle(m.campaignEarly)
	for {
		select {
		case <-m.closed:
			return
		case <-ticker.C:
			m.now++
			m.handle(m.tick)
		case msg := <-m.inbox:
			m.handle(func() { m.step(msg) })
		case p := <-m.newProposals:
			p.since = m.now
			m.proposals = append(m.proposals, p)
			m.handle(func() {}) // handle submits the open proposals
		}
	}
}

// handle runs one event, and all that follows from it.
func (m *Member) handle(event func()) {
	// 1. The node may have got a map from elsewhere, even one of a new generation.
	m.followNodeMap()

	// 2. Open raft from the saved state, if a failure or a new generation has closed it.
	if m.group == nil && m.damage == nil && m.now >= m.reopenAt {
		if err := m.openSaved(); err != nil {
			m.closeGroup(err)
		}
	}

	// 3. Give raft the event, and do what it asks for. While raft is closed, the event is
	// lost, as it would be if the node were down.
	if m.group != nil {
		err := catchRaftPanic(func() error {
			event()
			return m.runUntilIdle()
		})
		if err != nil {
			m.closeGroup(err)
		}
	}

	// 4. Hand the node the applied map, so that it has the map before Propose returns.
	m.adoptApplied()

	// 5. Tell the proposers and the node what has come of it.
	m.answerProposals()
	m.updateVote()
	m.publishStatus()
}

// runUntilIdle saves and sends what raft has ready. A proposal or a step of the leader
// may make more ready, so it goes round until there is nothing left.
func (m *Member) runUntilIdle() error {
	for {
		if err := m.saveAndSend(); err != nil {
			return err
		}
		m.submitProposals()
		m.forgetReplacedStores()
		m.group.lead(m.now, m.config.Down)
		if !m.group.node.HasReady() {
			return nil
		}
	}
}

// forgetReplacedStores has a store count as dead as soon as the applied map gives its node
// another, however lately it was heard. A node runs only one store at a time.
func (m *Member) forgetReplacedStores() {
	applied := m.group.applied.current
	if applied == nil {
		return
	}
	for store := range m.group.lastHeard {
		node := applied.Node(m.names[store])
		if node != nil && node.Store != store {
			delete(m.group.lastHeard, store)
		}
	}
}

// tick advances raft's clock.
func (m *Member) tick() {
	node := m.group.node
	if !m.group.isLeader() && !m.isVoter {
		// A node that is no voter of its map must not campaign, so its clock stands still.
		// It would then never time its leader out, and would refuse to vote for another.
		_ = node.ForgetLeader()
		return
	}
	node.Tick()
	m.campaignEarly()
}

// campaignEarly spares a sole voter and a new cluster the first election timeout. The
// founders campaign one in each tick; a pre-vote that fails disturbs nobody.
func (m *Member) campaignEarly() {
	if m.now >= electionTicks || m.leader() != noStore || !m.isVoter {
		return
	}
	node, raftVoters := m.group.node, m.group.applied.members.GetVoters()
	if len(raftVoters) == 0 {
		return
	}
	soleVoter := len(raftVoters) == 1
	newCluster := m.nodeMap.Epoch == 1 && node.BasicStatus().GetTerm() == foundingTerm
	ourTick := raftVoters[int(m.now)%len(raftVoters)] == uint64(m.config.Store)
	if soleVoter || (newCluster && ourTick) {
		_ = node.Campaign()
	}
}

// step takes a peer's message.
func (m *Member) step(msg message) {
	g, from := m.group, cluster.StoreID(msg.GetFrom())
	name, known := m.names[from]
	wrongSender := from == m.config.Store || (known && name != msg.sender)
	if msg.group != g.id || wrongSender {
		return
	}
	m.names[from] = msg.sender
	g.lastHeard[from] = m.now

	if msg.GetType() != pb.MsgProp {
		_ = g.node.Step(msg.Message) // it refuses only answers from former members
		return
	}
	// raft would append a proposal at once, so it goes to the leader's queue instead.
	if g.isLeader() {
		g.queueRequest(msg.GetEntries()[0].GetData(), m.now)
	}
}

// send queues a message for its recipient, if it is known which node that is.
func (m *Member) send(msg *pb.Message) {
	name, known := m.names[cluster.StoreID(msg.GetTo())]
	if known && name != m.config.Self {
		m.outbox.put(name, encodeMessage(m.group.id, msg))
	}
}

// learnNames notes which node has each store of a map. That includes the nodes that are
// no longer its voters, as raft may still need their votes, and they never speak first.
func (m *Member) learnNames(of *cluster.Map) {
	if of == nil {
		return
	}
	for _, n := range of.Nodes {
		if n.Store != noStore {
			m.names[n.Store] = n.Name
		}
	}
}

// noStore stands for no member, both in raft and in a map.
const noStore = cluster.StoreID(raft.None)

// leader returns the leader that raft knows of, or noStore.
func (m *Member) leader() cluster.StoreID {
	if m.group == nil {
		return noStore
	}
	return cluster.StoreID(m.group.node.BasicStatus().Lead)
}

func (m *Member) publishStatus() {
	next := status{
		leader:      m.names[m.leader()],
		damage:      m.damage,
		voteSettled: m.voteSettled,
		voteOverdue: m.now > m.voterSince+timeoutTicks,
	}
	before := m.status.Load()
	if next == *before {
		return
	}
	if next.leader != before.leader {
		m.config.Log.Debug("the map's leader changed", "leader", next.leader)
	}
	m.status.Store(new(next))
}
