package history

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/anishathalye/porcupine"
)

// maxSteps bounds the search for one name, and with it the checker's memory.
const maxSteps = 20_000_000

// A Judgement sorts the names whose histories are not known to be linearizable.
type Judgement struct {
	Illegal   []string
	Reverted  []string // those of Illegal that only their final reads put there
	Undecided []string // the search was cut short
}

// Check judges each name by itself, which is enough because linearizability is
// local. A listing counts as a read of each of its names at some time during it.
func Check(ctx context.Context, ops []Operation) (j Judgement) {
	names := byName(ops)
	for _, name := range slices.Sorted(maps.Keys(names)) {
		switch decide(ctx, names[name]) {
		case porcupine.Unknown:
			j.Undecided = append(j.Undecided, name)
		case porcupine.Illegal:
			j.Illegal = append(j.Illegal, name)
			if decide(ctx, slices.DeleteFunc(names[name], func(op Operation) bool { return op.Final })) == porcupine.Ok {
				j.Reverted = append(j.Reverted, name)
			}
		}
	}
	return j
}

// Draw writes porcupine's page for one name, which shows how far it can be linearized.
func Draw(ctx context.Context, w io.Writer, ops []Operation, name string) error {
	s := &search{ctx: ctx}
	_, info := porcupine.CheckOperationsVerbose(s.model(), intervals(byName(ops)[name]), 0)
	return porcupine.Visualize((&search{ctx: context.WithoutCancel(ctx)}).model(), info, w)
}

// byName leaves out the failed operations, so a failed store's value is one that
// no read may see.
func byName(ops []Operation) map[string][]Operation {
	names := map[string][]Operation{}
	for _, op := range ops {
		switch {
		case op.Outcome == Failed:
		case op.Kind == List:
			for name, value := range op.Listed {
				read := op
				read.Name, read.Value, read.Listed = name, value, nil
				names[name] = append(names[name], read)
			}
		default:
			names[op.Name] = append(names[op.Name], op)
		}
	}
	return names
}

func decide(ctx context.Context, ops []Operation) porcupine.CheckResult {
	s := &search{ctx: ctx}
	switch {
	case porcupine.CheckOperations(s.lazyModel(), withEnd(intervals(ops))):
		return porcupine.Ok
	case s.cutShort:
		return porcupine.Unknown
	}
	return porcupine.Illegal
}

// intervals gives an uncertain write no end, so that it may take effect at any
// time, or after everything, which is never. If its value was read, it did take
// effect, and before that read returned; saying so spares the search much work.
func intervals(ops []Operation) []porcupine.Operation {
	firstRead := map[Value]int64{}
	for _, op := range ops {
		if first, ok := firstRead[op.Value]; !op.Kind.Writes() && (!ok || op.Return < first) {
			firstRead[op.Value] = op.Return
		}
	}
	var last int64
	for _, op := range ops {
		last = max(last, op.Return)
	}
	history := make([]porcupine.Operation, len(ops))
	for i, op := range ops {
		end := op.Return
		if op.Outcome == Uncertain {
			end = last + 1
			if read, ok := firstRead[op.Value]; ok && op.Kind == Store && read > op.Call {
				end, op.Outcome = read, Done
			}
		}
		history[i] = porcupine.Operation{ClientId: op.Client, Input: &op, Call: op.Call, Return: end}
	}
	return history
}

// A search is cut short by refusing every further step, which unwinds it at once.
type search struct {
	ctx      context.Context
	steps    int
	cutShort bool
}

// mayStep counts a step, and reports whether the search goes on.
func (s *search) mayStep() bool {
	s.steps++
	if s.steps > maxSteps || s.ctx.Err() != nil {
		s.cutShort = true
	}
	return !s.cutShort
}

// model tries every order, which makes the plainest picture. To decide, see lazyModel.
func (s *search) model() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return Absent },
		Step: func(state, input, _ any) (bool, any) {
			if !s.mayStep() {
				return false, state
			}
			return input.(*Operation).step(state.(Value))
		},
		DescribeOperation: func(input, _ any) string { return input.(*Operation).String() },
	}
}

// step is the specification: whether the operation could have had its outcome
// with the name at this value, and the value that it leaves.
func (op *Operation) step(current Value) (possible bool, next Value) {
	if !op.Kind.Writes() {
		return op.Value == current, current
	}
	due, next := Done, op.Value
	switch {
	case op.Kind == Remove && current == Absent:
		due, next = Missing, current
	case op.If != nil && *op.If != current:
		due, next = Refused, current
	}
	return op.Outcome == due || op.Outcome == Uncertain, next
}

func (op *Operation) String() string {
	text := fmt.Sprint(op.Kind, " ", op.Value)
	if op.If != nil {
		text += fmt.Sprint(" if ", *op.If)
	}
	return fmt.Sprint(text, ": ", op.Outcome)
}
