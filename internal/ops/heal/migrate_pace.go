package heal

import (
	"cmp"
	"context"
	"fmt"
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
	// A migration leaves 1/clientReserveDivisor of each node's space free for clients.
	clientReserveDivisor = 10
	// defaultFreesAfter is taken for a node that does not say: the default lease and grace period.
	defaultFreesAfter = 25 * time.Minute
	// collectionTimeouts is how many idle timeouts the stewards and the stores get beyond
	// that, for their work. It is only a generous bound.
	collectionTimeouts = 12
)

// A pacer lets a migration write only what the nodes have room for. An object's
// old seats go only a grace period after its new ones have come, so even a move
// to a smaller plan takes more space for a while.
type pacer struct {
	space  *spaceTracker
	plan   plan.Plan
	onWait func(why string) // optional

	reserves map[cluster.NodeName]int64 // left to clients; fixed when a node first answers

	mu           sync.Mutex
	writes       int       // the objects that are being written
	lastProgress time.Time // when there was last a reason to expect more room
}

func newPacer(p *peers.Peers, pl plan.Plan) *pacer {
	return &pacer{
		space:        newSpaceTracker(p, p.Timing.StragglerWait),
		plan:         pl,
		reserves:     map[cluster.NodeName]int64{},
		lastProgress: time.Now(),
	}
}

// clientReserve returns the bytes of a node that a migration leaves alone. A node with
// less than a chunk left refuses all writes, so that much comes first. A node too full
// for the usual reserve splits the rest evenly between clients and the migration.
func clientReserve(r room) int64 {
	usable := max(r.free-format.MaxChunkBytes, 0)
	return format.MaxChunkBytes + min((r.used+r.free)/clientReserveDivisor, usable/2)
}

// usableRoom returns what the nodes have beyond the clients' reserves.
func (pc *pacer) usableRoom(ctx context.Context, m *cluster.Map) map[cluster.NodeName]room {
	rooms := pc.space.roomOnActive(ctx, m)
	for node, r := range rooms {
		if _, fixed := pc.reserves[node]; !fixed && r.known {
			pc.reserves[node] = clientReserve(r)
		}
		r.unclaimed = max(r.unclaimed-pc.reserves[node], 0)
		rooms[node] = r
	}
	return rooms
}

// A oldDestination is the nodes that a version is about to be written to.
type oldDestination struct {
	among   *cluster.Map       // leaves out the nodes without room
	holders []cluster.NodeName // by seat
	bytes   []int64            // what each holder will get
}

func (d *oldDestination) add(holder cluster.NodeName, bytes int64) {
	d.holders = append(d.holders, holder)
	d.bytes = append(d.bytes, bytes)
}

// place returns where v can go now, or else the nodes that lack the room.
func (pc *pacer) place(m *cluster.Map, rooms map[cluster.NodeName]room, v *format.Version) (to oldDestination, lacking []cluster.NodeName) {
	target := underPlan(v, pc.plan)
	if keepsPieces(v, pc.plan) {
		// The present holders stay, and get only new subshares.
		for seat, holder := range v.Holders {
			subshareBytes := target.HoldingBytes(seat, 0)
			to.add(holder, subshareBytes)
			if !rooms[holder].canTake(subshareBytes) {
				lacking = append(lacking, holder)
			}
		}
	}
	seatBytes := target.SeatBytes(0)
	full, enough := nodesWithoutRoom(rooms, to.holders, pc.plan.N-len(to.holders), seatBytes)
	if !enough {
		lacking = append(lacking, full...)
	}
	if lacking != nil {
		return oldDestination{}, lacking
	}
	to.among = placementMap(m, full)
	ranking := to.among.Rank(v.ID[:], pc.plan.N)
	for len(to.holders) < pc.plan.N {
		node, ok := seats.Candidate(pc.space.p, ranking, to.holders, nil)
		if !ok {
			break
		}
		to.add(node, seatBytes)
	}
	return to, nil
}

// admit claims room for v, which is written before done is called. If it may
// wait, it does so for as long as the nodes could still be freeing old seats.
func (pc *pacer) admit(ctx context.Context, v *format.Version, mayWait bool) (to oldDestination, done func(), err error) {
	p := pc.space.p
	peakFree := int64(-1) // of the nodes that lack room; -1 until the first look
	for first := true; ; first = false {
		m := p.Map()
		rooms := pc.usableRoom(ctx, m)
		to, lacking := pc.place(m, rooms, v)
		if lacking == nil {
			return to, pc.claim(to), nil
		}
		if !mayWait {
			return to, nil, errNoRoom(lacking)
		}

		var free int64
		var freesAfter time.Duration
		for _, node := range lacking {
			free += rooms[node].free
			freesAfter = max(freesAfter, cmp.Or(rooms[node].freesAfter, defaultFreesAfter))
		}
		// Only a new peak is progress, so clients that store and remove cannot prolong the wait for ever.
		gained := peakFree >= 0 && free > peakFree+format.MaxChunkBytes
		if gained || peakFree < 0 {
			peakFree = free
		}
		idle := pc.updateIdleTime(gained)
		if idle > freesAfter+collectionTimeouts*p.Timing.IdleTimeout {
			return to, nil, errNoRoom(lacking)
		}
		if first && pc.onWait != nil {
			pc.onWait(fmt.Sprintf("for room on %s, where replaced seats go within %v", peers.List(lacking), freesAfter))
		}
		if err := wait.Sleep(ctx, p.Timing.StragglerWait); err != nil {
			return to, nil, err
		}
	}
}

func errNoRoom(lacking []cluster.NodeName) error {
	return errkind.CheckFailed.Errorf("there is no room on %s beyond what is left to clients; %s", peers.List(lacking), moreRoomAdvice)
}

// updateIdleTime returns how long no room has been gained and nothing has been written.
// A write counts as progress, because the old seats of its object will go later.
func (pc *pacer) updateIdleTime(gained bool) time.Duration {
	pc.mu.Lock()
	defer pc.mu.Unlock()
	if gained || pc.writes > 0 {
		pc.lastProgress = time.Now()
	}
	return time.Since(pc.lastProgress)
}

func (pc *pacer) claim(to oldDestination) (done func()) {
	var claims []func()
	for seat, node := range to.holders {
		claims = append(claims, pc.space.claim(node, to.bytes[seat]))
	}
	pc.addWrites(1)
	return func() {
		for _, done := range claims {
			done()
		}
		pc.addWrites(-1)
	}
}

func (pc *pacer) addWrites(delta int) {
	pc.mu.Lock()
	defer pc.mu.Unlock()
	pc.writes += delta
	pc.lastProgress = time.Now()
}
