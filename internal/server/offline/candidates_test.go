package offline

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/plan"
)

// stateOf returns a state that has the version with this one-byte ID, or a tombstone for '-'.
func stateOf(version byte, ballot uint64, chosen bool) register.State {
	s := register.State{Promised: register.Ballot{Count: ballot}, Accepted: register.Ballot{Count: ballot}, Chosen: chosen}
	if version != '-' {
		s.Value.Record = format.Record{Current: &format.Version{ID: format.ID{version}, Scheme: plan.Replicate}}.Encode()
	}
	return s
}

func versionOf(s register.State) byte {
	if record, _ := format.DecodeRecord(s.Value.Record); record.Current != nil {
		return record.Current.ID[0]
	}
	return '-'
}

// parse reads "a2*" as version a, accepted at ballot 2 and marked chosen. "." is
// an empty replica, "^" one with a floor above every ballot, and "?" a missing one.
func parse(word string) *register.Reply {
	switch word {
	case "?":
		return nil
	case ".":
		return &register.Reply{}
	case "^":
		return &register.Reply{Floor: register.Ballot{Count: 100}}
	}
	return &register.Reply{State: stateOf(word[0], uint64(word[1]-'0'), strings.HasSuffix(word, "*"))}
}

func TestCandidates(t *testing.T) {
	names := map[Doubt]string{"": "", TooFewReplicas: ":few", Interrupted: ":interrupted", Superseded: ":superseded", Contradicted: ":contradicted"}
	for _, c := range []struct{ why, replies, others, want string }{
		{"a quorum agrees", "a1* a1* a1* ? ?", "", "a"},
		{"two missed the delete", "a1* a1* -2* ? ?", "", "-"},
		{"two missed the store", ". . a1* ? ?", "", "a"},
		{"w accepted it, and the marks were lost", "b2 b2 b2 a1* a1*", "", "b"},
		{"the write cannot have reached w", "b2 a1* a1* a1* ?", "", "a"},
		{"nor can this first one", "a1 . . . ?", "", "-"},
		{"the write may have reached w", "b2 a1* a1* ? ?", "", "b:interrupted a:superseded"},
		{"so may the delete", "-2 a1* a1* ? ?", "", "-:interrupted a:superseded"},
		{"only a move was interrupted", "a2 a1* a1* ? ?", "", "a"},
		{"a node outside the group saw the mark", "b2 a1* a1* ? ?", "b2*", "b"},
		{"the tombstone was dropped, and a former replica has the object", "^ ^ ^ ? ?", "a1*", "-"},
		{"the tombstone was dropped, and one directory is an old copy", "a1* ^ ^ ? ?", "", "a:contradicted"},
		{"the whole quorum is old copies", "a1* a1* a1* ? ?", "b2*", "b:contradicted a:contradicted"},
		{"two are no quorum", "a1* a1* ? ? ?", "", "a:few"},
		{"and others do not make them one", "a1* a1* ? ? ?", "a1* a1* a1*", "a:few"},
		{"a delete is heard of", "a1* ? ? ? ?", "-2*", "-:few"},
	} {
		e := evidence{config: register.Config{register.Quorums(5, 3)}}
		for word := range strings.FieldsSeq(c.replies) {
			e.replies = append(e.replies, parse(word))
		}
		for word := range strings.FieldsSeq(c.others) {
			e.others = append(e.others, parse(word).State)
		}
		var got []string
		for _, candidate := range e.candidates() {
			got = append(got, fmt.Sprintf("%c%s", versionOf(candidate.State), names[candidate.doubt]))
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: %s gives %q, want %q", c.why, c.replies, got, c.want)
		}
	}
}

// Writes reach any replicas, and any directories are left. What is given without
// a doubt is the last write that reached w.
func TestWhatIsCertainIsTheLastChosenWrite(t *testing.T) {
	random, certain := rand.New(rand.NewPCG(1, 2)), 0
	for range 5000 {
		g := 1 + random.IntN(7)
		group := register.Quorums(g, 1+random.IntN((g+1)/2))
		states, want := make([]register.State, g), byte('-')
		for ballot := range uint64(random.IntN(5)) {
			version, reached := []byte{'-', 'a' + byte(ballot)}[random.IntN(2)], random.Perm(g)[:1+random.IntN(g)]
			if len(reached) >= group.W {
				want = version
			}
			for _, i := range reached {
				states[i] = stateOf(version, ballot+1, len(reached) >= group.W && random.IntN(2) == 0)
			}
		}
		e := evidence{config: register.Config{group}, replies: make([]*register.Reply, g)}
		for i, s := range states {
			switch random.IntN(6) {
			case 0:
			case 1:
				e.others = append(e.others, s)
			default:
				e.replies[i] = &register.Reply{State: s}
			}
		}
		// An interrupted delete may take effect at any time, so it is a right answer too.
		if got := e.candidates()[0]; got.doubt == "" && (versionOf(got.State) != '-' || !slices.ContainsFunc(states, isUnmarkedDelete)) {
			if certain++; versionOf(got.State) != want {
				t.Fatalf("%+v gives %c, want %c", e, versionOf(got.State), want)
			}
		}
	}
	if certain < 2000 {
		t.Errorf("only %d cases were certain", certain)
	}
}

func isUnmarkedDelete(s register.State) bool { return !s.Empty() && !s.Chosen && versionOf(s) == '-' }
