package gossip

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
)

// DefaultInterval is the time between a node's probes.
const DefaultInterval = time.Second

// Config describes one node's part in gossip.
type Config struct {
	Cluster cluster.ID
	Self    cluster.NodeName

	// Bind is the host:port to listen on, for TCP and UDP. Advertise is where
	// other nodes reach it, and is Bind if empty. The node follows an advertised
	// DNS name to its new IP within five intervals.
	Bind, Advertise string

	// Lookup resolves a name. By default the system does.
	Lookup func(ctx context.Context, network, host string) ([]netip.Addr, error)

	// Keys all decrypt, and the first encrypts.
	Keys [][]byte

	// Transport replaces the sockets, and Close shuts it down. With one, every
	// address is a literal IP:port.
	Transport memberlist.Transport

	// Interval is the time between probes. Every other timing scales with it.
	Interval time.Duration

	// Meta is what the node says of itself until SetMeta is called.
	Meta Meta

	// Roster returns the nodes that should be alive. One that may be at several
	// addresses is listed once for each.
	Roster func() []cluster.Node

	// Changed is called when Alive has a new answer. It may call Alive, and must not block.
	Changed func()

	Log *slog.Logger
}

// Gossip is a running member. Its methods are safe for concurrent use.
type Gossip struct {
	config  Config
	addr    atomic.Pointer[netip.AddrPort]
	keys    *keyring
	members *members

	// stopMemberlist undoes startMemberlist, and is nil while the node has no address.
	// Only followAddress touches it for as long as that runs.
	stopMemberlist func() error

	metaChanged wait.Signal
	stop        context.CancelFunc
	running     sync.WaitGroup
	closing     sync.Once
}

// Start listens, and joins the roster in the background.
func Start(config Config) (*Gossip, error) {
	config.Interval = cmp.Or(config.Interval, DefaultInterval)
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	config.Advertise = cmp.Or(config.Advertise, config.Bind)
	if config.Lookup == nil {
		config.Lookup = net.DefaultResolver.LookupNetIP
	}
	if err := config.Self.Check(); err != nil {
		return nil, err
	}
	if config.Interval < time.Millisecond || config.Roster == nil {
		return nil, errkind.Invalid.Errorf("gossip needs a roster and an interval of at least 1ms")
	}
	g := &Gossip{config: config, members: newMembers(config), keys: &keyring{cluster: config.Cluster}, metaChanged: wait.NewSignal()}
	if err := g.SetKeys(config.Keys); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	if err := g.startMemberlist(ctx); err != nil {
		stop()
		return nil, err
	}
	g.stop = stop
	g.running.Go(func() { g.followAddress(ctx) })
	return g, nil
}

// startMemberlist runs a memberlist at the address that the node has now, and
// sets g.stopMemberlist.
func (g *Gossip) startMemberlist(ctx context.Context) error {
	logger := log.New(debugWriter{g.config.Log}, "", 0)
	network, addr, err := g.listen(ctx, logger)
	if err != nil {
		return err
	}
	g.addr.Store(&addr)
	transport := seal(network, g.keys)
	list, err := memberlist.Create(g.settings(transport, logger))
	if err != nil {
		_ = transport.Shutdown() // the first error is the one to tell
		return fmt.Errorf("start gossip: %w", err)
	}
	ctx, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { g.joinMissing(ctx, list) })
	running.Go(func() { g.publish(ctx, list) })
	g.stopMemberlist = func() error {
		stop()
		running.Wait()
		g.members.forget()
		leaveTimeout := g.config.Interval / 4 // short, as whoever misses the news finds out by probing
		_ = list.Leave(leaveTimeout)
		return list.Shutdown()
	}
	return nil
}

// settings returns memberlist's defaults for a LAN, with the timings as multiples of the
// interval. It has neither a key nor a label: the sealed transport does both jobs.
func (g *Gossip) settings(transport memberlist.Transport, logger *log.Logger) *memberlist.Config {
	interval := g.config.Interval
	addr := g.Addr()
	c := memberlist.DefaultLANConfig()
	c.Name = memberName(g.config.Self, addr)
	c.AdvertiseAddr, c.AdvertisePort = addr.Addr().String(), int(addr.Port())
	c.Transport = transport
	c.Logger = logger
	c.Delegate = g.members
	c.Events = g.members.newListener()
	c.ProbeInterval = interval
	c.ProbeTimeout = interval / 2
	c.GossipInterval = interval / 5
	c.GossipToTheDeadTime = 30 * interval
	c.PushPullInterval = 30 * interval
	c.QueueCheckInterval = 300 * interval
	c.TCPTimeout = 5 * interval
	c.AwarenessMaxMultiplier = 4 // a node that was cut off is soon back at full pace
	c.RetransmitMult = 8         // with fewer, news often misses a node of a small cluster
	c.UDPBufferSize -= sealOverhead
	c.EnableCompression = false // it costs more than all else, to shrink a few dozen bytes
	return c
}

// Addr returns the address that the node advertises.
func (g *Gossip) Addr() netip.AddrPort { return *g.addr.Load() }

// Alive returns the nodes that seem alive, this one included. It may name nodes
// outside the roster. The caller owns the map.
func (g *Gossip) Alive() map[cluster.NodeName]Meta { return g.members.alive() }

// SetMeta changes what the node says of itself. It never blocks.
func (g *Gossip) SetMeta(meta Meta) {
	if g.members.setOwn(meta) {
		g.metaChanged.Notify()
	}
}

// SetKeys replaces the keys. To renew one without a gap, give it to every node
// as the second, then as the first, then alone.
func (g *Gossip) SetKeys(keys [][]byte) error { return g.keys.set(keys) }

// publish passes a new meta to memberlist, and news of the members to Config.Changed. It has
// its own goroutine, so that SetMeta never blocks and Changed runs outside memberlist's locks.
func (g *Gossip) publish(ctx context.Context, list *memberlist.Memberlist) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-g.metaChanged.Notified():
			// The update is queued at once. The only error is that it has not yet spread.
			_ = list.UpdateNode(time.Nanosecond)
		case <-g.members.changed.Notified():
			if g.config.Changed != nil {
				g.config.Changed()
			}
		}
	}
}

// Close tells the others that the node is leaving, for at most a quarter of an
// interval, and stops. Neither Roster nor Changed is called afterwards.
// memberlist's last probe may take four more intervals to time out.
func (g *Gossip) Close() (err error) {
	g.closing.Do(func() {
		g.stop()
		g.running.Wait()
		if g.stopMemberlist != nil {
			err = g.stopMemberlist()
		}
	})
	return err
}

// debugWriter logs memberlist's lines at debug level. Even its errors are
// routine, and a stranger can provoke them at will.
type debugWriter struct{ log *slog.Logger }

func (w debugWriter) Write(line []byte) (int, error) {
	// memberlist cannot see that the transport encrypts, so drop its warnings about that.
	if text := strings.TrimSpace(string(line)); !strings.Contains(text, "without encryption") {
		w.log.Debug("memberlist", "line", text)
	}
	return len(line), nil
}
