package reshare

import (
	"context"
	"crypto/subtle"
	"fmt"
	"slices"
	"sync"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/repair"
)

// What addUp adds up.
const ofSubshares, ofMasks = false, true

// Receive is step 3 for a new holder. It stores its seats of the new dealings, reads them
// back, and returns them under their masks.
func (p *Participant) Receive(ctx context.Context, req *wire.SumsRequest) (*wire.ResharingReply, error) {
	if err := checkSums(req.Sums); err != nil {
		return nil, err
	}
	var subshares []total
	var fetching sync.WaitGroup
	fetching.Go(func() { subshares = p.addUp(ctx, req.Sums, ofSubshares) })
	masks := p.addUp(ctx, req.Sums, ofMasks)
	fetching.Wait()
	return replyToEach(len(req.Sums), func(i int) (wire.ResharingResult, []byte, error) {
		return p.receive(req.Sums[i], subshares[i], masks[i])
	}), nil
}

func (p *Participant) receive(sum wire.Sum, subshares, masks total) (wire.ResharingResult, []byte, error) {
	defer clear(subshares.bytes)
	defer clear(masks.bytes)
	for _, t := range []total{subshares, masks} {
		if t.err != nil {
			return t.failure()
		}
	}
	filling, err := p.storeSubshares(sum, subshares.bytes)
	if err != nil {
		return wire.ResharingResult{}, nil, errkind.Unavailable.Wrap(err)
	}
	masked, lacking, err := p.maskStored(sum, masks.bytes)
	if err == nil && len(lacking) > 0 {
		return wire.ResharingResult{}, nil, errkind.Unavailable.Errorf("it cannot read back the subshares that it stored")
	}
	return wire.ResharingResult{Filling: filling}, masked, err
}

// Witness is step 3 for an old holder. It returns its seats of the old dealings under their masks.
func (p *Participant) Witness(ctx context.Context, req *wire.SumsRequest) (*wire.ResharingReply, error) {
	if err := checkSums(req.Sums); err != nil {
		return nil, err
	}
	masks := p.addUp(ctx, req.Sums, ofMasks)
	return replyToEach(len(req.Sums), func(i int) (wire.ResharingResult, []byte, error) {
		defer clear(masks[i].bytes)
		if masks[i].err != nil {
			return masks[i].failure()
		}
		masked, lacking, err := p.maskStored(req.Sums[i], masks[i].bytes)
		return wire.ResharingResult{Lacking: lacking}, masked, err
	}), nil
}

// checkSums bounds the memory of a request. A sum without contributors would be a mask of zeros.
func checkSums(sums []wire.Sum) error {
	const maxSubshareBytes = repair.MaxSecretBytes + repair.DigestBytes
	var bytes int64
	for _, sum := range sums {
		seat := sum.Subshares
		distinct := slices.Compact(slices.Sorted(slices.Values(sum.Contributors)))
		switch {
		case seat.Holding.Kind != format.Subshares || seat.First != 0 || seat.Count == 0 || seat.Count > wire.MaxChunks,
			sum.SubshareBytes < repair.DigestBytes || sum.SubshareBytes > maxSubshareBytes,
			len(distinct) == 0 || len(distinct) < len(sum.Contributors) || len(sum.Tags) != len(sum.Contributors):
			return errkind.Invalid.Errorf("the request does not name a seat and its contributors")
		}
		if err := sum.Attempt.Key.Name.Check(); err != nil {
			return err
		}
		bytes += int64(seat.Count) * int64(sum.SubshareBytes)
	}
	if bytes > wire.MaxFrameBytes {
		return errkind.Invalid.Errorf("the subshares of one request may have at most %d bytes", wire.MaxFrameBytes)
	}
	return checkElements(len(sums))
}

// A total is the sum of the contributions to one seat, unless one did not arrive.
type total struct {
	bytes  []byte
	silent cluster.NodeName
	err    error
}

// failure returns the holder's answer if a contribution did not arrive.
func (t *total) failure() (wire.ResharingResult, []byte, error) {
	why := peers.Failures{t.silent: t.err}.String()
	return wire.ResharingResult{Silent: t.silent}, nil, errkind.Unavailable.Errorf("a contribution did not arrive (%s)", why)
}

// addUp sends each contributor one request, and returns a total for each sum.
func (p *Participant) addUp(ctx context.Context, sums []wire.Sum, masks bool) []total {
	totals := make([]total, len(sums))
	byContributor := map[cluster.NodeName][]int{}
	for i, sum := range sums {
		totals[i].bytes = make([]byte, int(sum.Subshares.Count)*sum.SubshareBytes)
		for _, node := range sum.Contributors {
			byContributor[node] = append(byContributor[node], i)
		}
	}
	var mu sync.Mutex // guards totals
	forEachNode(byContributor, func(node cluster.NodeName, indexes []int) {
		req := &wire.ContributionsRequest{Masks: masks}
		for _, i := range indexes {
			sum := sums[i]
			tag := sum.Tags[slices.Index(sum.Contributors, node)]
			req.Seats = append(req.Seats, wire.ContributionSeat{Attempt: sum.Attempt, Holding: sum.Subshares.Holding, Tag: tag})
		}
		replies := ask(ctx, p.Peers, p.Peers.Timing.IdleTimeout, node, wire.Contribution, req, len(indexes))
		defer replies.release()
		mu.Lock()
		defer mu.Unlock()
		for element, i := range indexes {
			_, part, err := replies.element(element)
			totals[i].add(node, part, err)
		}
	})
	return totals
}

func (t *total) add(from cluster.NodeName, part []byte, err error) {
	if err == nil && len(part) != len(t.bytes) {
		err = fmt.Errorf("it sent %d bytes in place of %d", len(part), len(t.bytes))
	}
	if err != nil {
		t.silent, t.err = from, err
		return
	}
	subtle.XORBytes(t.bytes, t.bytes, part)
}

// storeSubshares stores a seat of the new dealing, and returns once it is synced.
func (p *Participant) storeSubshares(sum wire.Sum, joined []byte) (filling bool, err error) {
	key, holding := sum.Attempt.Key, sum.Subshares.Holding
	if holding.ID != sum.Attempt.Dealing || sum.Lease.IsZero() {
		return false, errkind.Invalid.Errorf("the seat is not of the new dealing, or has no lease")
	}
	if filling, err = p.TakesSeats(key.Bucket); err != nil {
		return false, err
	}
	var chunks [][]byte
	for subshare := range slices.Chunk(joined, sum.SubshareBytes) {
		chunk := make([]byte, len(subshare)+format.ChecksumBytes)
		copy(chunk, subshare)
		holding.Stamp(key, uint32(len(chunks)), chunk)
		chunks = append(chunks, chunk)
	}
	_, err = p.Store.Put(key, sum.Lease, []format.Span{sum.Subshares}, chunks)
	return filling, err
}

// maskStored returns the stored subshares of a seat plus their masks. In place of one that is
// lacking it has zeros, as the bare mask would give the subshare away.
func (p *Participant) maskStored(sum wire.Sum, masks []byte) (masked []byte, lacking []int, err error) {
	size := sum.SubshareBytes
	subshares, lacking, err := p.readSubshares(sum.Attempt.Key, sum.Subshares, size)
	if err != nil {
		return nil, nil, err
	}
	defer erase(subshares)
	masked = make([]byte, len(masks))
	for place, subshare := range subshares {
		subtle.XORBytes(masked[place*size:], subshare, masks[place*size:]) // of no bytes, if it is lacking
	}
	return masked, lacking, nil
}
