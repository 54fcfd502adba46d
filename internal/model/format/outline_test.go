package format_test

import (
	"testing"

	"github.com/strew/strew/internal/model/format"
)

func TestUploadsAreCountedWithoutDecodingParts(t *testing.T) {
	const parts = 1000
	large := &format.Version{Size: 7, Parts: make([]format.Part, parts)}
	for i := range large.Parts {
		large.Parts[i].Note = []byte("note")
	}
	for _, r := range []format.Record{
		{},
		{Current: large},
		{Pending: []*format.Version{large, {}}},
		{Current: large, Pending: []*format.Version{large}},
	} {
		encoded := r.Encode()
		var got format.Uploads
		if allocations := testing.AllocsPerRun(1, func() { got = format.UploadsIn(encoded) }); got != r.Uploads() || allocations >= parts {
			t.Errorf("got %+v in %v allocations, want %+v", got, allocations, r.Uploads())
		}
	}
}
