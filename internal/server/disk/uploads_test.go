package disk_test

import (
	"fmt"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/plan"
)

func TestDigestsCountUploadsThroughChangesAndRestarts(t *testing.T) {
	r := newRig(t)
	expect := func(want format.Uploads) {
		t.Helper()
		digests, err := r.Digests(bucket)
		r.ok(err)
		var got format.Uploads
		for _, d := range digests {
			got.Add(d.Uploads)
		}
		if got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	}
	sized := func(size int64) *format.Version { return &format.Version{Scheme: plan.Replicate, Size: size} }

	// Enough names for several pages, with an upload at either end.
	var entries []format.Entry
	for i := range 5000 {
		value := learn(1, recordOf(i), nil).Value
		entries = append(entries, format.Entry{Name: format.Name(fmt.Sprint("m", i)), State: register.State{Promised: ballot(1), Accepted: ballot(1), Value: value}})
	}
	r.ok(r.Restore(r.Map().Epoch, bucket, entries))
	r.step(keyOf("a"), learn(1, format.Record{Pending: []*format.Version{sized(1), sized(2)}}.Encode(), nil))
	r.step(keyOf("z"), learn(1, format.Record{Current: sized(100), Pending: []*format.Version{sized(4)}}.Encode(), nil))
	expect(format.Uploads{Count: 3, Bytes: 7, Alone: 1})
	r.reopen()
	expect(format.Uploads{Count: 3, Bytes: 7, Alone: 1})

	r.step(keyOf("a"), learn(2, format.Record{Current: sized(1), Pending: []*format.Version{sized(2)}}.Encode(), nil))
	expect(format.Uploads{Count: 2, Bytes: 6})
	r.step(keyOf("a"), learn(3, nil, nil))
	expect(format.Uploads{Count: 1, Bytes: 4})
	r.ok(r.Purge(bucket, cluster.AllPartitions()))
	expect(format.Uploads{})
}
