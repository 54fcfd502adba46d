package object_test

import (
	"testing"

	"github.com/strew/strew/internal/object"
)

func TestUploadsAreCountedWithoutDecodingParts(t *testing.T) {
	const parts = 1000
	large := &object.Version{Size: 7, Parts: make([]object.Part, parts)}
	for i := range large.Parts {
		large.Parts[i].Note = []byte("note")
	}
	for _, r := range []object.Record{
		{},
		{Current: large},
		{Pending: []*object.Version{large, {}}},
		{Current: large, Pending: []*object.Version{large}},
	} {
		encoded := r.Encode()
		var got object.Uploads
		if allocations := testing.AllocsPerRun(1, func() { got = object.UploadsIn(encoded) }); got != r.Uploads() || allocations >= parts {
			t.Errorf("got %+v in %v allocations, want %+v", got, allocations, r.Uploads())
		}
	}
}
