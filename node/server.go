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
	"github.com/strew/strew/internal/ops/heal"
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

	store    *disk.Store
	peers    *peers.Peers
	gossip   atomic.Pointer[gossip.Gossip]
	raft     atomic.Pointer[raftmap.Member] // nil until there is a map
	steward  *heal.Steward
	history  *peerHistory
	listener io.Closer

	// adopting orders changes of the standing and of the stored map.
	adopting     wait.Mutex
	catchupState atomic.Pointer[catchup.State]
	mapFetches   singleflight.Group
	// joinMarkErr is why the node could not note that it has been in the cluster.
	joinMarkErr  atomic.Pointer[error]
	refillChecks singleflight.Group // by bucket: looks at whether a refill has ended
	// storeChecked closes once the peers have had their chance to say that the data
	// directory is an older copy, or has been replaced. No register is touched before.
	storeChecked chan struct{}

	identities      sync.Map     // a certificate's signature → its pki.Identity
	identitiesAdded atomic.Int64 // how many have been added to it
	repairs         repairLocks
	liveness        liveness
	clientActivity  clientActivity
	diskHangs       atomic.Bool

	wakeMembership, wakeSteward, wakeRefill wait.Signal
	blockedBy                               atomic.Pointer[blockReason]
	noticeMu                                sync.Mutex
	notices                                 []string

	lifetime context.Context
	stop     context.CancelFunc
	loops    sync.WaitGroup
}

func open(c Config, file *config.Node, h host.Host, watcher *monitoring) (_ *server, err error) {
	s := &server{
		Config: c, file: file, host: h, name: file.Name, monitoring: watcher,
		adopting: wait.NewMutex(), storeChecked: make(chan struct{}), wakeMembership: wait.NewSignal(), wakeSteward: wait.NewSignal(), wakeRefill: wait.NewSignal(),
	}
	s.lifetime, s.stop = context.WithCancel(context.Background())
	s.liveness.since = time.Now()
	defer func() {
		if err != nil && s.store != nil && s.store.Err() != nil {
			err = storeFailure{s.store.Err()}
		}
		if err != nil {
			_ = s.close() // the first error is the one to tell
		}
	}()

	options := disk.Options{Cluster: file.Cluster, Node: file.Name, Disk: h.Disk, Now: h.Now, Log: c.Log, Quota: c.Quota}
	if s.store, err = disk.Open(c.DataDir, options); err != nil {
		return nil, err
	}
	if s.history, err = openPeerHistory(s.store); err != nil {
		return nil, err
	}
	if s.peers, err = peers.New(h.Settings, file.Credential, config.Seeds(file.Roster), s.adoptFromPeer); err != nil {
		return nil, err
	}
	s.steward = &heal.Steward{Peers: s.peers, Self: s.name, Alive: s.alive, Busy: s.clientActivity.recent, Lease: c.Lease, Interval: c.Sweep, Log: c.Log}
	if err := s.loadStoredState(); err != nil {
		return nil, err
	}
	if s.listener, err = h.Listen(file.Credential, c.Listen, watcher.instrument(s.routes()), c.Log); err != nil {
		return nil, err
	}
	if err := s.startGossip(); err != nil {
		return nil, err
	}

	for _, loop := range []func(context.Context){s.helloLoop, s.membershipLoop, s.refillLoop, s.stewardLoop, s.maintenanceLoop, s.diskWatchLoop, s.scrubLoop} {
		s.loops.Go(func() { loop(s.lifetime) })
	}
	watcher.setServer(s)
	c.Log.Info("listening", "addr", c.Listen, "gossip", c.GossipListen, "data_dir", c.DataDir, "store", s.store.ID(), "epoch", s.epoch())
	return s, nil
}

// A storeFailure is damage that showed only after the store had opened. The next
// opening sets it aside.
type storeFailure struct{ error }

// close stops whatever has been started.
func (s *server) close() (err error) {
	s.monitoring.setServer(nil)
	s.stop()
	if s.listener != nil {
		err = s.listener.Close()
	}
	s.loops.Wait()
	if k := s.raft.Load(); k != nil {
		k.Close()
	}
	if g := s.gossip.Load(); g != nil {
		err = errors.Join(err, g.Close())
	}
	if s.peers != nil {
		s.peers.Close()
	}
	if s.store != nil {
		err = errors.Join(err, s.store.Close())
	}
	return err
}
