package history

import (
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/anishathalye/porcupine"
)

func TestManyUncertainWritesAreDecided(t *testing.T) {
	ops := []Operation{op(Store, 1, Done)}
	for i := range Value(30) {
		ops = append(ops, op(Store, 10+i, Uncertain), on(2, op(Store, 50+i, Uncertain)), op(Remove, Absent, Uncertain))
	}
	ops = append(ops, op(Get, 1, Done), op(Store, 2, Done), op(Get, 2, Done))
	if j := Check(t.Context(), inTurn(ops...)); !reflect.DeepEqual(j, Judgement{}) {
		t.Errorf("a legal history: %+v", j)
	}
	if j := Check(t.Context(), inTurn(append(ops, op(Get, 1, Done))...)); len(j.Illegal) != 1 || len(j.Undecided) > 0 {
		t.Errorf("with a stale read: %+v", j)
	}
}

// drawHistory returns a few overlapping operations with any outcomes.
func drawHistory(rng *rand.Rand) []Operation {
	ops := make([]Operation, 2+rng.IntN(7))
	for i := range ops {
		earlier := Value(rng.IntN(i + 1))
		switch rng.IntN(5) {
		case 0:
			ops[i] = op(Get, earlier, Done)
		case 1, 2:
			ops[i] = op(Store, Value(i+1), []Outcome{Done, Uncertain, Uncertain}[rng.IntN(3)])
		default:
			ops[i] = op(Remove, Absent, []Outcome{Done, Missing, Uncertain, Uncertain}[rng.IntN(4)])
		}
		if ops[i].Kind.Writes() && rng.IntN(2) == 0 {
			ops[i] = on(earlier, ops[i])
			if rng.IntN(3) == 0 {
				ops[i].Outcome = Refused
			}
		}
		ops[i].Call = int64(2 * i)
		ops[i].Return = int64(2*(i+rng.IntN(3)) + 1)
	}
	return ops
}

func TestTheLazySearchAgreesWithTheFullOne(t *testing.T) {
	const histories = 10_000
	rng := rand.New(rand.NewPCG(1, 1))
	legal := 0
	for range histories {
		ops := drawHistory(rng)
		want := porcupine.CheckOperations((&search{ctx: t.Context()}).model(), intervals(ops))
		if got := decide(t.Context(), ops) == porcupine.Ok; got != want {
			t.Fatalf("legal is %t, and should be %t: %+v", got, want, ops)
		}
		if want {
			legal++
		}
	}
	if min(legal, histories-legal) < histories/5 {
		t.Errorf("%d of %d histories are legal, which tests too few of one sort", legal, histories)
	}
}
