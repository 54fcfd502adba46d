package seats

import (
	"bytes"
	"slices"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	fake "github.com/strew/strew/internal/test/fakenodes"
	"github.com/strew/strew/internal/test/must"
)

// repairSeat0 fetches all the subshares of seat 0, as its holder would. It checks
// them against those that were dealt, and returns the nodes that sent them.
func (s scene) repairSeat0() (senders []cluster.NodeName, err error) {
	s.t.Helper()
	span := s.version.Subshares(0)
	dealt := must.Have(s.source().Spans(s.t.Context(), s.holders[0], []format.Span{span}, 0)).Chunks
	s.ClearLog()

	var places []uint32
	for place := range span.Count {
		places = append(places, place)
	}
	source := s.source()
	source.Skip = s.holders[0]
	subshares, seats, err := source.Subshares(s.t.Context(), 0, places)
	if err != nil {
		return nil, err
	}
	for place, chunk := range dealt {
		if !bytes.Equal(subshares[place], format.Payload(chunk)) {
			s.t.Errorf("subshare %d is not the one that was dealt", place)
		}
	}
	for _, seat := range seats {
		senders = append(senders, s.holders[seat])
	}
	return senders, nil
}

func TestARepairAsksOnlyASmallestRepairSet(t *testing.T) {
	withSpares(t, 0, func(t *testing.T, s scene) {
		s.mustStore(1)
		senders := must.Have(s.repairSeat0())

		// Under this design, any two other seats have all the subshares of a third.
		if len(senders) != 2 {
			t.Errorf("the repair set is %v", senders)
		}
		s.wantNodes("asked", s.Asked(fake.Fetch), senders...)
	})
}

func TestARepairSetIsReplacedWhenAMemberFailsOrIsDamaged(t *testing.T) {
	for _, damaged := range []bool{false, true} {
		withSpares(t, 0, func(t *testing.T, s scene) {
			s.mustStore(1)
			member := must.Have(s.repairSeat0())[0]
			if damaged {
				s.Corrupt(member)
			} else {
				s.Fail(fake.Down, member)
			}

			senders := must.Have(s.repairSeat0())
			if s.Received(member) != "fetch" || slices.Contains(senders, member) {
				t.Errorf("%s received %q, and the senders are %v", member, s.Received(member), senders)
			}
		})
	}
}

func TestARepairAsksAgainBeforeItTakesItsMembersForDown(t *testing.T) {
	withSpares(t, 0, func(_ *testing.T, s scene) {
		s.mustStore(1)
		s.Inject(fake.Rule{Nodes: s.holders[1:], Op: fake.Fetch, Once: true, Fault: fake.Down})
		must.Have(s.repairSeat0())
	})
}

func TestARepairTellsASetThatIsDownFromOneThatIsGone(t *testing.T) {
	withSpares(t, 0, func(_ *testing.T, s scene) {
		s.mustStore(1)
		s.Fail(fake.Down, s.holders[2:]...)
		_, err := s.repairSeat0()
		s.wantError(err, errkind.Unavailable, "no repair set is up")

		s.ClearRules()
		s.Erase(s.holders[2:]...)
		_, err = s.repairSeat0()
		s.wantError(err, errkind.Damaged, "no repair set is left")
	})
}
