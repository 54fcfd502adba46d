package register

import (
	"slices"
	"strings"
	"testing"
)

// A scenario is a group whose messages a test delivers by hand. Replicas are
// called a, b, c and so on, and "ab" means those two.
type scenario struct {
	*testing.T
	config   Config
	replicas []node
}

func newScenario(t *testing.T, g, r int) *scenario {
	return &scenario{t, Config{Quorums(g, r)}, make([]node, g)}
}

func at(count uint64) Ballot { return Ballot{Count: count, Proposer: 1} }

func set(record string) Change {
	return func(Content) *Content { return &Content{Record: []byte(record)} }
}

func add(suffix string) Change {
	return func(c Content) *Content { return &Content{Record: []byte(string(c.Record) + suffix)} }
}

func keep(Content) *Content { return nil }

func (s *scenario) on(name rune) *node { return &s.replicas[name-'a'] }

// A writer is a Write with the messages that it has yet to deliver.
type writer struct {
	*Write
	scenario *scenario
	outbox   []Message
}

func (s *scenario) begin(ballot uint64, change Change) *writer {
	return (&writer{Write: NewWrite(change), scenario: s}).retry(ballot)
}

func (w *writer) retry(ballot uint64) *writer {
	w.outbox = w.Begin(at(ballot), w.scenario.config)
	return w
}

func (w *writer) deliver(op Op, to string) *writer {
	for _, m := range slices.Clone(w.outbox) {
		if name := rune('a' + m.To); m.Op == op && strings.ContainsRune(to, name) {
			w.outbox = append(w.outbox, w.Receive(m, new(w.scenario.on(name).step(m.Request)))...)
		}
	}
	return w
}

func (w *writer) finish(on string) *writer {
	return w.deliver(Prepare, on).deliver(Accept, on).deliver(Mark, on)
}

func (w *writer) is(want Status) *writer {
	w.scenario.Helper()
	if w.Status() != want {
		w.scenario.Fatalf("status is %d, want %d", w.Status(), want)
	}
	return w
}

const unsettled = "(unsettled)"

// reads checks what Settle makes of these replicas and of earlier answers.
func (s *scenario) reads(from, want string, earlier ...*State) {
	s.Helper()
	states := make([]*State, len(s.replicas))
	copy(states, earlier)
	for _, name := range from {
		states[name-'a'] = &s.on(name).state
	}
	got := unsettled
	if state, ok := Settle(states, s.config); ok {
		got = string(state.Value.Record)
	}
	if got != want {
		s.Fatalf("a read of %s gives %q, want %q", from, got, want)
	}
}

func (s *scenario) raise(on string, floor uint64) {
	for _, name := range on {
		s.on(name).floor = Max(s.on(name).floor, at(floor))
	}
}

func (s *scenario) droppable() bool {
	var all []Reply
	for i := range s.replicas {
		all = append(all, s.replicas[i].step(Request{Op: Query}))
	}
	return Droppable(all)
}

// drop delivers the drops that a steward sent on finding the tombstone droppable.
func (s *scenario) drop(on string, tombstone uint64) {
	s.Helper()
	for _, name := range on {
		if s.on(name).step(Request{Op: Drop, Ballot: at(tombstone)}).Refused {
			s.Fatalf("%c refused to drop", name)
		}
	}
}

func (s *scenario) require(ok bool, claim string) {
	s.Helper()
	if !ok {
		s.Fatal("not so: " + claim)
	}
}

func TestAReadQuorumSeesAFinishedWrite(t *testing.T) {
	s := newScenario(t, 3, 2)
	s.reads("bc", "")
	s.begin(1, set("old")).finish("abc").is(Applied)
	s.begin(2, set("new")).finish("ab").is(Applied)
	s.reads("bc", "new")
	s.reads("b", unsettled)
}

func TestAWriteThatCannotPrepareLeavesNothing(t *testing.T) {
	s := newScenario(t, 3, 1)
	w := s.begin(1, set("x")).finish("ab")
	w.Receive(w.outbox[2], nil)
	s.require(!w.is(Unreachable).InDoubt(), "the write is known to have failed")
	s.reads("a", "")
}

func TestAReadCompletesAHalfAcceptedWriteAndTheRetrySeesIt(t *testing.T) {
	s := newScenario(t, 3, 2)
	w := s.begin(1, add("x")).deliver(Prepare, "ab").deliver(Accept, "a")
	s.reads("ab", unsettled)
	s.begin(2, keep).finish("ab").is(Unchanged)
	s.reads("ab", "x")
	s.require(w.deliver(Accept, "b").Contested() && w.OutbidBy() == at(2), "the writer learns what to beat")
	s.require(w.InDoubt(), "the writer cannot know yet")
	w.retry(3).finish("bc").is(Applied)
	s.reads("bc", "x")
}

func TestAWriteThatDeclinesSupersedesItsEarlierAccept(t *testing.T) {
	s := newScenario(t, 3, 2)
	calls := 0
	w := s.begin(1, func(c Content) *Content {
		if calls++; calls > 1 {
			return nil
		}
		return set("x")(c)
	}).deliver(Prepare, "ab").deliver(Accept, "a")
	w.retry(2).finish("bc").is(Unchanged)
	s.begin(3, keep).finish("ab").is(Unchanged)
	s.reads("ab", "")
}

func TestAWriterOutbidTooOftenSaysSo(t *testing.T) {
	for overtaken, want := range map[uint64]Status{MaxRecent - 1: Applied, MaxRecent: Forgotten} {
		s := newScenario(t, 3, 2)
		w := s.begin(1, add("x")).deliver(Prepare, "ab").deliver(Accept, "a")
		for i := range overtaken {
			s.begin(2+i, add("")).finish("ab").is(Applied)
		}
		w.retry(100).finish("ab").is(want)
		s.reads("ab", "x")
	}
}

func TestATombstoneGoesOnlyWhenNothingOlderCanReturn(t *testing.T) {
	s := newScenario(t, 3, 2)
	old := s.begin(1, set("x")).finish("abc").Value()
	s.begin(2, func(Content) *Content { return &Content{Fence: at(7)} }).finish("ab")
	s.raise("abc", 5)
	s.raise("ab", 8)
	s.require(!s.droppable(), "c still holds the object")
	s.on('c').step(Request{Op: Learn, Ballot: at(2), Value: s.on('a').state.Value})
	s.require(!s.droppable(), "c's floor is below the fence")
	s.raise("c", 8)
	s.require(s.droppable(), "all hold the tombstone under a floor")
	s.drop("ab", 2)
	s.reads("bc", "")

	for _, op := range []Op{Prepare, Accept, Learn} {
		s.require(s.on('a').step(Request{Op: op, Ballot: at(1), Value: old}).Refused, "a late message is refused")
	}
	s.require(s.begin(9, set("y")).finish("ab").Value().Fence == at(8), "the floor carries the fence")
}

func TestADropDoesNotVouchForAStaleAnswer(t *testing.T) {
	s := newScenario(t, 3, 2)
	s.begin(1, set("old")).finish("abc")
	s.begin(2, set("new")).finish("bc")
	fromA := s.on('a').state // a slow read begins here
	s.begin(3, set("")).finish("abc")
	s.raise("abc", 4)
	s.require(s.droppable(), "the tombstone may go")
	s.drop("abc", 3)
	s.reads("b", unsettled, &fromA)
}

func TestAStaleTombstoneDoesNotLowerTheFence(t *testing.T) {
	s := newScenario(t, 3, 2)
	s.begin(1, set("")).finish("abc")
	s.raise("abc", 2)
	s.require(s.droppable(), "the first tombstone may go")
	slow := s.begin(20, set("x")).deliver(Prepare, "a")
	s.raise("a", 21)
	s.drop("abc", 1) // a forgets its promise, so the next steward does not see it

	s.begin(3, func(Content) *Content { return &Content{Fence: at(9)} }).finish("bc").is(Applied)
	s.raise("bc", 10)
	s.require(s.droppable(), "the second tombstone may go")
	s.drop("bc", 3)

	slow.deliver(Prepare, "b").finish("bc").is(Applied)
	s.require(!slow.Value().Fence.Less(at(9)), "the fence stands")
	s.require(!slow.Value().Horizon.Less(at(3)), "the value admits that it forgot a change")
}

func TestACaughtUpReplicaKeepsAPromiseThatBecameAFloor(t *testing.T) {
	s := newScenario(t, 5, 3)
	s.begin(1, set("")).finish("abcde")
	s.raise("abcde", 2)
	s.require(s.droppable(), "the tombstone may go")
	s.begin(10, set("half")).deliver(Prepare, "abc").deliver(Accept, "a")
	s.raise("b", 11)
	s.drop("b", 1)

	c := s.on('c')
	*c = node{}
	for _, name := range "bde" {
		c.state, c.floor = Merge(c.state, s.on(name).state), Max(c.floor, s.on(name).floor)
	}
	// Were this chosen, a's half-accepted value would later replace it.
	s.require(s.begin(5, set("lost")).finish("cde").Status() != Applied, "a ballot below the promise fails")
}

func TestEmptyReplicasOfANewGroupDoNotHoldUpARead(t *testing.T) {
	s := newScenario(t, 3, 2)
	s.begin(1, set("x")).finish("abc")
	s.replicas = append(s.replicas, node{}, node{})
	s.config = append(s.config, Group{Members: []int{2, 3, 4}, R: 2, W: 2})
	s.reads("ab", unsettled)
	s.reads("de", unsettled)
	s.reads("abde", "x")
}
