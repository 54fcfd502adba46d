package heal

import (
	"context"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

const (
	// maxRepairChunks bounds the chunks that one request has a holder rebuild.
	maxRepairChunks = 128
	// repairTimeouts is how many idle timeouts a holder may stay silent on one request.
	// It is only a generous bound: the holder may wait for other repairs, and then
	// fetches from other nodes, before it answers.
	repairTimeouts = 12
)

// A RepairedSeat is one seat that was made whole, or moved.
type RepairedSeat struct {
	Name format.Name
	Seat int
	Node cluster.NodeName
	From cluster.NodeName // its former holder, if it moved
	// RepairSet is the nodes that sent subshares. It is empty if only the piece was damaged.
	RepairSet []cluster.NodeName
	Bytes     int64 // what the holder stored; 0 if it had everything already
	Reshared  bool  // its subshares are of a new dealing, and came from no repair set
}

// RepairSeat has a node make a seat whole that it holds, or that is moving to it.
//
// This side only sends [wire.RepairSeat]. The work is done by serveRepairSeat in
// node/repairseat.go, which takes nothing on the caller's word:
//
//  1. It reads the record, to see that the seat is its own.
//  2. It checks which of the chunks are missing or damaged on its disk.
//  3. It fetches subshares from a repair set, and rebuilds the chunks of its piece from
//     m others. It asks the seats in avoid last.
//  4. It stores them under a lease above the fence, so no earlier release can take them.
//
// No data passes through the caller, and the secret is never reconstructed.
func RepairSeat(ctx context.Context, p *peers.Peers, key format.Key, v *format.Version, seat int, node cluster.NodeName, avoid []int) (RepairedSeat, error) {
	repaired := RepairedSeat{Name: key.Name, Seat: seat, Node: node}
	for spans := range format.SplitSpans(v.Seat(seat), maxRepairChunks) {
		req := &wire.RepairSeatRequest{Key: key, Version: v.ID, Spans: spans, Avoid: avoid}
		reply, err := peers.CallWithin(ctx, p, repairTimeouts*p.Timing.IdleTimeout, node, wire.RepairSeat, p.Map().Epoch, req)
		if err != nil {
			if !wire.Answered(err) && ctx.Err() == nil {
				err = peers.Failures{node: err}.Err("the seat's holder did not answer")
			}
			return repaired, err
		}
		repaired.Bytes += reply.Bytes
		for _, member := range reply.RepairSet {
			if member >= 0 && member < len(v.Holders) {
				repaired.RepairSet = append(repaired.RepairSet, v.Holders[member])
			}
		}
	}
	return repaired, nil
}
