package objects_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
)

// A resharer runs ReshareAll as the party client1.
type resharer struct {
	*rigtest.Cluster
	t        *testing.T
	p, other *peers.Peers
	bucket   *client.Bucket
}

func withResharer(t *testing.T, nodes int, goal plan.Goal, test func(*testing.T, resharer)) {
	o := rigtest.Nodes(nodes)
	o.Goal = goal
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		test(t, resharer{Cluster: c, t: t, p: c.Peers(), other: c.Peers(), bucket: c.Bucket()})
	})
}

func (r resharer) key(name format.Name) format.Key {
	return format.Key{Bucket: r.p.Map().Buckets[0].ID, Name: name}
}

func (r resharer) record(name format.Name) format.Record {
	return must.Have(records.Read(r.t.Context(), r.other, r.key(name))).Record
}

func (r resharer) run(prefix string) (outcomes []objects.ReshareOutcome, err error) {
	note := func(o objects.ReshareOutcome) { outcomes = append(outcomes, o) }
	err = objects.ReshareAll{Bucket: r.key("").Bucket, Prefix: prefix, Done: note}.Run(r.t.Context(), r.p)
	return outcomes, err
}

// wantOutcomes runs a resharing, and compares its outcomes in any order.
func (r resharer) wantOutcomes(prefix string, want ...objects.ReshareOutcome) {
	r.t.Helper()
	got, err := r.run(prefix)
	missing := slices.ContainsFunc(want, func(o objects.ReshareOutcome) bool { return !slices.Contains(got, o) })
	if err != nil || missing || len(got) != len(want) {
		r.t.Fatalf("got %+v, %v; want %+v", got, err, want)
	}
}

// onConvert calls do, one call at a time, for the resharer's requests to coordinators and for their replies.
func (r resharer) onConvert(do func(*memory.Message) error) {
	turn := make(chan struct{}, 1)
	r.Tap(func(_ context.Context, m *memory.Message) error {
		if m.Path != wire.Convert.Path() || m.From != "client1" && m.To != "client1" {
			return nil
		}
		turn <- struct{}{}
		defer func() { <-turn }()
		return do(m)
	})
}

func TestReshareAllDealsObjectsAndUploadsUnderAPrefixAndSeesNoSeat(t *testing.T) {
	withResharer(t, 4, plan.Goal{}, func(t *testing.T, r resharer) {
		ctx, data := t.Context(), rigtest.Data(5000)
		r.Put(r.bucket, "in/a", data)
		outside := r.Put(r.bucket, "out", data)
		uploader := multipart.New(r.other)
		upload := must.Have(uploader.Begin(ctx, r.key("in/a"), nil))
		open := must.Have(uploader.Open(ctx, r.key("in/a"), upload))
		must.Have(open.Add(ctx, 1, bytes.NewReader(data), func() []byte { return nil }))
		before := r.record("in/a")
		r.Tap(func(_ context.Context, m *memory.Message) error {
			if m.From == "client1" && !slices.Contains([]string{wire.Map.Path(), wire.Scan.Path(), wire.Step.Path(), wire.Convert.Path()}, m.Path) {
				t.Errorf("the client asked for %s", m.Path)
			}
			return nil
		})

		r.wantOutcomes("in/", objects.ReshareOutcome{Name: "in/a"}, objects.ReshareOutcome{Name: "in/a", Upload: upload})
		after := r.record("in/a")
		for _, old := range before.Versions() {
			if v := after.Find(old.ID); v.Dealing == old.Dealing || !slices.Equal(v.Holders, old.Holders) {
				t.Errorf("%+v became %+v", old, v)
			}
		}
		if o := r.Expect(r.bucket, "in/a", data); string(o.Dealing) != after.Current.Dealing.String() || !o.Dealt.After(o.Modified) {
			t.Errorf("the object is described as %+v", o)
		}
		if o := r.Expect(r.bucket, "out", data); o.Dealing != outside.Dealing || !o.Dealt.Equal(o.Modified) {
			t.Errorf("outside the prefix, %+v became %+v", outside.Object, o)
		}
	})
}

func TestReshareAllFollowsWhatChangesAfterTheListing(t *testing.T) {
	withResharer(t, 4, plan.Goal{}, func(t *testing.T, r resharer) {
		ctx := t.Context()
		for _, name := range []string{"overwritten", "removed", "reshared", "revised"} {
			r.Put(r.bucket, name, []byte(name))
		}
		revised, reshared := r.record("revised").Current, r.record("reshared").Current
		var othersDealing format.ID
		race := sync.OnceValue(func() error {
			_, storeErr := r.bucket.Store(ctx, "overwritten", bytes.NewReader(nil), client.StoreOptions{})
			reviseErr := objects.Revise(ctx, r.other, r.key("revised"), revised, revised.Clone(), nil)
			converted, convertErr := objects.Convert(ctx, r.other, r.key("reshared"), reshared, objects.InPlace(reshared))
			othersDealing = converted.Dealing
			return errors.Join(storeErr, reviseErr, convertErr, r.bucket.Remove(ctx, "removed", client.RemoveOptions{}))
		})
		r.onConvert(func(*memory.Message) error { return race() })

		r.wantOutcomes("", objects.ReshareOutcome{Name: "overwritten", Gone: true}, objects.ReshareOutcome{Name: "removed", Gone: true},
			objects.ReshareOutcome{Name: "reshared"}, objects.ReshareOutcome{Name: "revised"})
		if r.record("revised").Current.Dealing == revised.Dealing {
			t.Error("the version that was only revised kept its dealing")
		}
		if r.record("reshared").Current.Dealing != othersDealing {
			t.Error("the version that had a new dealing got yet another")
		}
	})
}

func TestReshareAllTurnsToAnotherCoordinator(t *testing.T) {
	for _, lost := range []string{"request", "reply"} {
		withResharer(t, 4, plan.Goal{}, func(t *testing.T, r resharer) {
			stored := r.Put(r.bucket, "x", []byte("value"))
			var broken rig.Party
			r.onConvert(func(m *memory.Message) error {
				if broken == "" {
					broken = m.To
				}
				if lost == "request" && m.To == broken || lost == "reply" && m.From == broken {
					return errors.New("connection reset")
				}
				return nil
			})
			r.wantOutcomes("", objects.ReshareOutcome{Name: "x"})
			if r.Expect(r.bucket, "x", []byte("value")).Dealing == stored.Dealing {
				t.Errorf("with the %s lost, the dealing is the old one", lost)
			}
		})
	}
}

func TestReshareAllEndsWhenNoNodeCoordinates(t *testing.T) {
	withResharer(t, 3, plan.Goal{}, func(t *testing.T, r resharer) {
		r.Put(r.bucket, "x", nil)
		r.onConvert(func(*memory.Message) error { return errors.New("connection reset") })
		if outcomes, err := r.run(""); !errors.Is(err, errkind.Unavailable) || len(outcomes) > 0 {
			t.Errorf("got %+v, %v", outcomes, err)
		}
	})
}

func TestReshareAllGoesOnPastAnObjectWhoseHoldersAreDown(t *testing.T) {
	withResharer(t, 5, plan.Goal{M: 2, N: 2, Threshold: 2, Replicas: 5, ReadQuorum: 3}, func(t *testing.T, r resharer) {
		first := r.Put(r.bucket, "0", nil)
		down := first.Holders[0]
		stored := map[format.Name]client.Stored{"0": first}
		for elsewhere := false; !elsewhere; {
			s := r.Put(r.bucket, fmt.Sprint(len(stored)), nil)
			stored[format.Name(s.Name)] = s
			elsewhere = !slices.Contains(s.Holders, down)
		}
		r.Kill(cluster.NodeName(down))
		outcomes := must.Have(r.run(""))
		if len(outcomes) != len(stored) {
			t.Fatalf("%d objects have the outcomes %+v", len(stored), outcomes)
		}
		for _, o := range outcomes {
			mustFail := slices.Contains(stored[o.Name].Holders, down)
			kept := r.record(o.Name).Current.Dealing.String() == string(stored[o.Name].Dealing)
			if kept != mustFail || errors.Is(o.Err, errkind.Unavailable) != mustFail {
				t.Errorf("with %s down, %s on %v has the outcome %v, and kept its dealing: %v", down, o.Name, stored[o.Name].Holders, o.Err, kept)
			}
		}
	})
}

func TestReshareAllSendsFullBatchesToSeveralNodes(t *testing.T) {
	tier.OnlyThorough(t)
	for _, c := range []struct {
		goal          plan.Goal
		objects, size int
		want          func(batches []int) bool
	}{
		{plan.Goal{}, 128 + 3, 1, func(batches []int) bool { return slices.Equal(batches, []int{3, 128}) }},
		{plan.Goal{Scheme: plan.Share}, 90, format.MaxShareBytes, func(batches []int) bool { return len(batches) > 1 && len(batches) < 4 }},
	} {
		withResharer(t, 3, c.goal, func(t *testing.T, r resharer) {
			var want []objects.ReshareOutcome
			for i := range c.objects {
				r.Put(r.bucket, fmt.Sprint(i), rigtest.Data(c.size))
				want = append(want, objects.ReshareOutcome{Name: format.Name(fmt.Sprint(i))})
			}
			var batches []int
			coordinators := map[rig.Party]bool{}
			r.onConvert(func(m *memory.Message) error {
				if m.Request != nil {
					return nil
				}
				var req wire.ConvertRequest
				_, err := wire.Decode(m.Body, &req)
				batches = append(batches, len(req.Conversions))
				coordinators[m.To] = true
				return err
			})
			r.wantOutcomes("", want...)
			if slices.Sort(batches); !c.want(batches) || len(coordinators) != len(batches) {
				t.Errorf("batches of %v went to %v", batches, coordinators)
			}
		})
	}
}
