package heal

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// A migration leaves 1/clientReserveDivisor of each node's space free for clients.
const clientReserveDivisor = 10

// A pacer lets a steward's conversions write only what the nodes have room for. An
// object's old seats go only a grace period after its new ones have come, so even a move
// to a smaller plan takes more space for a while.
//
// All stewards write to the same nodes, so each takes these steps for a batch:
//
//  1. It looks at the nodes' free space and at the others' claims, and chooses what fits.
//  2. It claims that room, in its node's status.
//  3. It looks again, and withdraws if the claims together no longer fit.
//
// Invariant: of two stewards that claim the same room, at least one sees the other's claim.
type pacer struct {
	mu     sync.Mutex
	claims wire.Claims // never edited

	// The reserves of step 1 never shrink under one map. Half of what is left, again and
	// again, would in the end be all of it.
	epoch    cluster.Epoch
	reserves map[cluster.NodeName]int64
}

// A spaceView is what one look showed of the active nodes.
type spaceView struct {
	rooms      map[cluster.NodeName]room
	claimed    wire.Claims                // by other stewards
	reserves   map[cluster.NodeName]int64 // from conversions that will give their room back
	freesAfter time.Duration              // the longest of any node
}

// fullReserve returns the bytes of a node that are left to clients. A node with less than
// a chunk left refuses all writes, so that much comes first.
func fullReserve(r room) int64 { return format.MaxChunkBytes + (r.used+r.free)/clientReserveDivisor }

// tightReserve is fullReserve, but a node too full for that splits the rest evenly between
// clients and the migration. A leaner plan is thus a way out of full disks.
func tightReserve(r room) int64 {
	usable := max(r.free-format.MaxChunkBytes, 0)
	return min(fullReserve(r), format.MaxChunkBytes+usable/2)
}

// grows reports whether a version's data takes more space under pl than it does now.
func grows(v *format.Version, pl plan.Plan) bool {
	if pl.Scheme == plan.Share {
		return pl.Overhead() > v.Plan(pl).Overhead()
	}
	return pl.N*v.M > len(v.Holders)*pl.M
}

// look asks the nodes for their room, and for the claims of all stewards but self.
func (pc *pacer) look(ctx context.Context, p *peers.Peers, m *cluster.Map, self cluster.NodeName) spaceView {
	view := spaceView{rooms: map[cluster.NodeName]room{}, claimed: wire.Claims{}}
	for _, n := range m.Active() {
		view.rooms[n.Name] = room{}
	}
	nodes := slices.DeleteFunc(slices.Clone(m.Names()), p.Suspected)
	for i, answer := range peers.AskAll(ctx, p, p.Timing.IdleTimeout, nodes, wire.Status, m.Epoch, &wire.None{}) {
		if answer.Err != nil {
			continue
		}
		if m.IsActive(nodes[i]) {
			view.rooms[nodes[i]] = roomOf(answer.Reply)
		}
		if nodes[i] != self {
			view.claimed.Add(answer.Reply.Claims)
		}
		view.freesAfter = max(view.freesAfter, answer.Reply.FreesAfter)
	}

	pc.mu.Lock()
	defer pc.mu.Unlock()
	if pc.reserves == nil || pc.epoch != m.Epoch {
		pc.epoch = m.Epoch
		pc.reserves = map[cluster.NodeName]int64{}
	}
	for node, r := range view.rooms {
		pc.reserves[node] = max(pc.reserves[node], tightReserve(r))
	}
	view.reserves = maps.Clone(pc.reserves)
	return view
}

// usable returns the room that is neither reserved for clients, nor claimed by other
// stewards, nor taken.
func (view spaceView) usable(growing bool, taken wire.Claims) map[cluster.NodeName]room {
	rooms := maps.Clone(view.rooms)
	for node, r := range rooms {
		reserve := view.reserves[node]
		if growing {
			reserve = fullReserve(r)
		}
		r.unclaimed = max(r.free-reserve-view.claimed[node]-taken[node], 0)
		rooms[node] = r
	}
	return rooms
}

// setClaims publishes the steward's claims, or with nil withdraws them.
func (pc *pacer) setClaims(claims wire.Claims) {
	pc.mu.Lock()
	defer pc.mu.Unlock()
	pc.claims = claims
}

// Claims returns the room that the steward's conversions are about to fill.
func (s *Steward) Claims() wire.Claims {
	s.pacer.mu.Lock()
	defer s.pacer.mu.Unlock()
	return s.pacer.claims
}

// claims returns the room that a destination takes.
func (d destination) claims() wire.Claims {
	claims := wire.Claims{}
	for seat, holder := range d.Holders {
		claims[holder] = d.bytes[seat]
	}
	return claims
}

// lackingRoom returns the nodes on which the claims take more than 1/shares of the room.
func lackingRoom(rooms map[cluster.NodeName]room, claims wire.Claims, shares int) (full noRoomError) {
	for node, bytes := range claims {
		if !rooms[node].canTake(bytes * int64(shares)) {
			full = append(full, node)
		}
	}
	return full
}
