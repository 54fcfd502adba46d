package history

import "github.com/anishathalye/porcupine"

// An uncertain write may take effect at any time, so k of them would have the search try
// 2^k orders at every dead end. It therefore tries only those orders in which uncertain
// writes come just before an operation that would be impossible without them. The rest
// come after the end of the history, which is never.
//
// That loses no order that works. If the operation after a series of uncertain writes is
// possible before the series too, then it either sets the value, and the series can go
// after the end, or it leaves the value alone, and the series can go after it.

// A lazyState is a name's state in that search.
type lazyState struct {
	value Value
	// inSeries says that the last operations were uncertain writes, and before is the value that they found.
	inSeries bool
	before   Value
	ended    bool
}

// endOfHistory is the input of the operation that withEnd adds.
type endOfHistory struct{}

// withEnd adds an operation after all that have returned, which only uncertain writes may follow.
func withEnd(history []porcupine.Operation) []porcupine.Operation {
	var last int64 // uncertain writes return then, and so overlap the end
	for _, op := range history {
		last = max(last, op.Return)
		if op.Input.(*Operation).Outcome != Uncertain {
			last = max(last, op.Return+1)
		}
	}
	return append(history, porcupine.Operation{Input: endOfHistory{}, Call: last, Return: last})
}

func (s *search) lazyModel() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return lazyState{value: Absent} },
		Step: func(state, input, _ any) (bool, any) {
			if !s.mayStep() {
				return false, state
			}
			op, isOperation := input.(*Operation)
			if !isOperation || state.(lazyState).ended {
				return true, lazyState{ended: true}
			}
			return state.(lazyState).step(*op)
		},
	}
}

func (s lazyState) step(op Operation) (possible bool, next lazyState) {
	uncertain := op.Outcome == Uncertain
	if uncertain {
		op.Outcome = Done // one that has no effect can go after the end
	}
	possible, value := op.step(s.value)
	if s.inSeries {
		possibleBefore, _ := op.step(s.before)
		possible = possible && !possibleBefore
	}
	switch {
	case !uncertain:
		return possible, lazyState{value: value}
	case s.inSeries:
		return possible, lazyState{value: value, inSeries: true, before: s.before}
	}
	return possible, lazyState{value: value, inSeries: true, before: s.value}
}
