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
// a neighbour answers is a sample of its availability (uptime.go and outages.go), which
// unlike gossip's view comes with no delay.
func (s *server) helloLoop(ctx context.Context) {
	interval := s.helloInterval()
	defer s.history.save() //nolint:errcheck // only time in which nothing happened is lost
	lastSave := time.Now()
	for first := true; ; first = false {
		round := s.sendHellos(ctx)
		if round.rolledBack {
			s.retireRolledBack()
			return
		}
		if first {
			s.finishStoreCheck(ctx)
		}

		roundTime, suspended := s.history.awake.endRound(s.maxRoundTime())
		// A node that was suspended, or that reaches few of the others, cannot tell their
		// downtime from its own.
		if first || suspended {
			s.history.interruptOutages()
		} else if ctx.Err() == nil {
			s.sampleOutages(round, roundTime)
			if reachesEnough(round.up) {
				s.history.addUptime(s.roster(), round.up, roundTime)
			}
		}

		if time.Since(lastSave) >= minSavePause && s.history.worthSaving(round.up) {
			lastSave = time.Now()
			_ = s.history.save() // a store that fails says so itself
		}

		jittered := interval/2 + rand.N(interval) // interval on average
		if wait.Sleep(ctx, jittered) != nil {
			return
		}
	}
}

// helloInterval is the mean pause between two rounds. Hellos are frequent even if the sweep
// is long: a rollback shows only if it loses something that a hello has reported.
func (s *server) helloInterval() time.Duration { return min(s.Sweep, 2*s.host.Timing.StragglerWait) }

// maxRoundTime is more than a round takes unless the process is suspended or starved. A round
// is a pause of at most one and a half intervals, and then a wait of at most StragglerWait.
func (s *server) maxRoundTime() time.Duration {
	return 2 * (s.helloInterval() + s.host.Timing.StragglerWait)
}

// A helloRound is what the neighbours said to one hello each.
type helloRound struct {
	up         map[cluster.NodeName]bool          // whether each answered
	running    map[cluster.NodeName]time.Duration // for how long, of those that said so
	rolledBack bool                               // one says that the data directory is an older copy
}

func (s *server) sendHellos(ctx context.Context) helloRound {
	names := s.neighbours()
	hello := s.history.ownHello
	hello.Progress = s.store.Promised()
	answers := peers.AskAll(ctx, s.peers, s.host.Timing.StragglerWait, names, wire.Hello, s.epoch(), &hello)
	round := helloRound{up: map[cluster.NodeName]bool{}, running: map[cluster.NodeName]time.Duration{}}
	for i, a := range answers {
		round.up[names[i]] = wire.Answered(a.Err)
		if a.Err == nil && a.Reply.RolledBack {
			round.rolledBack = true
		}
		if a.Err == nil && a.Reply.Running > 0 {
			round.running[names[i]] = a.Reply.Running
		}
	}
	return round
}

// neighbours returns the nodes that this one sends hellos to.
func (s *server) neighbours() []cluster.NodeName { return s.nextInRoster(helloNeighbours) }

// nextInRoster returns up to count nodes after this one in the roster, which wraps around.
// A node that is not in the roster has none.
func (s *server) nextInRoster(count int) (names []cluster.NodeName) {
	roster := s.roster()
	self := slices.IndexFunc(roster, func(n cluster.Node) bool { return n.Name == s.name })
	if self < 0 {
		return nil
	}
	for i := 1; i < len(roster) && len(names) < count; i++ {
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
	return &wire.HelloReply{RolledBack: rolledBack, Running: s.history.awake.running(s.maxRoundTime())}, err
}
