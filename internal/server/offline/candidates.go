package offline

import (
	"slices"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
)

// A Doubt says why a version may not be the current one. It is empty if there is none.
type Doubt string

// The doubts.
const (
	TooFewReplicas Doubt = "too few replicas of its record are left to tell whether it was replaced or deleted"
	Interrupted    Doubt = "the write that stored it was interrupted, and may not have been acknowledged"
	Superseded     Doubt = "a later write or delete was interrupted, and may have been acknowledged"
	Contradicted   Doubt = "the directories disagree on it, as copies from different times would"
)

// evidence is what the directories have in one name's register.
type evidence struct {
	config register.Config
	// replies has the answer of each replica of the group, or nil if its directory is
	// missing or does not count toward a quorum.
	replies []*register.Reply
	// others has the states of the directories that do not count.
	others []register.State
}

// A candidate is a state whose record is, or may be, the current one.
type candidate struct {
	register.State
	doubt Doubt
}

// candidates applies the register's read rule, without the write that would
// finish an interrupted one. It returns one certain state, or the latest state
// and then the latest chosen one, both with a doubt.
func (e evidence) candidates() []candidate {
	states := e.states()
	if !e.config.CanRead(func(i int) bool { return states[i] != nil }) {
		top, chosen := latest(append(present(states), e.others...))
		return withDoubts(top, TooFewReplicas, chosen, TooFewReplicas)
	}
	top, chosen := latest(present(states))
	settled, ok := register.Settle(states, e.config)
	if !ok && sameVersion(top, chosen) {
		// Either a change that users do not see was interrupted, such as a move, or Settle
		// has distrusted an empty replica. Here the floors can decide that: a replica
		// that has dropped a later tombstone has a floor above the value.
		vouches := func(i int) bool {
			if states[i] == nil {
				return false
			}
			mayHaveDropped := states[i].Empty() && chosen.Accepted.Less(e.replies[i].Floor)
			return !mayHaveDropped || len(chosen.Value.Record) == 0
		}
		if !e.config.CanRead(vouches) {
			return []candidate{{chosen, Contradicted}}
		}
		settled = chosen
	} else if !ok {
		return withDoubts(top, Interrupted, chosen, Superseded)
	}
	// A chosen value is on a member of every quorum, unless it has since been dropped
	// below their floors. So if another directory has a later one, these are old copies.
	_, elsewhere := latest(e.others)
	dropped := func(reply *register.Reply) bool { return reply != nil && elsewhere.Accepted.Less(reply.Floor) }
	if top.Accepted.Less(elsewhere.Accepted) && !sameVersion(elsewhere, settled) && !slices.ContainsFunc(e.replies, dropped) {
		return withDoubts(elsewhere, Contradicted, settled, Contradicted)
	}
	return []candidate{{State: settled}}
}

// states returns the replies' states, marked chosen wherever that is known.
func (e evidence) states() []*register.State {
	states := make([]*register.State, len(e.replies))
	for i, reply := range e.replies {
		if reply == nil {
			continue
		}
		s := reply.State
		same := func(j int) bool { return e.replies[j] != nil && e.replies[j].State.Accepted == s.Accepted }
		marked := func(other register.State) bool { return other.Chosen && other.Accepted == s.Accepted }
		if !s.Chosen && !s.Empty() {
			s.Chosen = e.config.CanWrite(same) || slices.ContainsFunc(e.others, marked)
		}
		states[i] = &s
	}
	return states
}

func present(states []*register.State) (all []register.State) {
	for _, s := range states {
		if s != nil {
			all = append(all, *s)
		}
	}
	return all
}

// latest returns the last state that was accepted, and the last that is marked chosen.
func latest(states []register.State) (top, chosen register.State) {
	for _, s := range states {
		top = register.Merge(top, s)
		if s.Chosen {
			chosen = register.Merge(chosen, s)
		}
	}
	return top, chosen
}

// withDoubts returns both states as candidates, or only the later if they are of one version.
func withDoubts(later register.State, laterDoubt Doubt, earlier register.State, earlierDoubt Doubt) []candidate {
	if sameVersion(later, earlier) {
		return []candidate{{later, laterDoubt}}
	}
	return []candidate{{later, laterDoubt}, {earlier, earlierDoubt}}
}

// sameVersion reports whether users would see no difference. A version's ID is
// never used again, so it then holds of every state in between.
func sameVersion(a, b register.State) bool {
	x, errX := format.DecodeRecord(a.Value.Record)
	y, errY := format.DecodeRecord(b.Value.Record)
	if x.Current == nil || y.Current == nil {
		return errX == nil && errY == nil && x.Current == y.Current
	}
	return x.Current.ID == y.Current.ID
}
