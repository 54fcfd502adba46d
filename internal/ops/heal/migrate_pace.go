package heal

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

const (
	// clientShare is the part of a node's space that a migration leaves free.
	clientShare = 10
	// usualFreesAfter is taken for a node that does not say: the default lease and grace period.
	usualFreesAfter = 25 * time.Minute
	// slackSilences is what the stewards and the stores get beyond that, for their work.
	slackSilences = 12
)

// A pacer lets a migration write only what the nodes have room for. An object's
// old seats go only a grace period after its new ones have come, so even a move
// to a smaller plan takes more space for a while.
type pacer struct {
	space   *spaceTracker
	plan    plan.Plan
	waiting func(why string) // optional

	reserves map[cluster.NodeName]int64 // left to clients; fixed when a node is first heard

	mu       sync.Mutex
	inFlight int
	hopeful  time.Time // when there was last a reason to expect more room
}

func newPacer(p *peers.Peers, pl plan.Plan) *pacer {
	return &pacer{space: newSpaceTracker(p, p.Timing.StragglerWait), plan: pl, reserves: map[cluster.NodeName]int64{}, hopeful: time.Now()}
}

// underPlan returns a version with the sizes that v would have under pl.
func underPlan(v *format.Version, pl plan.Plan) *format.Version {
	return &format.Version{
		Size: v.Size, Scheme: pl.Scheme, M: pl.M, Threshold: pl.Threshold, Design: pl.Design,
		ChunkBytes: cmp.Or(v.ChunkBytes, format.DefaultChunkBytes), Parts: v.Parts, Holders: make([]cluster.NodeName, pl.N),
	}
}

// lackRoom returns the nodes, other than those taken, that have no room for a seat
// of so many bytes, and whether the rest are enough for count seats. Nodes that do
// not answer make up the number only where no other could, as they would in a store.
func lackRoom(rooms map[cluster.NodeName]room, taken []cluster.NodeName, count int, bytes int64) (full []cluster.NodeName, enough bool) {
	able := 0
	for node, r := range rooms {
		switch {
		case slices.Contains(taken, node), !r.known:
		case r.takes(bytes):
			able++
		default:
			full = append(full, node)
		}
	}
	return full, able >= count || len(full) == 0
}

// rooms returns what the nodes have beyond the clients' reserves.
func (pc *pacer) rooms(ctx context.Context, m *cluster.Map) map[cluster.NodeName]room {
	rooms := pc.space.ofActive(ctx, m)
	for node, r := range rooms {
		if _, fixed := pc.reserves[node]; !fixed && r.known {
			// A node with less than a chunk left refuses all. One that is nearly full shares the rest.
			usable := max(r.free-format.MaxChunkBytes, 0)
			pc.reserves[node] = format.MaxChunkBytes + min((r.used+r.free)/clientShare, usable/2)
		}
		r.unclaimed = max(r.unclaimed-pc.reserves[node], 0)
		rooms[node] = r
	}
	return rooms
}

// An destination is the nodes that a version is about to be written to.
type destination struct {
	among   *cluster.Map       // which leaves out the nodes without room
	holders []cluster.NodeName // by seat
	bytes   []int64            // that each will get
}

// place returns where v can go now, or else the nodes that lack the room.
func (pc *pacer) place(m *cluster.Map, rooms map[cluster.NodeName]room, v *format.Version) (b destination, lacking []cluster.NodeName) {
	target := underPlan(v, pc.plan)
	if extends(v, pc.plan) {
		for seat, holder := range v.Holders {
			subshares := target.HoldingBytes(seat, 0)
			b.holders, b.bytes = append(b.holders, holder), append(b.bytes, subshares)
			if !rooms[holder].takes(subshares) {
				lacking = append(lacking, holder)
			}
		}
	}
	bytes := target.SeatBytes(0)
	full, enough := lackRoom(rooms, b.holders, pc.plan.N-len(b.holders), bytes)
	if !enough {
		lacking = append(lacking, full...)
	}
	if lacking != nil {
		return destination{}, lacking
	}
	b.among = placingOn(m, full)
	for ranking := b.among.Rank(v.ID[:], pc.plan.N); len(b.holders) < pc.plan.N; {
		node, ok := seats.Candidate(pc.space.p, ranking, b.holders, nil)
		if !ok {
			break
		}
		b.holders, b.bytes = append(b.holders, node), append(b.bytes, bytes)
	}
	return b, nil
}

// admit claims room for v, which is written before done is called. If it may
// wait, it does so for as long as the nodes could still be freeing old seats.
func (pc *pacer) admit(ctx context.Context, v *format.Version, mayWait bool) (b destination, done func(), err error) {
	p := pc.space.p
	for most, told := int64(-1), false; ; told = true {
		m := p.Map()
		rooms := pc.rooms(ctx, m)
		b, lacking := pc.place(m, rooms, v)
		if lacking == nil {
			return b, pc.claim(b), nil
		}

		var free int64
		var freesAfter time.Duration
		for _, node := range lacking {
			free += rooms[node].free
			freesAfter = max(freesAfter, cmp.Or(rooms[node].freesAfter, usualFreesAfter))
		}
		// Only a new high is progress, so clients that store and remove cannot prolong the wait for ever.
		gained := most >= 0 && free > most+format.MaxChunkBytes
		if gained || most < 0 {
			most = free
		}
		if !mayWait || pc.idleFor(gained) > freesAfter+slackSilences*p.Timing.IdleTimeout {
			return b, nil, errNoRoom(lacking)
		}
		if !told && pc.waiting != nil {
			pc.waiting(fmt.Sprintf("for room on %s, where replaced seats go within %v", peers.List(lacking), freesAfter))
		}
		if err := wait.Sleep(ctx, p.Timing.StragglerWait); err != nil {
			return b, nil, err
		}
	}
}

func errNoRoom(lacking []cluster.NodeName) error {
	return errkind.CheckFailed.Errorf("there is no room on %s beyond what is left to clients; %s", peers.List(lacking), moreRoomAdvice)
}

// idleFor returns how long nothing has been written, and no room gained.
func (pc *pacer) idleFor(gained bool) time.Duration {
	pc.mu.Lock()
	defer pc.mu.Unlock()
	if gained || pc.inFlight > 0 {
		pc.hopeful = time.Now()
	}
	return time.Since(pc.hopeful)
}

func (pc *pacer) claim(b destination) (done func()) {
	var claims []func()
	for seat, node := range b.holders {
		claims = append(claims, pc.space.claim(node, b.bytes[seat]))
	}
	pc.count(1)
	return func() {
		for _, done := range claims {
			done()
		}
		pc.count(-1)
	}
}

func (pc *pacer) count(flights int) {
	pc.mu.Lock()
	defer pc.mu.Unlock()
	pc.inFlight += flights
	pc.hopeful = time.Now()
}
