package safety

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path"
	"sync"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
)

// A resharing takes a few hundredths of a second, which other faults seldom meet. A strike
// holds back one of its messages, and brings a fault at that point of the protocol.

// resharingPaths lists the routes whose messages are struck, the most eventful twice.
var resharingPaths = []string{
	wire.Contribute.Path(), wire.Receive.Path(), wire.Receive.Path(), wire.Witness.Path(),
	wire.Contribution.Path(), wire.Contribution.Path(), wire.Forget.Path(),
}

// A caught message is held back until release is called.
type caught struct {
	from, to rig.Party
	// release lets it go on if the error is nil; see [memory.Tap]. Only the first call counts.
	release func(error)
}

// strikeResharings brings one strike after another, for about so long.
func (r *run) strikeResharings(ctx context.Context, rng *rand.Rand, length time.Duration) error {
	const maxStrikes, minLength = 6, 2 * time.Second // many strikes take no time
	end := r.now() + max(length, minLength)
	for range maxStrikes {
		if err := r.strike(ctx, rng); err != nil {
			return err
		}
		if r.now() >= end || !r.sleepToBurst(rng, 0) {
			break
		}
	}
	return nil
}

// strike asks for a resharing, and strikes that or any other which comes first.
func (r *run) strike(ctx context.Context, rng *rand.Rand) error {
	route, isReply := oneOf(rng, resharingPaths), oneIn(rng, 2)
	catches, disarm := r.catchOne(route, isReply)
	defer disarm()
	own, ended := rand.New(rand.NewPCG(rng.Uint64(), 0)), make(chan struct{})
	r.watcher.Go(func(ctx context.Context) {
		defer close(ended)
		// Whoever stops the writes has ended the transient faults first.
		if r.writing.Acquire(r.active, 1) == nil {
			defer r.writing.Release(1)
			r.reshareNames(ctx, own, r.watcher, namesOf(r.values.generation()))
		}
	})
	select {
	case m := <-catches:
		defer m.release(nil)
		what := map[bool]string{false: "request", true: "reply"}[isReply]
		return r.strikeAt(ctx, rng, m, fmt.Sprintf("the %s of %s from %s to %s", what, path.Base(route), m.from, m.to))
	case <-ended:
	case <-r.active.Done():
	}
	return nil
}

// catchOne catches the next request or reply of a route. After disarm, none is held back.
func (r *run) catchOne(route string, isReply bool) (_ <-chan caught, disarm func()) {
	var sprung atomic.Bool
	catches, disarmed := make(chan caught), make(chan struct{})
	untap := r.cluster.(tappable).Tap(func(_ context.Context, m *memory.Message) error {
		matches := false
		if isReply == (m.Request != nil) && !sprung.Load() {
			unbundle(m, func(m *memory.Message) { matches = matches || m.Path == route })
		}
		if !matches || sprung.Swap(true) {
			return nil
		}
		verdict := make(chan error, 1)
		var once sync.Once
		release := func(err error) { once.Do(func() { verdict <- err }) }
		select {
		case catches <- caught{m.From, m.To, release}:
			return <-verdict
		case <-disarmed:
			return nil
		}
	})
	return catches, func() {
		untap()
		close(disarmed)
	}
}

// strikeAt brings a fault to a message, or to the node at one of its ends.
func (r *run) strikeAt(ctx context.Context, rng *rand.Rand, m caught, what string) error {
	// The longest outlast a lease and a caller's patience.
	length := logUniform(rng, 10*time.Millisecond, 8*time.Second)
	hold := func() { _ = wait.Sleep(r.active, length) }
	f := oneOf(rng, append(r.enabled(rig.Kill, rig.Kill, rig.Pause, rig.FullDisk, rig.FailedSync), rig.Delay, rig.Lose, rig.Repeat))
	defer r.begin(rig.Reshare, fmt.Sprintf("%s at %s", f, what))()
	switch f {
	case rig.Delay:
		hold()
	case rig.Lose:
		m.release(memory.ErrLost)
	case rig.Repeat:
		const attemptTime = 20 * time.Millisecond // so the attempt's later requests come twice too
		defer r.cluster.(rig.Network).Disturb(rig.MessageFaults{Repeated: 1, MaxDelay: length})()
		m.release(nil)
		_ = wait.Sleep(r.active, attemptTime)
	default:
		claimed := r.faulted.take(rng, []cluster.NodeName{cluster.NodeName(m.from), cluster.NodeName(m.to)}, 1)
		defer r.faulted.release(claimed...)
		// The message goes on during the fault, or meets the node when that has passed.
		during := oneIn(rng, 2)
		if nodes := r.existing(claimed); len(nodes) > 0 {
			return r.injectOnNodes(ctx, rng, f, nodes, func() {
				if during {
					m.release(nil)
				}
				hold()
			})
		}
	}
	return nil
}
