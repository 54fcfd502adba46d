package node

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/convert"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/reshare"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/server/catchup"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/server/gossip"
	"github.com/strew/strew/internal/server/host"
	"github.com/strew/strew/internal/server/raftmap"
)

// A server is a node for as long as its store stays open.
type server struct {
	Config
	file *config.Node
	host host.Host
	name cluster.NodeName

	monitoring *monitoring

	store       *disk.Store
	peers       *peers.Peers
	gossip      atomic.Pointer[gossip.Gossip]
	raft        atomic.Pointer[raftmap.Member] // nil until there is a map
	steward     *heal.Steward
	participant *reshare.Participant
	listener    io.Closer

	autoPlanner *admin.AutoPlanner

	converter *convert.Converter

	// adopting is held while the catch-up state or the stored map changes. Readers of
	// either take no lock.
	adopting     wait.Mutex
	catchupState atomic.Pointer[catchup.State]
	// storeChecked closes once the peers have had their chance to say that the data
	// directory is an older copy, or has been replaced. No register is touched before.
	storeChecked chan struct{}

	mapFetches   singleflight.Group // merges concurrent fetches of a later map
	refillChecks singleflight.Group // merges, by bucket, checks of whether a refill has ended

	identities     identityCache
	repairs        repairLocks
	history        *peerHistory
	liveness       liveness
	addresses      addresses
	clientActivity clientActivity

	// These are what status reports.
	diskHangs   atomic.Bool
	blockedBy   atomic.Pointer[blockReason] // nil unless the last syncMembership failed
	joinMarkErr atomic.Pointer[error]       // why markJoined could not write its mark
	noticeMu    sync.Mutex
	notices     []string

	// Each of these cuts the pause of one loop short.
	wakeMembership, wakeSteward, wakeRefill wait.Signal

	lifetime context.Context // ends when the server is to close
	stop     context.CancelFunc
	loops    sync.WaitGroup
}

// A storeFailure is damage that showed only after the store had opened. The next
// opening sets it aside.
type storeFailure struct{ error }

// open returns a server that listens and runs its loops.
func open(c Config, file *config.Node, h host.Host, mon *monitoring) (*server, error) {
	s := &server{
		Config:         c,
		file:           file,
		host:           h,
		name:           file.Name,
		monitoring:     mon,
		adopting:       wait.NewMutex(),
		storeChecked:   make(chan struct{}),
		wakeMembership: wait.NewSignal(),
		wakeSteward:    wait.NewSignal(),
		wakeRefill:     wait.NewSignal(),
	}
	s.lifetime, s.stop = context.WithCancel(context.Background())
	s.liveness.since = time.Now()
	if err := s.start(); err != nil {
		if s.store != nil && s.store.Err() != nil {
			err = storeFailure{s.store.Err()}
		}
		_ = s.close() // the first error is the one to report
		return nil, err
	}
	mon.setServer(s)
	c.Log.Info("listening", "addr", c.Listen, "gossip", c.GossipListen, "data_dir", c.DataDir, "store", s.store.ID(), "epoch", s.epoch())
	return s, nil
}

// start starts the server's parts, each after those that it uses. If it fails, close
// stops the ones that did start.
func (s *server) start() (err error) {
	options := disk.Options{Cluster: s.file.Cluster, Node: s.name, Disk: s.host.Disk, Now: s.host.Now, Log: s.Log, Quota: s.Quota}
	if s.store, err = disk.Open(s.DataDir, options); err != nil {
		return err
	}
	if s.history, err = openPeerHistory(s.store); err != nil {
		return err
	}
	if s.peers, err = peers.New(s.host.Settings, s.file.Credential, config.Seeds(s.file.Roster), s.adoptFromPeer); err != nil {
		return err
	}
	s.converter = convert.New(s.peers, reshare.NewCoordinator(s.peers))
	s.participant = &reshare.Participant{Peers: s.peers, Self: s.name, Store: s.store, TakesSeats: s.takesSeats}
	s.steward = &heal.Steward{
		Peers: s.peers, Self: s.name, Alive: s.alive, Busy: s.clientActivity.recent, Wake: s.wakeSteward.Notify,
		Lease: s.Lease, Interval: s.Sweep, Log: s.Log,
	}
	s.autoPlanner = &admin.AutoPlanner{Peers: s.peers, Pace: autoPace(s.Away)}
	if err := s.loadStoredState(); err != nil {
		return err
	}
	handler := s.monitoring.instrument(s.routes())
	if s.listener, err = s.host.Listen(s.file.Credential, s.Listen, handler, s.Log); err != nil {
		return err
	}
	if err := s.startGossip(); err != nil {
		return err
	}
	for _, loop := range []func(context.Context){
		s.probeLoop,
		s.helloLoop,
		s.membershipLoop,
		s.upgradeLoop,
		s.autoPlanLoop,
		s.refillLoop,
		s.stewardLoop,
		s.maintenanceLoop,
		s.diskWatchLoop,
		s.scrubLoop,
	} {
		s.loops.Go(func() { loop(s.lifetime) })
	}
	return nil
}

// close stops whatever has been started.
func (s *server) close() (err error) {
	s.monitoring.setServer(nil)
	s.stop()
	if s.listener != nil {
		err = s.listener.Close()
	}
	s.loops.Wait()
	if member := s.raft.Load(); member != nil {
		member.Close()
	}
	if g := s.gossip.Load(); g != nil {
		err = errors.Join(err, g.Close())
	}
	if s.participant != nil {
		s.participant.Close()
	}
	if s.peers != nil {
		s.peers.Close()
	}
	if s.store != nil {
		err = errors.Join(err, s.store.Close())
	}
	return err
}

// epoch returns that of the stored map, or zero if there is none.
func (s *server) epoch() cluster.Epoch {
	if m := s.store.Map(); m != nil {
		return m.Epoch
	}
	return 0
}

// roster returns that of the stored map or, until there is one, that of the node's file.
func (s *server) roster() []cluster.Node {
	if m := s.store.Map(); m != nil {
		return m.Nodes
	}
	return s.file.Roster
}

// others returns the roster's other nodes, except those that were declared destroyed.
func (s *server) others() (names []cluster.NodeName) {
	for _, n := range s.roster() {
		if n.Name != s.name && n.Role != cluster.Destroyed {
			names = append(names, n.Name)
		}
	}
	return names
}

// listedIn reports whether a map, which may be nil, has this store as the node's.
func (s *server) listedIn(m *cluster.Map) bool {
	return m != nil && m.Node(s.name) != nil && m.Node(s.name).Store == s.store.ID()
}
