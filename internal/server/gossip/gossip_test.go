package gossip

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/model/cluster"
)

var (
	oldKey = bytes.Repeat([]byte{1}, 32)
	newKey = bytes.Repeat([]byte{2}, 32)
)

// A fakeCluster is some nodes on a fake network, under a fake clock.
type fakeCluster struct {
	t       *testing.T
	network *fakeNetwork
	nodes   []*fakeNode

	mu     sync.Mutex
	roster []cluster.Node
}

type fakeNode struct {
	*Gossip
	port *fakePort
	told atomic.Pointer[map[cluster.NodeName]Meta] // what Alive said at the last Changed
}

func addrOf(host int) string { return fmt.Sprintf("10.0.%d.%d:7", host/250, host%250+1) }

func nameOf(i int) cluster.NodeName { return cluster.NodeName(fmt.Sprint("node", i)) }

func simulate(t *testing.T, size int, test func(*fakeCluster)) {
	synctest.Test(t, func(t *testing.T) {
		w := &fakeCluster{t: t, network: &fakeNetwork{ports: map[string]*fakePort{}}}
		defer time.Sleep(time.Minute) // memberlist's timers run out
		for i := range size {
			w.roster = append(w.roster, cluster.Node{Name: nameOf(i), Gossip: addrOf(i)})
		}
		var all []*fakeNode
		defer func() {
			for _, r := range slices.Concat(all, w.nodes) {
				r.close(t)
			}
		}()
		for i := range size {
			w.nodes = append(w.nodes, w.start(i, addrOf(i), func(*Config) {}))
		}
		all = slices.Clone(w.nodes)
		test(w)
	})
}

func (r *fakeNode) close(t *testing.T) {
	if err := r.Close(); err != nil {
		t.Error(err)
	}
}

func (r *fakeNode) crash(t *testing.T) {
	r.port.shut()
	r.close(t)
}

func (w *fakeCluster) start(i int, addr string, edit func(*Config)) *fakeNode {
	r, started := &fakeNode{port: w.network.port(addr)}, make(chan struct{})
	config := Config{
		Cluster: "test", Self: nameOf(i), Advertise: addr, Keys: [][]byte{oldKey}, Transport: r.port,
		Roster: func() []cluster.Node {
			w.mu.Lock()
			defer w.mu.Unlock()
			return slices.Clone(w.roster)
		},
		Changed: func() {
			<-started
			r.told.Store(new(r.Alive()))
		},
	}
	edit(&config)
	var err error
	if r.Gossip, err = Start(config); err != nil {
		w.t.Fatal(err)
	}
	close(started)
	return r
}

// within fails unless each node is told in time of a view that is right.
func (w *fakeCluster) within(limit time.Duration, nodes []*fakeNode, right func(map[cluster.NodeName]Meta) bool) {
	w.t.Helper()
	deadline := time.Now().Add(limit)
	for {
		wrong := slices.IndexFunc(nodes, func(r *fakeNode) bool {
			told := r.told.Load()
			return told == nil || !right(*told)
		})
		if wrong < 0 {
			return
		}
		if time.Now().After(deadline) {
			w.t.Fatalf("after %v, %s sees %v", limit, nodes[wrong].config.Self, nodes[wrong].Alive())
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func count(n int) func(map[cluster.NodeName]Meta) bool {
	return func(alive map[cluster.NodeName]Meta) bool { return len(alive) == n }
}

func says(i int, epoch cluster.Epoch) func(map[cluster.NodeName]Meta) bool {
	return func(alive map[cluster.NodeName]Meta) bool { return alive[nameOf(i)].Epoch == epoch }
}

// steadily checks for a while that every node sees all the others.
func (w *fakeCluster) steadily(d time.Duration) {
	w.t.Helper()
	for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(100 * time.Millisecond) {
		w.within(0, w.nodes, count(len(w.nodes)))
	}
}

func TestAClusterKnowsItselfAtOnce(t *testing.T) {
	for _, size := range []int{2, 7, 50} {
		simulate(t, size, func(w *fakeCluster) {
			w.within(time.Second, w.nodes, count(size))
			w.steadily(5 * time.Second)
		})
	}
}

func TestMetaSpreads(t *testing.T) {
	simulate(t, 7, func(w *fakeCluster) {
		w.within(time.Second, w.nodes, count(7))
		began := time.Now()
		for epoch := range cluster.Epoch(101) {
			w.nodes[3].SetMeta(Meta{Epoch: epoch})
		}
		if time.Since(began) != 0 || w.nodes[3].Alive()[nameOf(3)].Epoch != 100 {
			w.t.Error("SetMeta waited, or did not show at once")
		}
		w.within(spreadLimit, w.nodes, says(3, 100))
	})
}

// spreadLimit allows for a rumour that misses a node, which is rare, and then
// reaches it with an exchange of whole lists.
const spreadLimit = 5 * time.Minute

func TestACrashIsNoticedAndARestartToo(t *testing.T) {
	simulate(t, 7, func(w *fakeCluster) {
		w.nodes[6].SetMeta(Meta{Epoch: 9})
		w.within(spreadLimit, w.nodes, says(6, 9))
		for _, away := range []time.Duration{0, 5 * time.Minute} {
			w.nodes[6].crash(w.t)
			w.within(time.Minute, w.nodes[:6], count(6))
			time.Sleep(away)
			w.nodes[6] = w.start(6, addrOf(6), func(c *Config) { c.Meta.Epoch = 4 })
			w.within(4*time.Second, w.nodes, says(6, 4))
			w.within(4*time.Second, w.nodes, count(7))
		}
	})
}

func TestCloseIsPromptAndTellsTheOthers(t *testing.T) {
	simulate(t, 3, func(w *fakeCluster) {
		w.within(time.Second, w.nodes, count(3))
		w.mu.Lock()
		w.roster = append(w.roster, cluster.Node{Name: "far", Gossip: addrOf(99)})
		w.mu.Unlock()
		w.network.partition(addrOf(99))
		time.Sleep(2 * time.Second) // a dial now hangs
		began := time.Now()
		w.nodes[2].close(w.t)
		if took := time.Since(began); took > DefaultInterval/4 {
			w.t.Errorf("Close took %v of fake time", took)
		}
		w.within(time.Second, w.nodes[:2], count(2))
	})
}

func TestSidesMergeAfterAPartition(t *testing.T) {
	for _, length := range []time.Duration{0, 10 * time.Minute} {
		simulate(t, 7, func(w *fakeCluster) {
			w.within(time.Second, w.nodes, count(7))
			w.network.partition(addrOf(0), addrOf(1), addrOf(2))
			w.within(2*time.Minute, w.nodes[:3], count(3))
			w.within(2*time.Minute, w.nodes[3:], count(4))
			time.Sleep(length)
			w.network.partition()
			w.within(15*time.Second, w.nodes, count(7))
		})
	}
}

func TestANodeReturnsAtANewAddress(t *testing.T) {
	for _, away := range []time.Duration{0, 10 * time.Second, 5 * time.Minute} {
		simulate(t, 5, func(w *fakeCluster) {
			w.within(time.Second, w.nodes, count(5))
			w.nodes[3].crash(w.t)
			w.nodes[4].crash(w.t)
			time.Sleep(away)
			// One takes a new address, and the other takes the first one's.
			w.nodes[3] = w.start(3, addrOf(77), func(c *Config) { c.Meta.Epoch = 3 })
			w.nodes[4] = w.start(4, addrOf(3), func(c *Config) { c.Meta.Epoch = 4 })
			w.within(time.Second, w.nodes[:3], says(3, 3))
			w.within(time.Second, w.nodes[:3], says(4, 4))
			w.within(2*time.Second, w.nodes, count(5))
			w.steadily(time.Minute)
		})
	}
}

func TestADeadNodeIsDialledSparingly(t *testing.T) {
	simulate(t, 2, func(w *fakeCluster) {
		w.within(time.Second, w.nodes, count(2))
		w.nodes[1].close(w.t)
		dials := func() int {
			time.Sleep(time.Minute)
			w.network.mu.Lock()
			defer w.network.mu.Unlock()
			return w.network.dials
		}
		if before, after := dials(), dials(); after-before != 30 {
			w.t.Errorf("%d dials in a minute, want 30", after-before)
		}
	})
}

func TestKeysAreRenewedWithoutAGap(t *testing.T) {
	simulate(t, 3, func(w *fakeCluster) {
		w.within(time.Second, w.nodes, count(3))
		for _, keys := range [][][]byte{{oldKey, newKey}, {newKey, oldKey}, {newKey}} {
			for _, r := range w.nodes {
				if err := r.SetKeys(keys); err != nil {
					w.t.Fatal(err)
				}
				w.steadily(15 * time.Second)
			}
		}
		for _, keys := range [][][]byte{nil, {oldKey, []byte("short")}} {
			if w.nodes[0].SetKeys(keys) == nil {
				w.t.Errorf("the keys %q were taken", keys)
			}
		}
		for _, edit := range []func(*Config){
			func(*Config) {}, // it has only the retired key
			func(c *Config) { c.Keys, c.Cluster = [][]byte{newKey}, "other" },
		} {
			outsider := w.start(9, addrOf(9), edit)
			w.steadily(15 * time.Second)
			if alive := outsider.Alive(); len(alive) != 1 {
				w.t.Errorf("an outsider sees %v", alive)
			}
			outsider.close(w.t)
		}
		w.network.mu.Lock()
		defer w.network.mu.Unlock()
		if traffic := w.network.packed.Bytes(); len(traffic) == 0 || bytes.Contains(traffic, []byte("node0@")) {
			w.t.Errorf("%d bytes of packets were sent, and should name no node", len(traffic))
		}
	})
}

func FuzzMeta(f *testing.F) {
	f.Add([]byte{})
	f.Add(Meta{Epoch: 1 << 40}.encode())
	f.Add(append(Meta{Epoch: 7}.encode(), "a later field"...))
	f.Fuzz(func(t *testing.T, data []byte) {
		if meta := decodeMeta(data); meta != (Meta{}) && !bytes.HasPrefix(data, meta.encode()) {
			t.Errorf("%x was read as %v", data, meta)
		}
	})
}

func TestTheFormOfMetaIsFixed(t *testing.T) {
	for data, want := range map[string]cluster.Epoch{
		"\x01\x00\x00\x00\x00\x00\x00\x01\x02":     258,
		"\x01\x00\x00\x00\x00\x00\x00\x01\x02more": 258,
		"\x02\x00\x00\x00\x00\x00\x00\x01\x02":     0,
		"\x01\x01":                                 0,
	} {
		if got := decodeMeta([]byte(data)).Epoch; got != want {
			t.Errorf("%q gives epoch %d, want %d", data, got, want)
		}
	}
}
