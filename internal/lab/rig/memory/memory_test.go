package memory_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
)

var data = bytes.Repeat([]byte("0123456789"), 50_000)

func mustStore(t *testing.T, b *client.Bucket, name string) {
	t.Helper()
	if _, err := b.Store(t.Context(), name, bytes.NewReader(data), client.StoreOptions{}); err != nil {
		t.Fatal(err)
	}
}

func mustGet(t *testing.T, b *client.Bucket, name string) {
	t.Helper()
	var got bytes.Buffer
	if _, err := b.Get(t.Context(), name, &got, client.GetOptions{}); err != nil || !bytes.Equal(got.Bytes(), data) {
		t.Fatalf("got %d bytes, %v", got.Len(), err)
	}
}

func TestRealTime(t *testing.T) {
	c, err := memory.Start(t.Context(), rigtest.Nodes(3))
	if err != nil {
		t.Fatal(err)
	}
	opened, err := c.Client(t.Context(), "client")
	if err != nil {
		t.Fatal(errors.Join(err, c.Close()))
	}
	mustStore(t, opened.Bucket(client.DefaultBucket), "a")
	mustGet(t, opened.Bucket(client.DefaultBucket), "a")
	if err := errors.Join(opened.Close(), c.Close()); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(c.Dir()); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the folder is left: %v", err)
	}
}

func TestObjectsOutlastEachFault(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(7), func(t *testing.T, c *rigtest.Cluster) {
		b := c.Bucket()
		mustStore(t, b, "a")
		c.Kill("node1")
		c.Pause("node2")
		mustGet(t, b, "a")
		c.Start("node1")
		c.Resume("node2")
		c.Wipe("node3")
		c.AwaitReady()
		for _, node := range c.Nodes() {
			if err := c.HoldWrites(node); err != nil {
				t.Fatal(err)
			}
		}
		mustStore(t, b, "b")
		if err := c.CutPower(t.Context(), rand.New(rand.NewPCG(1, 0)), c.Nodes()...); err != nil {
			t.Fatal(err)
		}
		c.Start(c.Nodes()...)
		c.AwaitReady()
		mustGet(t, b, "a")
		mustGet(t, b, "b")
	})
}

func TestHowCallsFail(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		p := c.Peers()
		call := func() error {
			_, err := peers.Call(t.Context(), p, "node1", wire.Status, 0, &wire.None{})
			return err
		}
		var served atomic.Int32
		c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Request != nil && m.To == "client1" && m.Path == wire.Status.Path() {
				served.Add(1)
			}
			return nil
		})
		expect := func(what string, want error, wantServed int32) {
			t.Helper()
			err := call()
			time.Sleep(time.Second)
			if n := served.Swap(0); !errors.Is(err, want) || n != wantServed {
				t.Errorf("%s: %v after %d replies; want %v after %d", what, err, n, want, wantServed)
			}
		}
		expect("calm", nil, 1)
		restore := c.Cut("client1", "node1")
		expect("request cut", wire.ErrSilent, 0)
		restore()
		restore = c.Cut("node1", "client1")
		expect("reply cut", wire.ErrSilent, 1)
		restore()
		restore = c.Disturb(rig.MessageFaults{Lost: 1})
		expect("lost", wire.ErrSilent, 0)
		restore()
		remove := c.Tap(func(context.Context, *memory.Message) error { return os.ErrClosed })
		expect("failed by a tap", os.ErrClosed, 0)
		remove()

		c.Pause("node1")
		expect("paused", wire.ErrSilent, 0)
		c.Resume("node1")
		expect("resumed, with the late request", nil, 2)
		c.Kill("node1")
		if op, ok := errors.AsType[*net.OpError](call()); !ok || op.Op != "dial" {
			t.Errorf("a dead node gave %v", op)
		}
	})
}

func TestNodesSeeTheCallersRole(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		reader := c.PeersAs(c.Issue(pki.Identity{Role: pki.Client, Name: "reader"}))
		if _, err := peers.Call(t.Context(), reader, "node1", wire.Release, 0, &wire.ReleaseRequest{}); !errors.Is(err, client.ErrDenied) {
			t.Errorf("a client's release: %v", err)
		}
		if _, err := peers.Call(t.Context(), c.PeersAs(c.NodeCredential("node2")), "node1", wire.Release, 0, &wire.ReleaseRequest{}); err != nil {
			t.Errorf("a node's release: %v", err)
		}
	})
}

func TestClocks(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		b := c.Bucket()
		c.SetClock("client1", 5*time.Hour)
		stored, err := b.Store(t.Context(), "a", strings.NewReader(""), client.StoreOptions{})
		if ahead := time.Until(stored.Modified).Round(time.Minute); err != nil || ahead != 5*time.Hour {
			t.Errorf("stored %v ahead, %v", ahead, err)
		}
	})
}
