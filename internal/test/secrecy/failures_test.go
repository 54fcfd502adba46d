package secrecy

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/damage"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/internal/test/tier"
)

// settleMillis is ample for the requests under way to be answered, and far below any timeout.
const settleMillis = 50

// A halfway is an attempt in which some holders and witnesses have answered, and the others
// have yet to be asked.
type halfway struct {
	coordinator cluster.NodeName
	sum         wire.Sum          // one of the attempt's
	answered    []*memory.Message // the requests
	held        []*memory.Message
}

// contributor returns a contributor other than the coordinator.
func (h halfway) contributor() cluster.NodeName {
	i := slices.IndexFunc(h.sum.Contributors, func(n cluster.NodeName) bool { return n != h.coordinator })
	return h.sum.Contributors[i]
}

// interrupt begins a resharing, and calls fault half way through it. Whatever becomes of that
// resharing, it then starts all the nodes again.
func (e *experiment) interrupt(fault func(halfway)) {
	e.t.Helper()
	h := halfway{coordinator: e.shuffled()[0]}
	var mu sync.Mutex
	reached, resume := make(chan struct{}), make(chan struct{})
	remove := e.Tap(func(ctx context.Context, m *memory.Message) error {
		if m.Request != nil || m.Path != wire.Receive.Path() && m.Path != wire.Witness.Path() {
			return nil
		}
		mu.Lock()
		if len(h.answered) < e.setup.shape.n { // of 2n requests
			h.answered = append(h.answered, m)
			mu.Unlock()
			return nil
		}
		h.held = append(h.held, m)
		if len(h.held) == 1 {
			close(reached)
		}
		mu.Unlock()
		select {
		case <-resume:
		case <-ctx.Done():
		}
		return nil
	})

	conversions, ended := e.conversions(e.elsewhere), make(chan error, 1)
	go func() { ended <- e.convert(h.coordinator, conversions) }()
	select {
	case <-reached:
	case err := <-ended:
		e.t.Fatalf("the resharing ended before it was half way: %v", err)
	}
	rigtest.Millis(settleMillis)
	remove()
	mu.Lock()
	h.sum = decode[wire.SumsRequest](h.held[0].Body).Sums[0]
	state := h
	mu.Unlock()
	fault(state)
	close(resume)
	e.t.Log("the interrupted resharing returned:", <-ended)
	e.Start(e.Nodes()...)
	e.AwaitReady()
}

// repeat sends one of a coordinator's requests again. The reply goes into the coordinator's view.
func repeat[Req any](e *experiment, coordinator, to cluster.NodeName, route wire.Route[Req, wire.ResharingReply], req *Req) {
	e.t.Helper()
	p := must.Have(e.Cluster.Cluster.PeersAs(e.t.Context(), rig.Party(coordinator), e.NodeCredential(coordinator)))
	defer p.Close()
	e.Await(func() error {
		reply, err := peers.Call(e.t.Context(), p, to, route, p.Map().Epoch, req)
		if err != nil {
			return err
		}
		return reply.Results[0].Problem.Err()
	})
}

// repeatAnswered has the holders and witnesses that have answered fetch and answer once more.
func (e *experiment) repeatAnswered(h halfway) {
	e.t.Helper()
	for _, m := range h.answered {
		route := wire.Receive
		if m.Path == wire.Witness.Path() {
			route = wire.Witness
		}
		repeat(e, h.coordinator, nameOf(m.To), route, decode[wire.SumsRequest](m.Body))
	}
}

// contributeAnew restarts a contributor and asks it again, so that it has drawn two sets of
// polynomials for one attempt.
func (e *experiment) contributeAnew(h halfway) {
	e.t.Helper()
	e.Kill(h.contributor())
	e.Start(h.contributor())
	repeat(e, h.coordinator, h.contributor(), wire.Contribute, &wire.AttemptsRequest{Attempts: []wire.Attempt{h.sum.Attempt}})
}

func TestAttemptsThatFailHalfWayRevealNothing(t *testing.T) {
	setups := []setup{{nodes: 5, shape: threeOfFour, valueBytes: 2048}}
	if tier.Thorough() {
		setups = append(setups, setup{nodes: 5, shape: twoOfFour, valueBytes: 2048}, setup{nodes: 8, shape: fano, valueBytes: 2048})
	}
	for _, s := range setups {
		t.Run(s.shape.String(), func(t *testing.T) {
			run(t, s, func(t *testing.T, e *experiment) {
				e.interrupt(func(h halfway) { e.Kill(h.contributor()) })
				e.interrupt(func(h halfway) { e.Kill(nameOf(h.held[0].To)) })
				e.interrupt(func(h halfway) { e.Kill(h.coordinator) })
				e.interrupt(e.contributeAnew)
				e.interrupt(e.repeatAnswered)
				e.reshare(e.Nodes()[0], objects.InPlace)

				tally := e.requireSecrecy().tally
				if switched := len(tally.dealings) - 1; len(tally.attempts) == switched {
					t.Error("no attempt failed")
				}
			})
		})
	}
}

// Others show the coordinator the same point under its mask. So a witness that showed the
// mask alone would give the coordinator a point beyond its own seat.
func TestAWitnessThatHasLostASubshareRevealsNothing(t *testing.T) {
	run(t, setup{nodes: 4, shape: twoOfFour, valueBytes: 1024}, func(t *testing.T, e *experiment) {
		for _, witness := range e.Nodes() {
			for _, coordinator := range slices.DeleteFunc(e.Nodes(), func(n cluster.NodeName) bool { return n == witness }) {
				e.snapshot() // so that the damage strikes the present dealing
				must.Have(damage.Chunk.Do(e.DataDir(witness), e.random.Uint64()))
				e.reshare(coordinator, objects.InPlace)
			}
		}
		if e.requireSecrecy().tally.lacking == 0 {
			t.Error("no witness lacked a subshare")
		}
	})
}

func TestRacingCoordinatorsOnABadNetworkRevealNothing(t *testing.T) {
	seeds := uint64(1)
	if tier.Thorough() {
		seeds = 5
	}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			run(t, setup{nodes: 5, shape: threeOfFour, valueBytes: 2048, seed: seed}, func(_ *testing.T, e *experiment) {
				const rounds, racers = 4, 2
				restore := e.Disturb(rig.MessageFaults{Lost: 0.01, Late: 0.2, Repeated: 0.3, MaxDelay: 100 * time.Millisecond})
				for range rounds {
					var racing sync.WaitGroup
					for _, coordinator := range e.shuffled()[:racers] {
						conversions := e.conversions(e.elsewhere)
						racing.Go(func() { _ = e.convert(coordinator, conversions) }) // either may fail, or both
					}
					racing.Wait()
				}
				restore()
				e.reshare(e.Nodes()[0], objects.InPlace)
				e.requireSecrecy()
			})
		})
	}
}
