package reshare

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// nestedTimeouts is how many idle timeouts a node may stay silent on a request for which it
// asks other nodes. It outlasts that node's own wait for one that is silent.
const nestedTimeouts = 3

// A batch takes some announced attempts through steps 2 and 3 together. Each node gets one
// request for each of its roles, however many attempts it has a part in.
type batch struct {
	peers    *peers.Peers
	attempts []*attempt
}

func (b batch) run(ctx context.Context) {
	// A node that reports progress is waited for, but not beyond the life of the contributions.
	ctx, cancel := context.WithTimeout(ctx, keepTimeouts*b.peers.Timing.IdleTimeout)
	defer cancel()

	contributors := map[cluster.NodeName][]*attempt{}
	for _, a := range b.attempts {
		for _, node := range a.contributors() {
			contributors[node] = append(contributors[node], a)
		}
	}
	forEachNode(contributors, func(node cluster.NodeName, attempts []*attempt) { b.contribute(ctx, node, attempts) })

	holders, witnesses := b.seats()
	var adding sync.WaitGroup
	adding.Go(func() {
		forEachNode(holders, func(node cluster.NodeName, seats []seatOf) { b.addUp(ctx, wire.Receive, node, seats) })
	})
	forEachNode(witnesses, func(node cluster.NodeName, seats []seatOf) { b.addUp(ctx, wire.Witness, node, seats) })
	adding.Wait()

	for _, a := range b.attempts {
		close(a.gathered)
	}
	for _, node := range slices.Sorted(maps.Keys(contributors)) {
		b.peers.Go(func(ctx context.Context) {
			// A contributor that does not hear this forgets by itself, a little later.
			_, _ = peers.Call(ctx, b.peers, node, wire.Forget, b.peers.Map().Epoch, requestFor(contributors[node]))
		})
	}
}

// forEachNode calls do for all the nodes at once, and waits.
func forEachNode[T any](items map[cluster.NodeName][]T, do func(cluster.NodeName, []T)) {
	var calls sync.WaitGroup
	for node, list := range items {
		calls.Go(func() { do(node, list) })
	}
	calls.Wait()
}

func requestFor(attempts []*attempt) *wire.AttemptsRequest {
	req := new(wire.AttemptsRequest)
	for _, a := range attempts {
		req.Attempts = append(req.Attempts, a.id())
	}
	return req
}

// contribute is step 2 for one contributor.
func (b batch) contribute(ctx context.Context, node cluster.NodeName, attempts []*attempt) {
	replies := ask(ctx, b.peers, nestedTimeouts*b.peers.Timing.IdleTimeout, node, wire.Contribute, requestFor(attempts), len(attempts))
	defer replies.release()
	for i, a := range attempts {
		result, _, err := replies.element(i)
		a.noteContributor(node, result, err)
	}
}

// A seatOf is a seat of an attempt's new dealing, or of its old one.
type seatOf struct {
	attempt *attempt
	version *format.Version
	seat    int
	note    func(seat int, result wire.ResharingResult, masked []byte, err error)
}

// seats returns the seats of the attempts whose contributors are all ready, by node.
func (b batch) seats() (holders, witnesses map[cluster.NodeName][]seatOf) {
	m := b.peers.Map()
	holders, witnesses = map[cluster.NodeName][]seatOf{}, map[cluster.NodeName][]seatOf{}
	for _, a := range b.attempts {
		if a.interrupted {
			continue
		}
		for seat, node := range a.next.Holders {
			if m.MayAnswer(node) {
				holders[node] = append(holders[node], seatOf{a, a.next, seat, a.noteHolder})
			}
		}
		for seat, node := range a.job.Old.Holders {
			if m.MayAnswer(node) && !a.known.wrong[seat] {
				witnesses[node] = append(witnesses[node], seatOf{a, a.job.Old, seat, a.noteWitness})
			}
		}
	}
	return holders, witnesses
}

// addUp is step 3 for one holder or witness.
func (b batch) addUp(ctx context.Context, route wire.Route[wire.SumsRequest, wire.ResharingReply], node cluster.NodeName, seats []seatOf) {
	req := new(wire.SumsRequest)
	for _, s := range seats {
		a := s.attempt
		req.Sums = append(req.Sums, wire.Sum{
			Attempt: a.id(), Subshares: s.version.Subshares(s.seat), SubshareBytes: s.version.SubshareBytes(),
			Contributors: a.contributors(), Tags: a.tags, Lease: a.lease,
		})
	}
	replies := ask(ctx, b.peers, nestedTimeouts*b.peers.Timing.IdleTimeout, node, route, req, len(seats))
	defer replies.release()
	for i, s := range seats {
		result, masked, err := replies.element(i)
		s.note(s.seat, result, masked, err)
	}
}

// An answer is one node's reply to a request for many attempts, or why there is none.
type answer struct {
	reply *wire.ResharingReply
	err   error
}

// ask sends a request with so many elements. It gives up early on a node that is known to stall.
func ask[Req any](ctx context.Context, p *peers.Peers, idleTimeout time.Duration, node cluster.NodeName, route wire.Route[Req, wire.ResharingReply], req *Req, elements int) answer {
	got := peers.AskAll(ctx, p, idleTimeout, []cluster.NodeName{node}, route, p.Map().Epoch, req)[0]
	switch {
	case got.Err != nil:
		return answer{err: got.Err}
	case len(got.Reply.Results) != elements || len(got.Reply.Chunks) != elements:
		got.Reply.Release()
		return answer{err: errors.New("its reply does not match the request")}
	}
	return answer{reply: got.Reply}
}

// element returns the result of one attempt. Its chunk lasts until release.
func (a answer) element(i int) (wire.ResharingResult, []byte, error) {
	if a.err != nil {
		return wire.ResharingResult{}, nil, a.err
	}
	result := a.reply.Results[i]
	return result, a.reply.Chunks[i], result.Problem.Err()
}

// release erases the chunks, as their memory is used again.
func (a answer) release() {
	if a.reply == nil {
		return
	}
	for _, chunk := range a.reply.Chunks {
		clear(chunk)
	}
	a.reply.Release()
}
