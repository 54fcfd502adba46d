package node

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

const (
	// helloNeighbours is how many of the nodes after it in the roster a node sends hellos to.
	helloNeighbours = 8
	// minSavePause is the least time between two saves of the peer history by helloLoop.
	minSavePause = 5 * time.Second
)

// helloLoop sends a hello to the node's neighbours at intervals. That serves two ends. The
// hello says how far the store has got, for rollback detection (rollback.go). And whether
// a neighbour answers is a sample of its availability (uptime.go), which unlike gossip's
// view comes with no delay.
func (s *server) helloLoop(ctx context.Context) {
	// Hellos are frequent even if the sweep is long: a rollback shows only if it loses
	// something that a hello has reported.
	maxInterval := 2 * s.host.Timing.StragglerWait
	interval := min(s.Sweep, maxInterval)
	// A round is a pause of at most one and a half intervals, and then a wait of at most
	// StragglerWait. If it takes this long, the process was suspended or starved.
	maxRoundTime := 2 * (interval + s.host.Timing.StragglerWait)

	defer s.history.save() //nolint:errcheck // only time in which nothing happened is lost
	var wasUp map[cluster.NodeName]bool
	lastRound := time.Now()
	lastSave := time.Now()
	for first := true; ; first = false {
		up, rolledBack := s.sendHellos(ctx)
		if rolledBack {
			s.retireRolledBack()
			return
		}
		if first {
			s.finishStoreCheck(ctx)
		}

		roundTime := time.Since(lastRound)
		lastRound = time.Now()
		// A node that was suspended, or that reaches few of the others, cannot tell their
		// downtime from its own.
		validSample := !first && ctx.Err() == nil && roundTime < maxRoundTime && reachesEnough(up)
		if validSample {
			s.history.addUptime(s.roster(), up, wasUp, roundTime)
			wasUp = up
		}

		if time.Since(lastSave) >= minSavePause && s.history.worthSaving(up) {
			lastSave = time.Now()
			_ = s.history.save() // a store that fails says so itself
		}

		jittered := interval/2 + rand.N(interval) // interval on average
		if wait.Sleep(ctx, jittered) != nil {
			return
		}
	}
}

// sendHellos reports which neighbours answered, and whether any of them says that the
// data directory is an older copy.
func (s *server) sendHellos(ctx context.Context) (up map[cluster.NodeName]bool, rolledBack bool) {
	names := s.neighbours()
	hello := s.history.ownHello
	hello.Progress = s.store.Promised()
	answers := peers.AskAll(ctx, s.peers, s.host.Timing.StragglerWait, names, wire.Hello, s.epoch(), &hello)
	up = map[cluster.NodeName]bool{}
	for i, a := range answers {
		up[names[i]] = wire.Answered(a.Err)
		if a.Err == nil && a.Reply.RolledBack {
			rolledBack = true
		}
	}
	return up, rolledBack
}

// neighbours returns the nodes after this one in the roster, which wraps around. A node
// that is not in the roster has none.
func (s *server) neighbours() (names []cluster.NodeName) {
	roster := s.roster()
	self := slices.IndexFunc(roster, func(n cluster.Node) bool { return n.Name == s.name })
	if self < 0 {
		return nil
	}
	for i := 1; i < len(roster) && len(names) < helloNeighbours; i++ {
		n := roster[(self+i)%len(roster)]
		if n.Role != cluster.Destroyed {
			names = append(names, n.Name)
		}
	}
	return names
}

// serveHello records another node's hello, and tells it if its store has gone backwards.
func (s *server) serveHello(_ context.Context, c *wire.Caller, req *wire.HelloRequest) (*wire.HelloReply, error) {
	rolledBack, err := s.history.checkHello(cluster.NodeName(c.Name), *req)
	return &wire.HelloReply{RolledBack: rolledBack}, err
}
