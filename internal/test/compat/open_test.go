package compat

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/app/cli"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// If a test in this file fails, users' data would not open. Fix the code, never the fixture.

func TestNodesServeAFixtureAsItWasLeft(t *testing.T) {
	eachFixture(t, func(t *testing.T, f *fixture) {
		f.wantTombstones(t)
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Until(f.Stopped))
			o := f.options(t)
			o.Upkeep.Sweep = time.Hour // so that no repair hides what was misread
			c := rigtest.Start(t, o)
			f.wantEverything(t, c)
			must.Succeed(t, f.health(t, c))
			// A store that was taken for damaged would be in the map under a new ID.
			if epoch := c.Peers().Map().Epoch; epoch != f.Epoch {
				t.Errorf("the epoch went from %d to %d", f.Epoch, epoch)
			}
			if _, err := c.Cluster.ClientAs(t.Context(), "revoked", f.Revoked); !errors.Is(err, client.ErrDenied) {
				t.Errorf("the revoked credential got %v", err)
			}

			// A healthy read takes no parity piece, and only some of the subshares.
			for _, name := range f.Nodes {
				c.Stop(name)
				f.wantEverything(t, c)
				c.Start(name)
				c.AwaitReady()
			}
		})
	})
}

func TestAFixtureGoesOnWorkingDecadesLater(t *testing.T) {
	eachFixture(t, func(t *testing.T, f *fixture) {
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Until(f.Stopped.AddDate(50, 0, 0)))
			o := f.options(t)
			renew := func(credential *pki.Credential) {
				id, err := credential.Identity()
				must.Succeed(t, err)
				*credential, err = o.Files.Authority.CA.Issue(pki.Identity{Role: id.Role, Name: id.Name}, time.Now())
				must.Succeed(t, err)
			}
			renew(&o.Files.Admin.Credential)
			for _, file := range o.Files.Nodes {
				renew(&file.Credential)
			}
			c := rigtest.Start(t, o)
			time.Sleep(20 * time.Second) // every lease and grace period is over, so the collector has its turn
			f.wantEverything(t, c)

			c.Stop(f.Nodes[0])
			must.Succeed(t, os.RemoveAll(f.dataDir(f.Nodes[0])))
			c.Start(f.Nodes[0])
			c.Await(func() error { return f.health(t, c) })
			f.wantEverything(t, c)

			f.finishUpload(t, c)
			for _, o := range f.Objects {
				b := c.Client().Bucket(o.Bucket)
				_, err := b.Store(t.Context(), o.Name, strings.NewReader("later"), client.StoreOptions{IfVersion: o.Version})
				must.Succeed(t, err)
				c.Expect(b, o.Name, []byte("later"))
			}
			_, err := c.Client().CreateBucket(t.Context(), "later", plan.Goal{})
			must.Succeed(t, err)
		})
	})
}

func TestRecoverReadsAFixture(t *testing.T) {
	eachFixture(t, func(t *testing.T, f *fixture) {
		before, to := f.contents(t), filepath.Join(t.TempDir(), "rescued")
		if code, output := f.recover(t, to, f.Nodes...); code != 0 {
			t.Fatalf("exit code %d: %s", code, output)
		}
		index, err := os.ReadFile(filepath.Join(to, "_index.jsonl"))
		must.Succeed(t, err)
		got, want := map[address]string{}, map[address]string{}
		for line := range bytes.Lines(index) {
			var entry struct{ Bucket, Name, File string }
			must.Succeed(t, json.Unmarshal(line, &entry))
			data, err := os.ReadFile(filepath.Join(to, entry.File))
			must.Succeed(t, err)
			got[address{entry.Bucket, entry.Name}] = digest(data)
		}
		for _, o := range f.Objects {
			want[o.address] = o.SHA256
		}
		if !maps.Equal(got, want) {
			t.Errorf("recovered %q, want %q", got, want)
		}
		if !maps.Equal(before, f.contents(t)) {
			t.Error("the directories changed")
		}
	})
}

func (f *fixture) recover(t *testing.T, to string, nodes ...cluster.NodeName) (code int, output string) {
	args := []string{"recover", "--to", to}
	for _, name := range nodes {
		args = append(args, f.dataDir(name))
	}
	var out strings.Builder
	code = cli.Run(t.Context(), args, strings.NewReader(""), &out, &out)
	return code, out.String()
}

// wantEverything lists and reads all that the manifest has, and nothing else.
func (f *fixture) wantEverything(t *testing.T, c *rigtest.Cluster) {
	t.Helper()
	opened := c.Client()
	buckets, err := opened.Buckets(t.Context())
	if err != nil || !reflect.DeepEqual(buckets, f.Buckets) {
		t.Fatalf("the buckets are %+v, %v; want %+v", buckets, err, f.Buckets)
	}
	var got []kept
	for _, b := range buckets {
		for o, err := range opened.Bucket(b.Name).List(t.Context(), "") {
			must.Succeed(t, err)
			var data bytes.Buffer
			o, err = opened.Bucket(b.Name).Get(t.Context(), o.Name, &data, client.GetOptions{})
			must.Succeed(t, err)
			got = append(got, keptOf(b.Name, o, digest(data.Bytes())))
		}
	}
	if !reflect.DeepEqual(got, f.Objects) {
		t.Fatalf("the objects are\n%+v\nwant\n%+v", got, f.Objects)
	}
	for _, a := range slices.Concat(f.Tombstones, f.Dropped) {
		if _, err := opened.Bucket(a.Bucket).Get(t.Context(), a.Name, io.Discard, client.GetOptions{}); !errors.Is(err, client.ErrNotFound) {
			t.Fatalf("getting %q: %v", a, err)
		}
	}
}

// wantTombstones looks into the stopped nodes' stores.
func (f *fixture) wantTombstones(t *testing.T) {
	t.Helper()
	copies := map[address]int{}
	for _, name := range f.Nodes {
		s, err := disk.OpenReadOnly(f.dataDir(name))
		must.Succeed(t, err)
		for _, a := range f.Tombstones {
			reply, err := s.Step(f.Epoch, a.key(s.Map()), register.Request{Op: register.Query})
			must.Succeed(t, err)
			if state := reply.State; state.Chosen && len(state.Value.Recent) > 0 {
				record, err := format.DecodeRecord(state.Value.Record)
				must.Succeed(t, err)
				if record.Current == nil {
					copies[a]++
				}
			}
		}
		must.Succeed(t, s.Close())
	}
	for _, a := range f.Tombstones {
		b := f.Buckets[slices.IndexFunc(f.Buckets, func(b client.BucketInfo) bool { return b.Name == a.Bucket })]
		if copies[a] != b.Plan.Replicas {
			t.Fatalf("%q has a tombstone on %d of its %d replicas", a, copies[a], b.Plan.Replicas)
		}
	}
}

// health has every chunk reread.
func (f *fixture) health(t *testing.T, c *rigtest.Cluster) error {
	p := c.Peers()
	for _, o := range f.Objects {
		found, err := heal.FindingOf(t.Context(), p, o.key(p.Map()), true)
		if err != nil {
			return err
		}
		if !found.Healthy() {
			return errors.New(o.Name + " in " + o.Bucket + " is not healthy")
		}
	}
	return nil
}

func (f *fixture) finishUpload(t *testing.T, c *rigtest.Cluster) {
	p := c.Peers()
	upload, err := multipart.New(p).Open(t.Context(), f.Pending.key(p.Map()), f.Pending.ID)
	must.Succeed(t, err)
	if note, err := upload.Note(upload.Version.Parts[0]); string(note) != f.Pending.Note {
		t.Errorf("the part's note is %q, %v", note, err)
	}
	_, err = upload.Add(t.Context(), 2, strings.NewReader("and the last"), func() []byte { return nil })
	must.Succeed(t, err)
	_, err = upload.Complete(t.Context(), nil, func(v *format.Version, _ *cluster.Bucket) ([]format.Part, map[string]string, error) {
		return v.Parts, nil, nil
	})
	must.Succeed(t, err)
	c.Expect(c.Client().Bucket(f.Pending.Bucket), f.Pending.Name, []byte(f.Pending.Part+"and the last"))
}
