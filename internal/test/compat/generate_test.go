package compat

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/admin/access"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

var newFixture = flag.String("new-fixture", "", "have TestWriteFixture add testdata/`NAME`.zip")

func TestWriteFixture(t *testing.T) {
	if *newFixture == "" {
		t.Skip("it runs only with -new-fixture")
	}
	o := rigtest.Nodes(7)
	o.Zones = []cluster.Zone{"north", "east", "south", "west"}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		g := &generator{t: t, c: c, client: c.Client(), digests: map[address]string{}, fixture: fixture{dir: t.TempDir()}}
		g.storeUnderEveryScheme()
		g.storeInParts()
		g.changeTheMap()
		g.leaveRemains()
		g.describe()
		c.Stop(g.Nodes...)
		g.copyFiles()
		g.wantTombstones(t)
		g.pack(filepath.Join("testdata", *newFixture+".zip"))
	})
}

// A generator fills a cluster. Ciphertext does not compress, so its objects are
// only as large as it takes to reach each part of the format.
type generator struct {
	t       *testing.T
	c       *rigtest.Cluster
	client  *client.Client
	digests map[address]string
	fixture
}

func (g *generator) store(bucket, name string, data []byte) {
	metadata := map[string]string{"stored as": name, "empty": ""}
	_, err := g.client.Bucket(bucket).Store(g.t.Context(), name, bytes.NewReader(data), client.StoreOptions{Metadata: metadata})
	must.Succeed(g.t, err)
	g.digests[address{bucket, name}] = digest(data)
}

func (g *generator) storeUnderEveryScheme() {
	for name, goal := range map[string]plan.Goal{
		"narrow":  {M: 2, N: 3},
		"steiner": {M: 3, N: 7, Threshold: 2, Design: "sts:7"},
		"secrets": {Scheme: plan.Share, P: 0.95},
		"copies":  {Scheme: plan.Replicate, Target: 0.9999, Reads: new(0.8)},
	} {
		_, err := g.client.CreateBucket(g.t.Context(), name, goal)
		must.Succeed(g.t, err)
	}
	for _, bucket := range []string{client.DefaultBucket, "steiner", "secrets", "copies"} {
		g.store(bucket, "empty", nil)
		g.store(bucket, "folder/naïve τ.txt", []byte("kept in "+bucket))
	}
	g.store(client.DefaultBucket, "zero\x00byte", []byte("a name that keys escape"))
	g.store(client.DefaultBucket, "in bulk files", rigtest.Data(70_001))
	g.store("copies", "in fragments", bytes.Repeat([]byte("0123456789abcde"), 5000))
}

// storeInParts uses small chunks, so that a part has several whole groups and a
// short one, some of them in the main file and some in a bulk file.
func (g *generator) storeInParts() {
	ctx, p := g.t.Context(), g.c.Peers()
	begin := func(a address, parts ...[]byte) *multipart.Upload {
		uploader, key := multipart.New(p), a.key(p.Map())
		id, err := uploader.Begin(ctx, key, nil)
		must.Succeed(g.t, err)
		_, err = records.Write(ctx, p, key, func(now records.Snapshot) (*register.Content, error) {
			v := now.Record.Pending[0].Clone()
			v.ChunkBytes, now.Record.Pending = 4<<10, []*format.Version{v}
			return now.Record.Content(now.Value.Body), nil
		})
		must.Succeed(g.t, err)
		upload, err := uploader.Open(ctx, key, id)
		must.Succeed(g.t, err)
		for i, part := range parts {
			_, err := upload.Add(ctx, i+1, bytes.NewReader(part), func() []byte { return []byte(g.Pending.Note) })
			must.Succeed(g.t, err)
		}
		return upload
	}
	g.Pending = pending{address: address{"narrow", "unfinished"}, Part: "the first part, ", Note: "a sealed note"}
	g.Pending.ID = begin(g.Pending.address, []byte(g.Pending.Part)).Version.ID

	whole, parts := address{"narrow", "in parts"}, [][]byte{rigtest.Data(46_001), nil, rigtest.Data(8 << 10), rigtest.Data(5)}
	_, err := begin(whole, parts...).Complete(ctx, nil, func(v *format.Version, _ *cluster.Bucket) ([]format.Part, map[string]string, error) {
		return v.Parts, map[string]string{"parts": "four"}, nil
	})
	must.Succeed(g.t, err)
	g.digests[whole] = digest(bytes.Join(parts, nil))
}

// changeTheMap adds a node, so that seats move, and revokes a credential.
func (g *generator) changeTheMap() {
	ctx, p := g.t.Context(), g.c.Peers()
	_, err := admin.RosterChange{Add: []cluster.Node{g.c.Provision()}}.Begin(ctx, p)
	must.Succeed(g.t, err)
	must.Succeed(g.t, admin.AwaitChange(ctx, p, admin.Watcher{}))

	g.Revoked = g.c.Issue(pki.Identity{Role: pki.Admin, Name: "former"})
	id, err := g.Revoked.Identity()
	must.Succeed(g.t, err)
	_, err = access.Revoke(ctx, p, nil, []pki.Serial{id.Serial})
	must.Succeed(g.t, err)
	g.c.AwaitReady()
}

// leaveRemains leaves released seats, floors and tombstones. It comes last, as
// the stewards soon drop a tombstone.
func (g *generator) leaveRemains() {
	buckets := []string{client.DefaultBucket, "secrets", "copies"}
	remove := func(bucket, name string) address {
		g.store(bucket, name, []byte("it must not come back"))
		must.Succeed(g.t, g.client.Bucket(bucket).Remove(g.t.Context(), name, client.RemoveOptions{}))
		return address{bucket, name}
	}
	for _, bucket := range buckets {
		g.store(bucket, "replaced", []byte("the old value"))
		g.store(bucket, "replaced", []byte("the new value"))
		g.Dropped = append(g.Dropped, remove(bucket, "dropped"))
	}
	time.Sleep(5 * time.Second)
	for _, bucket := range buckets {
		g.Tombstones = append(g.Tombstones, remove(bucket, "deleted"))
	}
}

func (g *generator) describe() {
	var err error
	g.Buckets, err = g.client.Buckets(g.t.Context())
	must.Succeed(g.t, err)
	for _, b := range g.Buckets {
		for o, err := range g.client.Bucket(b.Name).List(g.t.Context(), "") {
			must.Succeed(g.t, err)
			g.Objects = append(g.Objects, keptOf(b.Name, o, g.digests[address{b.Name, o.Name}]))
		}
	}
	g.Nodes, g.Epoch = g.c.Nodes(), g.c.Peers().Map().Epoch
}

func (g *generator) copyFiles() {
	t, c := g.t, g.c
	g.Stopped = time.Now().UTC()
	for _, name := range g.Nodes {
		file, err := config.LoadNode(c.NodeFile(name))
		must.Succeed(t, err)
		must.Succeed(t, file.Save(g.nodeFile(name)))
		must.Succeed(t, os.CopyFS(g.dataDir(name), os.DirFS(c.DataDir(name))))
	}
	must.Succeed(t, c.Authority().Save(g.path(authorityFile)))
	admin := config.Client{Cluster: c.Authority().Cluster, Nodes: config.Seeds(c.Roster()), Credential: c.Admin()}
	must.Succeed(t, admin.Save(g.path(adminFile)))
	text, err := json.MarshalIndent(g.manifest, "", "  ")
	must.Succeed(t, err)
	must.Succeed(t, os.WriteFile(g.path(manifestFile), text, 0o600))
}

// pack writes the archive, but never over another.
func (g *generator) pack(path string) {
	t := g.t
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	must.Succeed(t, err)
	archive := zip.NewWriter(out)
	must.Succeed(t, archive.AddFS(os.DirFS(g.dir)))
	must.Succeed(t, archive.Close())
	must.Succeed(t, out.Close())
}
