package history

import (
	"context"
	"reflect"
	"strings"
	"testing"
	"time"
)

func op(kind Kind, value Value, outcome Outcome) Operation {
	return Operation{Kind: kind, Name: "a", Value: value, Outcome: outcome}
}

func on(condition Value, o Operation) Operation {
	o.If = &condition
	return o
}

func listing(value Value) Operation {
	return Operation{Kind: List, Outcome: Done, Listed: map[string]Value{"a": value}}
}

func inTurn(ops ...Operation) []Operation {
	r := NewRecorder(time.Now())
	for _, o := range ops {
		r.Record(o, func(*Operation) {})
	}
	return r.Operations()
}

func TestCheck(t *testing.T) {
	one, two, doubt := op(Store, 1, Done), op(Store, 2, Done), op(Store, 3, Uncertain)
	read := func(v Value) Operation { return op(Get, v, Done) }
	for name, c := range map[string]struct {
		ops   []Operation
		legal bool
	}{
		"read of the last store":              {inTurn(one, two, read(2)), true},
		"stale read":                          {inTurn(one, two, read(1)), false},
		"read of a failed store":              {inTurn(op(Store, 1, Failed), read(1)), false},
		"failed read":                         {inTurn(one, op(Get, Absent, Failed)), true},
		"uncertain store that never happens":  {inTurn(one, doubt, read(1)), true},
		"uncertain store that happens late":   {inTurn(doubt, one, read(1), read(3)), true},
		"uncertain store that is undone":      {inTurn(one, doubt, read(3), read(1)), false},
		"uncertain store that happens twice":  {inTurn(doubt, read(3), one, read(3)), false},
		"uncertain store read before it":      {inTurn(read(3), doubt), false},
		"uncertain store against a condition": {inTurn(one, on(Absent, doubt), read(3)), false},
		"unread store that causes a refusal":  {inTurn(one, doubt, on(1, op(Store, 2, Refused))), true},
		"refusal without cause":               {inTurn(one, on(1, op(Store, 2, Refused))), false},
		"two winners of one condition":        {inTurn(on(Absent, one), on(Absent, two)), false},
		"uncertain removal":                   {inTurn(one, op(Remove, Absent, Uncertain), read(1), read(Absent)), true},
		"removed object that returns":         {inTurn(one, op(Remove, Absent, Done), read(1)), false},
		"removal of nothing":                  {inTurn(op(Remove, Absent, Done)), false},
		"removal that misses an object":       {inTurn(one, op(Remove, Absent, Missing)), false},
		"whole listing":                       {inTurn(listing(Absent), one, listing(1)), true},
		"listing that leaves a name out":      {inTurn(one, listing(Absent)), false},
	} {
		if j := Check(t.Context(), c.ops); len(j.Illegal) == 0 != c.legal || len(j.Undecided) > 0 {
			t.Errorf("%s: %+v", name, j)
		}
	}
}

func TestOverlappingOperationsGoInEitherOrder(t *testing.T) {
	r := NewRecorder(time.Now())
	var underWay func() bool
	r.Record(op(Store, 1, Done), func(*Operation) {
		underWay = r.UnderWay()
		r.Record(op(Store, 2, Done), func(*Operation) {})
		if !underWay() {
			t.Error("the outer store counts as ended")
		}
	})
	r.Record(op(Get, 2, Done), func(*Operation) {
		if underWay() {
			t.Error("a later call counts as under way")
		}
	})
	if j := Check(t.Context(), r.Operations()); !reflect.DeepEqual(j, Judgement{}) {
		t.Errorf("%+v", j)
	}
}

func TestFinalReadShowsALoss(t *testing.T) {
	final := op(Get, Absent, Missing)
	final.Final = true
	ops := inTurn(op(Store, 1, Done), final)
	if j := Check(t.Context(), ops); !reflect.DeepEqual(j, Judgement{Illegal: []string{"a"}, Reverted: []string{"a"}}) {
		t.Errorf("%+v", j)
	}
	var page strings.Builder
	if err := Draw(t.Context(), &page, ops, "a"); err != nil || !strings.Contains(page.String(), "store 1: done") {
		t.Errorf("the page lacks the store: %v", err)
	}
}

func TestSearchThatIsCutShortIsUndecided(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if j := Check(ctx, inTurn(op(Store, 1, Done))); !reflect.DeepEqual(j, Judgement{Undecided: []string{"a"}}) {
		t.Errorf("%+v", j)
	}
}
