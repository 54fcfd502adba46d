package node_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/damage"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func replicated(nodes, g, r int) memory.Options {
	o := rigtest.Nodes(nodes)
	o.Goal = plan.Goal{Scheme: plan.Replicate, Replicas: g, ReadQuorum: r}
	o.Upkeep = rig.Upkeep{Sweep: 1000 * time.Hour} // so that nothing but catching up brings records
	return o
}

func step(ctx context.Context, p *peers.Peers, node cluster.NodeName, req register.Request) (*register.Reply, error) {
	p.Refresh(ctx, p.Map())
	m := p.Map()
	return peers.Call(ctx, p, node, wire.Step, m.Epoch, &wire.StepRequest{Key: format.Key{Bucket: m.Buckets[0].ID, Name: "x"}, Request: req})
}

func report(t *testing.T, p *peers.Peers, node cluster.NodeName) wire.NodeStatus {
	t.Helper()
	status, err := admin.Nodes(t.Context(), p)
	if err != nil {
		t.Fatal(err)
	}
	return status.Nodes[slices.IndexFunc(status.Nodes, func(n admin.NodeStatus) bool { return n.Name == node })].Report
}

func TestAWipedNodeAnswersForNoRecordUntilItHasCaughtUp(t *testing.T) {
	o := replicated(5, 5, 3)
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		b, p := c.Bucket(), c.Peers()
		c.Kill("node4", "node5")
		c.Put(b, "x", []byte("only on three"))
		promise := register.Ballot{Count: 1 << 60, Proposer: 1}
		if _, err := step(t.Context(), p, "node3", register.Request{Op: register.Prepare, Ballot: promise}); err != nil {
			t.Fatal(err)
		}
		c.Start("node4", "node5")

		// Raft has its majority, but only two other replicas hand over.
		removeTap := c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.Scan.Path() && (m.To == "node2" || m.To == "node3") {
				return errors.New("connection reset")
			}
			return nil
		})
		before := p.Map().Epoch
		c.Wipe("node1")
		time.Sleep(30 * time.Second)
		if _, err := step(t.Context(), p, "node1", register.Request{Op: register.Query}); !errors.Is(err, errkind.Unavailable) || p.Map().Epoch == before {
			t.Fatalf("at epoch %d it answers: %v", p.Map().Epoch, err)
		}
		if r := report(t, p, "node1"); !r.Blocked || !strings.Contains(r.Waiting, "node2 and node3") {
			t.Errorf("it reports %q", r.Waiting)
		}
		c.Kill("node1") // a restart does not make it forget that it forgot
		c.Start("node1")
		if _, err := step(t.Context(), p, "node1", register.Request{Op: register.Query}); err == nil {
			t.Fatal("after a restart it answers")
		}

		removeTap()
		c.AwaitReady()
		reply, err := step(t.Context(), p, "node1", register.Request{Op: register.Query})
		if err != nil || string(reply.State.Value.Body) != "only on three" || reply.State.Promised != promise {
			t.Errorf("it has %+v, %v", reply, err)
		}
	})
}

// Whoever wipes nodes in turn, each when all are ready, never costs the map its majority.
func TestAWipedNodeIsNotReadyUntilItHasItsVote(t *testing.T) {
	rigtest.Run(t, replicated(3, 3, 2), func(t *testing.T, c *rigtest.Cluster) {
		b, p := c.Bucket(), c.Peers()
		c.Put(b, "x", []byte("kept"))
		removeTap := c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.Raft.Path() && m.To == "node1" {
				return errors.New("connection reset")
			}
			return nil
		})
		c.Wipe("node1")
		time.Sleep(30 * time.Second)
		if _, err := step(t.Context(), p, "node1", register.Request{Op: register.Query}); err != nil {
			t.Fatalf("it has not caught up: %v", err)
		}
		if r := report(t, p, "node1"); !r.Blocked || !strings.Contains(r.Waiting, "vote") {
			t.Errorf("it reports %q", r.Waiting)
		}

		removeTap()
		for i := range 9 {
			for began := time.Now(); rig.Ready(t.Context(), p) != nil; {
				if time.Sleep(20 * time.Millisecond); time.Since(began) > time.Minute {
					t.Fatalf("after %d more wipes: %v", i, rig.Ready(t.Context(), p))
				}
			}
			c.Wipe(rig.NodeName((i + 1) % 3))
		}
		c.AwaitReady()
	})
}

func TestRequestsOfAnotherEpochAreRefused(t *testing.T) {
	rigtest.Run(t, replicated(3, 3, 2), func(t *testing.T, c *rigtest.Cluster) {
		old := c.Peers()
		m := old.Map()
		if _, err := c.Client().CreateBucket(t.Context(), "more", plan.Goal{}); err != nil {
			t.Fatal(err)
		}
		req := &wire.StepRequest{Key: format.Key{Bucket: m.Buckets[0].ID, Name: "x"}, Request: register.Request{Op: register.Query}}
		for _, epoch := range []cluster.Epoch{m.Epoch, m.Epoch + 2} {
			if _, err := peers.Call(t.Context(), old, "node1", wire.Step, epoch, req); !errors.Is(err, errkind.Unavailable) || old.Map().Epoch != m.Epoch+1 {
				t.Errorf("epoch %d: %v, and the client has epoch %d", epoch, err, old.Map().Epoch)
			}
		}
	})
}

func TestADamagedRecordIsNeverTakenForAbsent(t *testing.T) {
	rigtest.Run(t, replicated(3, 3, 1), func(t *testing.T, c *rigtest.Cluster) {
		b, p := c.Bucket(), c.Peers()
		first := cluster.NodeName(c.Put(b, "x", []byte("value")).Replicas[0])
		if _, err := damage.Record.Do(c.DataDir(first), 1); err != nil {
			t.Fatal(err)
		}
		id := report(t, p, first).Store
		c.Expect(b, "x", []byte("value"))
		c.Await(func() error {
			_, err := step(t.Context(), p, first, register.Request{Op: register.Query})
			return err
		})
		if r := report(t, p, first); r.Store != id || len(r.Notices) == 0 {
			t.Errorf("one record cost the node its store, or it says nothing: %+v", r)
		}
		c.Kill(slices.DeleteFunc(c.Nodes(), func(n cluster.NodeName) bool { return n == first })...)
		c.Expect(b, "x", []byte("value"))
	})
}

func TestADataDirectoryFromAnOlderCopyIsTreatedAsWiped(t *testing.T) {
	rigtest.Run(t, replicated(3, 3, 1), func(t *testing.T, c *rigtest.Cluster) {
		b, p, backup := c.Bucket(), c.Peers(), t.TempDir()
		first := cluster.NodeName(c.Put(b, "x", []byte("old")).Replicas[0])
		dir, id := c.DataDir(first), report(t, p, first).Store
		c.Stop(first)
		if err := os.CopyFS(backup, os.DirFS(dir)); err != nil {
			t.Fatal(err)
		}
		c.Start(first)
		c.Put(b, "x", []byte("new"))
		if report(t, p, first).Store != id {
			t.Fatal("an ordinary restart was taken for a rollback")
		}
		c.Kill(first)
		if err := errors.Join(os.RemoveAll(dir), os.CopyFS(dir, os.DirFS(backup))); err != nil {
			t.Fatal(err)
		}
		c.Start(first)
		c.Expect(c.Bucket(), "x", []byte("new")) // with r = 1, it alone would be believed
		c.AwaitReady()
		if r := report(t, p, first); r.Store == id || !strings.Contains(fmt.Sprint(r.Notices), "older copy") {
			t.Errorf("it reports %+v", r)
		}
	})
}

func TestAClusterIsFoundedByAllItsNodesAndOnlyOnce(t *testing.T) {
	rigtest.Run(t, replicated(3, 3, 2), func(t *testing.T, c *rigtest.Cluster) {
		b := c.Bucket()
		c.Put(b, "x", []byte("x"))
		c.Kill(c.Nodes()...)
		c.Wipe("node1", "node2")
		time.Sleep(time.Minute)
		if _, err := b.Stat(t.Context(), "x"); !errors.Is(err, client.ErrUnavailable) {
			t.Errorf("two wiped nodes of three answer: %v", err)
		}
		if _, err := c.Cluster.Client(t.Context(), "late"); err == nil || !strings.Contains(err.Error(), "not formed") {
			t.Errorf("they founded a cluster of their own: %v", err)
		}
	})
}

func TestAWipedFounderRejoinsTheNodesThatWereAddedSince(t *testing.T) {
	rigtest.Run(t, replicated(1, 1, 1), func(t *testing.T, c *rigtest.Cluster) {
		p, ctx := c.Peers(), t.Context()
		_, err := admin.RosterChange{Add: []cluster.Node{c.Provision(), c.Provision()}}.Begin(ctx, p)
		err = errors.Join(err, admin.AwaitChange(ctx, p, admin.Watcher{}))
		_, replanErr := admin.SetBucket(ctx, p, "default", plan.Goal{Scheme: plan.Replicate, Replicas: 3})
		if err = errors.Join(err, replanErr, admin.AwaitChange(ctx, p, admin.Watcher{})); err != nil {
			t.Fatal(err)
		}
		b := c.Bucket()
		c.Put(b, "x", []byte("x"))

		// A node that starts without its mark makes it again.
		c.Kill("node1")
		if err := os.Remove(c.NodeFile("node1") + config.JoinedSuffix); err != nil {
			t.Fatal(err)
		}
		c.Kill("node2", "node3")
		c.Start("node1")
		c.Wipe("node1")
		time.Sleep(time.Minute)
		if r := report(t, p, "node1"); r.Epoch != 0 {
			t.Fatalf("it founded a cluster of its own: %+v", r)
		}
		c.Start("node2", "node3") // which its file does not list
		c.AwaitReady()
		c.Kill("node2")
		c.Expect(b, "x", []byte("x"))
	})
}

func TestADirectoryThatComesBackAfterAnotherTookItsPlaceRevivesNothing(t *testing.T) {
	o := replicated(3, 3, 1)
	o.Upkeep = rig.Upkeep{Sweep: time.Second, Lease: time.Second}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		b, unmounted := c.Bucket(), t.TempDir()
		first := cluster.NodeName(c.Put(b, "x", []byte("old")).Replicas[0])
		dir := c.DataDir(first)
		c.Stop(first)
		if err := os.CopyFS(unmounted, os.DirFS(dir)); err != nil {
			t.Fatal(err)
		}
		c.Wipe(first)
		c.AwaitReady()
		if err := b.Remove(t.Context(), "x", client.RemoveOptions{}); err != nil {
			t.Fatal(err)
		}
		time.Sleep(20 * time.Second) // the tombstone is dropped
		c.Stop(first)
		if err := errors.Join(os.RemoveAll(dir), os.CopyFS(dir, os.DirFS(unmounted))); err != nil {
			t.Fatal(err)
		}
		c.Start(first)
		c.AwaitReady()
		if found, err := b.Stat(t.Context(), "x"); !errors.Is(err, client.ErrNotFound) {
			t.Errorf("stat = %+v, %v", found, err)
		}
	})
}
