package reshare

import (
	"slices"
	"sync"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/stack"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A Store keeps a node's chunks.
type Store interface {
	Put(key format.Key, lease register.Ballot, spans []format.Span, chunks [][]byte) (held []uint32, err error)
	Get(key format.Key, spans []format.Span, alloc func(n int) []byte) ([][]byte, error)
}

// A Participant is one node's part in resharings: as a contributor, a new holder or a witness.
type Participant struct {
	Peers *peers.Peers
	Self  cluster.NodeName
	Store Store
	// TakesSeats returns an error while the node's store may lack a bucket's seats for a
	// reason other than damage, and otherwise reports whether it is being refilled.
	TakesSeats func(cluster.BucketID) (filling bool, err error)

	kept contributions
}

// checkElements bounds the attempts of one request.
func checkElements(count int) error {
	if count > maxBatchJobs {
		return errkind.Invalid.Errorf("a request may name at most %d resharings", maxBatchJobs)
	}
	return nil
}

// replyToEach works on all the elements of a request at once, so that they share the store's
// commits and the bundles to other nodes.
func replyToEach(count int, work func(i int) (wire.ResharingResult, []byte, error)) *wire.ResharingReply {
	reply := &wire.ResharingReply{Results: make([]wire.ResharingResult, count)}
	reply.Chunks = make([][]byte, count)
	var working sync.WaitGroup
	for i := range count {
		working.Go(func() {
			stack.Grow()
			var err error
			reply.Results[i], reply.Chunks[i], err = work(i)
			reply.Results[i].Problem = wire.ItemProblem(err)
		})
	}
	working.Wait()
	return reply
}

// readSubshares returns the node's subshares of one seat, and the places of those that are
// missing or damaged.
func (p *Participant) readSubshares(key format.Key, seat format.Span, size int) (subshares [][]byte, lacking []int, err error) {
	if _, err := p.TakesSeats(key.Bucket); err != nil {
		return nil, nil, errkind.Unavailable.Wrap(err)
	}
	chunks, err := p.Store.Get(key, []format.Span{seat}, func(n int) []byte { return make([]byte, n) })
	if err != nil {
		return nil, nil, errkind.Unavailable.Wrap(err)
	}
	subshares = make([][]byte, len(chunks))
	for place, chunk := range chunks {
		if len(chunk) == size+format.ChecksumBytes {
			subshares[place] = format.Payload(chunk)
		} else {
			lacking = append(lacking, place)
		}
	}
	return subshares, lacking, nil
}

// erase overwrites secrets that are no longer needed.
func erase(lists ...[][]byte) {
	for _, secret := range slices.Concat(lists...) {
		clear(secret)
	}
}
