package gossip

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strew/strew/internal/model/cluster"
)

// A logBuffer keeps a node's log.
type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (j *logBuffer) Write(p []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(p)
}

func (j *logBuffer) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.String()
}

func (j *logBuffer) keep(c *Config) { c.Log = slog.New(slog.NewTextHandler(j, nil)) }

func TestANodeFollowsItsNameToAnotherAddress(t *testing.T) {
	probe, err := net.Listen("tcp", "127.0.0.2:0")
	if err != nil {
		t.Skip("it needs a second loopback address: ", err)
	}
	_ = probe.Close()

	var observed, own logBuffer
	await := func(what string, done func() bool) {
		t.Helper()
		for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("gave up waiting until %s; a logged\n%s\nand b\n%s", what, &observed, &own)
			}
		}
	}
	config := loopback("a")
	observed.keep(&config)
	a := startReal(t, config)

	var meaning atomic.Pointer[netip.Addr] // nil while the name server is silent
	var unanswered atomic.Int64
	meaning.Store(new(netip.MustParseAddr("127.0.0.1")))
	config = loopback("b", cluster.Node{Name: "a", Gossip: a.Addr().String()})
	config.Bind, config.Interval = "b.test:0", 50*time.Millisecond
	config.Lookup = func(context.Context, string, string) ([]netip.Addr, error) {
		if ip := meaning.Load(); ip != nil {
			return []netip.Addr{*ip}, nil
		}
		unanswered.Add(1)
		return nil, errors.New("no answer")
	}
	own.keep(&config)
	b := startReal(t, config)
	await("they meet", func() bool { return len(a.Alive()) == 2 })

	meaning.Store(nil)
	await("b has asked twice", func() bool { return unanswered.Load() >= 2 })
	if log := own.String(); strings.Contains(log, "new address") {
		t.Fatalf("b gave up its address for a failed look-up:\n%s", log)
	}

	// This address cannot be advertised, so b is nowhere for a while.
	meaning.Store(new(netip.MustParseAddr("::")))
	await("b warns", func() bool { return strings.Contains(own.String(), "cannot start") })

	for i, text := range []string{"127.0.0.2", "127.0.0.1"} {
		ip, epoch := netip.MustParseAddr(text), cluster.Epoch(i+1)
		b.SetMeta(Meta{Epoch: epoch})
		meaning.Store(&ip)
		await("a finds b at "+text, func() bool {
			return b.Addr().Addr() == ip && strings.Contains(observed.String(), fmt.Sprintf("peer=b addr=%s\n", b.Addr())) &&
				a.Alive()["b"].Epoch == epoch && len(b.Alive()) == 2
		})
	}
}

func TestAMoveIsLoggedThoughTheNodeWasNeverFoundDead(t *testing.T) {
	simulate(t, 3, func(w *fakeCluster) {
		var log logBuffer
		w.nodes[0].close(w.t)
		w.nodes[0] = w.start(0, addrOf(0), log.keep)
		w.within(5*time.Second, w.nodes, count(3))
		w.nodes[2].crash(w.t)
		w.nodes[2] = w.start(2, addrOf(77), func(*Config) {})
		time.Sleep(time.Minute)
		if text := log.String(); !strings.Contains(text, "peer=node2 addr="+addrOf(77)) || strings.Contains(text, "is down") {
			w.t.Errorf("the log is\n%s", text)
		}
	})
}

func TestSuspicionsEndWithTheMembership(t *testing.T) {
	simulate(t, 5, func(w *fakeCluster) {
		var log logBuffer
		w.nodes[0].close(w.t)
		w.nodes[0] = w.start(0, addrOf(0), log.keep)
		w.within(5*time.Second, w.nodes, count(5))
		w.network.partition(addrOf(0))
		time.Sleep(5 * time.Second)
		w.nodes[0].close(w.t)
		before := log.String()
		time.Sleep(time.Minute)
		if late := strings.TrimPrefix(log.String(), before); late != "" {
			w.t.Errorf("after Close it logged\n%s", late)
		}
	})
}
