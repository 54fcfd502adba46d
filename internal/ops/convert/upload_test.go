package convert_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
)

// An upload is one of "name", whose parts have their own data as their notes.
type upload struct {
	bench
	id format.ID
}

func (b bench) begin() upload {
	return upload{b, must.Have(multipart.New(b.p).Begin(b.t.Context(), b.key("name"), nil))}
}

func (u upload) open() *multipart.Upload {
	return must.Have(multipart.New(u.p).Open(u.t.Context(), u.key("name"), u.id))
}

func (u upload) add(number int, data string) format.Part {
	return must.Have(u.open().Add(u.t.Context(), number, bytes.NewReader([]byte(data)), func() []byte { return []byte(data) }))
}

func (u upload) recode(m int, holders string) {
	u.t.Helper()
	u.replan(m, len(holders))
	must.Succeed(u.t, u.convertVersion("name", u.open().Version, wire.Target{Plan: u.plan(), Holders: nodes(holders)}))
}

func (u upload) expectNotes(parts []format.Part, want ...string) {
	u.t.Helper()
	var got []string
	for _, part := range parts {
		got = append(got, string(must.Have(u.open().Note(part))))
	}
	if !slices.Equal(got, want) {
		u.t.Errorf("the notes are %q, want %q", got, want)
	}
}

func allParts(v *format.Version, _ *cluster.Bucket) ([]format.Part, map[string]string, error) {
	return v.Parts, nil, nil
}

func TestAnUploadGoesOnAfterBeingRecoded(t *testing.T) {
	onBench(t, options(6, 4, 6), func(t *testing.T, b bench) {
		u := b.begin()
		u.recode(5, "123456") // with no part yet
		first := u.add(1, "one ")
		u.recode(3, "65432")
		u.add(2, "two ")
		u.recode(2, "1234")
		u.add(3, "three")

		up := u.open()
		if v := up.Version; !v.Recodable || v.OffPlan || v.Parts[0].Identity() != first.Upload {
			t.Errorf("the upload is %+v, and its first part was %+v", v, first)
		}
		u.expectNotes(up.Version.Parts, "one ", "two ", "three")

		// The plan changes once more, and completing follows it.
		b.replan(3, 6)
		if v := must.Have(up.Complete(t.Context(), nil, allParts)); v.Plan(b.plan()) != b.plan() || v.Recodable || v.OffPlan {
			t.Errorf("the object is %+v", v)
		}
		b.expect("name", []byte("one two three"))
	})
}

func TestResealedNotesOpenAsTheFirstReleaseOpensThem(t *testing.T) {
	onBench(t, options(6, 4, 6), func(t *testing.T, b bench) {
		u := b.begin()
		u.add(1, "one")
		old := u.open().Version
		released := old.Clone()
		released.Recodable = false
		must.Succeed(t, objects.Revise(t.Context(), b.p, b.key("name"), old, released, nil))

		for _, m := range []int{3, 2} {
			u.recode(m, "12345")
			must.Succeed(t, objects.ResealNotes(t.Context(), b.p, b.key("name"), u.id))
			part := u.open().Version.Parts[0]
			part.FirstUpload = format.ID{} // which that release does not know
			u.expectNotes([]format.Part{part}, "one")
		}

		// The stewards would not recode such an upload, so nothing asks them to.
		b.replan(4, 6)
		v := u.open().Version
		must.Succeed(t, b.convertVersion("name", v, objects.InPlace(v)))
		if u.open().Version.OffPlan {
			t.Error("it is marked as off its plan")
		}
	})
}

// A readHook calls itself when it is read, and has no data.
type readHook func()

func (h readHook) Read([]byte) (int, error) {
	h()
	return 0, io.EOF
}

func TestAStoreThatAChangeOfPlanOvertakesIsConvertedOrMarked(t *testing.T) {
	onBench(t, options(6, 4, 6), func(t *testing.T, b bench) {
		data := rigtest.Data(1000)
		storeAcross := func(change func()) *format.Version {
			src := io.MultiReader(bytes.NewReader(data), readHook(change))
			return must.Have(objects.Store(t.Context(), b.p, b.key("name"), src, objects.StoreOptions{})).Record.Current
		}
		if v := storeAcross(func() { b.replan(3, 5) }); v.Plan(b.plan()) != b.plan() || v.OffPlan {
			t.Errorf("the converted object is %+v", v)
		}
		b.expect("name", data)

		b.refuse(wire.Convert.Path())
		if v := storeAcross(func() { b.replan(4, 6) }); v.M != 3 || !b.current("name").OffPlan {
			t.Errorf("the object that could not be converted is %+v", v)
		}

		u := b.begin()
		u.add(1, "part")
		b.replan(3, 5)
		if v := must.Have(u.open().Complete(t.Context(), nil, allParts)); v.M != 4 || !b.current("name").OffPlan {
			t.Errorf("the upload that could not be converted is %+v", v)
		}
	})
}

// edit changes the pending version, and leaves its revision alone.
func (u upload) edit(change func(*format.Version)) {
	must.Have(records.Write(u.t.Context(), u.p, u.key("name"), func(now records.Snapshot) (*register.Content, error) {
		change(now.Record.Find(u.id))
		return now.Record.Content(nil, nil), nil
	}))
}

// dropFormat2 does to an upload what the first release does when it writes the record.
func dropFormat2(v *format.Version) {
	v.Recodable = false
	for i := range v.Parts {
		v.Parts[i].FirstUpload = format.ID{}
	}
}

func TestARecodedUploadSurvivesAWriteByTheFirstRelease(t *testing.T) {
	for _, hashes := range []bool{true, false} {
		onBench(t, options(6, 4, 6), func(t *testing.T, b bench) {
			must.Succeed(t, admin.SetHashes(t.Context(), b.p, cluster.DefaultBucket, hashes))
			u := b.begin()
			first := u.add(1, "one")
			for _, m := range []int{3, 2, 4} {
				recodable := u.open().Version.Recodable
				u.recode(m, "123456")
				if !recodable {
					must.Succeed(t, objects.ResealNotes(t.Context(), b.p, b.key("name"), u.id))
				}
				u.edit(dropFormat2)
				parts := u.open().Version.Parts
				u.expectNotes(parts, "one")
				if !hashes && parts[0].Identity() != first.Upload {
					t.Errorf("its ETag changed: the part went from %+v to %+v", first, parts[0])
				}
				// With hashes, the notes of what now seems an upload of that release are resealed.
				must.Succeed(t, objects.ResealNotes(t.Context(), b.p, b.key("name"), u.id))
				u.edit(dropFormat2)
			}
		})
	}
}

func TestResealingOutlastsAPartThatArrivesMeanwhile(t *testing.T) {
	onBench(t, options(6, 4, 6), func(t *testing.T, b bench) {
		u := b.begin()
		u.add(1, "one")
		u.edit(dropFormat2)
		u.recode(3, "123456")
		other := u
		other.p = b.Peers()
		var begun atomic.Bool
		added := make(chan struct{})
		b.Tap(func(_ context.Context, m *memory.Message) error {
			if m.From != "client1" || m.Path != wire.Fetch.Path() {
				return nil
			}
			if !begun.Swap(true) {
				other.add(2, "two")
				close(added)
			}
			<-added
			return nil
		})
		must.Succeed(t, objects.ResealNotes(t.Context(), b.p, b.key("name"), u.id))
		if parts := u.open().Version.Parts; len(parts) != 2 || parts[0].Identity() != parts[0].Upload {
			t.Errorf("the parts are %+v", parts)
		}
	})
}

func TestARecodingThatWouldOverfillTheRecordCopiesNothing(t *testing.T) {
	onBench(t, options(6, 4, 6), func(t *testing.T, b bench) {
		u := b.begin()
		u.add(1, "one")
		u.edit(func(v *format.Version) {
			dropFormat2(v)
			size := func() int { return len(format.Record{Pending: []*format.Version{v}}.Content(nil, nil).Record) }
			v.Parts[0].Note = nil
			v.Parts[0].Note = make([]byte, format.MaxRecordBytes-size()-8)
		})
		b.replan(3, 6)
		b.Tap(func(_ context.Context, m *memory.Message) error {
			if fromNode(m) && m.Path == wire.Put.Path() {
				t.Error("pieces were sent")
			}
			return nil
		})
		err := b.convertVersion("name", b.read("name").Record.Find(u.id), wire.Target{Plan: b.plan(), Holders: nodes("123456")})
		if !errors.Is(err, errkind.Unavailable) {
			t.Errorf("the error is %v", err)
		}
	})
}
