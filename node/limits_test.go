package node_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// A tenant is a client that may write only the bucket "tenant".
type tenant struct {
	*peers.Peers
	t      *testing.T
	bucket cluster.BucketID
}

func newTenant(t *testing.T, c *rigtest.Cluster) tenant {
	t.Helper()
	if _, err := c.Client().CreateBucket(t.Context(), "tenant", plan.Goal{}); err != nil {
		t.Fatal(err)
	}
	p := c.PeersAs(c.Issue(pki.Identity{Role: pki.Client, Name: "tenant", Grants: []pki.Grant{{Bucket: "tenant", Rights: pki.Write}}}))
	return tenant{p, t, p.Map().BucketNamed("tenant").ID}
}

func (u tenant) step(name format.Name, req register.Request) (err error) {
	m := u.Map()
	replicas := m.Group(m.Bucket(u.bucket), name.Partition()).Nodes
	step := &wire.StepRequest{Key: format.Key{Bucket: u.bucket, Name: name}, Request: req}
	for _, a := range peers.AskAll(u.t.Context(), u.Peers, time.Minute, replicas, wire.Step, m.Epoch, step) {
		err = errors.Join(err, a.Err)
	}
	return err
}

func (u tenant) learn(name format.Name, value register.Value) error {
	return u.step(name, register.Request{Op: register.Learn, Ballot: register.Ballot{Count: 1, Proposer: 1}, Value: value})
}

func holding(versions ...*format.Version) register.Value {
	return register.Value{Content: register.Content{Record: format.Record{Pending: versions}.Encode()}}
}

// dispersed returns a version with empty parts.
func dispersed(parts int, holders ...cluster.NodeName) *format.Version {
	v := &format.Version{ID: format.NewID(), Scheme: plan.Disperse, M: 1, ChunkBytes: 1, Threshold: 1, Design: repair.Subsets, Holders: holders}
	for range parts {
		v.Parts = append(v.Parts, format.Part{Upload: format.NewID()})
	}
	return v
}

// awaitHealthy waits until the stewards have repaired the default bucket.
func awaitHealthy(t *testing.T, c *rigtest.Cluster, p *peers.Peers) {
	t.Helper()
	c.Await(func() error {
		status, err := admin.Inspect(t.Context(), p)
		if err != nil {
			return err
		}
		if b := status.Buckets[0]; b.Seats+b.Lost > 0 || b.Partial {
			return fmt.Errorf("bucket %s is at %+v", b.Name, b.Health)
		}
		return nil
	})
}

func TestAHighBallotStaysInItsBucketAndCanBeOutbid(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		u, shared := newTenant(t, c), c.Client()
		for _, count := range []uint64{1<<62 - 1, 1 << 62, 1<<62 + uint64(time.Now().UnixMicro())} {
			if err := u.step("x", register.Request{Op: register.Prepare, Ballot: register.Ballot{Count: count, Proposer: math.MaxUint64}}); err != nil {
				t.Fatal(err)
			}
			c.Put(shared.Bucket("tenant"), "x", []byte("still writable"))
			c.Put(shared.Bucket("default"), "x", []byte("and so is this"))
		}
		reply, err := step(t.Context(), c.Peers(), "node1", register.Request{Op: register.Query})
		if err != nil || reply.State.Promised.Count > uint64(time.Now().UnixMicro()) {
			t.Errorf("the other bucket has %+v, %v", reply, err)
		}
	})
}

func TestStewardsThatMetOddRecordsGoOnInOtherBuckets(t *testing.T) {
	o := rigtest.Nodes(4)
	o.Goal, o.Upkeep.Away = plan.Goal{M: 2, N: 3}, 5*time.Second
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		u, b := newTenant(t, c), c.Bucket()
		for i := range 16 {
			c.Put(b, fmt.Sprint(i), rigtest.Data(i))
			// Its steward must finish this write, and so outbid it.
			unfinished := register.Request{Op: register.Accept, Ballot: register.Ballot{Count: 1<<62 - 1, Proposer: 1}, Value: holding(dispersed(1, "node1"))}
			if err := u.step(format.Name(fmt.Sprint(i)), unfinished); err != nil {
				t.Fatal(err)
			}
		}
		endless := dispersed(1, "node1", "node2", "node3")
		endless.Size, endless.Parts[0].Size = math.MaxUint32-1, math.MaxUint32-1
		strangers := dispersed(2, "a", "b", "c", "d", "e", "node1", "node4")
		strangers.Incoming, strangers.Crowded = []format.Placement{{Seat: 0, Node: "node1"}, {Seat: 0, Node: "f"}}, true
		shares := &format.Version{Scheme: plan.Share, M: -1, ChunkBytes: -1, Threshold: 1, Design: repair.Subsets, Holders: []cluster.NodeName{"node1", "node4"}}
		if err := errors.Join(u.learn("endless", holding(endless)), u.learn("strangers", holding(strangers)), u.learn("shares", holding(shares))); err != nil {
			t.Fatal(err)
		}
		time.Sleep(5 * time.Second)
		c.Kill("node4")
		awaitHealthy(t, c, c.Peers())
	})
}

func TestValuesThatWouldHarmLaterAreRefused(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(1), func(t *testing.T, c *rigtest.Cluster) {
		u, top := newTenant(t, c), register.Ballot{Count: math.MaxUint64}
		edited := func(edit func(*format.Version)) register.Value {
			v := dispersed(2, "node1")
			edit(v)
			return holding(v)
		}
		if err := u.learn("plain", edited(func(*format.Version) {})); err != nil {
			t.Fatal(err)
		}
		var crowd []cluster.NodeName
		for i := range plan.MaxPieces {
			crowd = append(crowd, cluster.NodeName(fmt.Sprint("n", i)))
		}
		twice := dispersed(1, "node1")
		for what, value := range map[string]register.Value{
			"a recent change at the top": {Recent: []register.Ballot{top}},
			"a lease at the top":         edited(func(v *format.Version) { v.Lease = top }),
			"a long holder":              edited(func(v *format.Version) { v.Holders[0] = cluster.NodeName(strings.Repeat("n", 1000)) }),
			"an escape in a name":        edited(func(v *format.Version) { v.Former = []format.Placement{{Node: "\x1b[2J"}} }),
			"one upload as two parts":    edited(func(v *format.Version) { v.Parts[1].Upload = v.Parts[0].Upload }),
			"one version twice":          holding(twice, twice),
			"pieces on unknown nodes":    holding(dispersed(600, crowd...)),
		} {
			if err := u.learn(format.Name(what), value); !errors.Is(err, errkind.Invalid) {
				t.Errorf("%s: %v", what, err)
			}
		}
		if err := u.step("plain", register.Request{Op: register.Query, Value: holding(twice)}); !errors.Is(err, errkind.Invalid) {
			t.Errorf("a query with a record: %v", err)
		}
		key, subshares := format.Key{Bucket: u.bucket, Name: "plain"}, twice.Subshares(0)
		for what, req := range map[string]*wire.RepairSeatRequest{
			"repeated subshares": {Key: key, Spans: slices.Repeat([]format.Span{subshares}, 2)},
			"a long avoid list":  {Key: key, Avoid: make([]int, plan.MaxPieces+1)},
		} {
			if _, err := peers.Call(t.Context(), u.Peers, "node1", wire.RepairSeat, u.Map().Epoch, req); !errors.Is(err, errkind.Invalid) {
				t.Errorf("%s: %v", what, err)
			}
		}
	})
}
