package heal

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A spaceTracker knows how much room the nodes have for seats. It asks a node only
// once there is something to put on it, so a healthy cluster never asks.
type spaceTracker struct {
	p     *peers.Peers
	fresh time.Duration // how long an answer is used

	asking singleflight.Group
	mu     sync.Mutex
	nodes  map[cluster.NodeName]*nodeAccount
}

// A nodeAccount is a node's last answer, and what we have sent it that the answer may not show.
type nodeAccount struct {
	room
	asked            time.Time
	writing, written int64
}

// A room is one node's space. One that is not known is taken to be enough, as
// the write will show whether it is.
type room struct {
	known      bool
	used, free int64 // as it said; free is zero if it is full
	unclaimed  int64 // free, less our own writes since
	freesAfter time.Duration
}

func newSpaceTracker(p *peers.Peers, fresh time.Duration) *spaceTracker {
	return &spaceTracker{p: p, fresh: fresh, nodes: map[cluster.NodeName]*nodeAccount{}}
}

// holds reports whether the node has room to finish a seat that it has begun.
func (r room) holds(bytes int64) bool { return !r.known || r.free >= bytes }

// takes reports whether it has room for another, beside those on their way.
func (r room) takes(bytes int64) bool { return !r.known || r.unclaimed >= bytes }

func (s *spaceTracker) edit(node cluster.NodeName, change func(*nodeAccount)) nodeAccount {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.nodes[node] == nil {
		s.nodes[node] = new(nodeAccount)
	}
	if change != nil {
		change(s.nodes[node])
	}
	return *s.nodes[node]
}

func (s *spaceTracker) stale(node cluster.NodeName) bool {
	return time.Since(s.edit(node, nil).asked) >= s.fresh
}

// of returns a node's room.
func (s *spaceTracker) of(ctx context.Context, node cluster.NodeName) room {
	if s.stale(node) {
		_, _, _ = s.asking.Do(string(node), func() (any, error) { // it has no result
			s.ask(ctx, node)
			return nil, nil
		})
	}
	l := s.edit(node, nil)
	l.unclaimed = l.free - l.writing - l.written
	return l.room
}

// ofActive returns the room of each node that takes seats.
func (s *spaceTracker) ofActive(ctx context.Context, m *cluster.Map) map[cluster.NodeName]room {
	active := m.Active()
	stale := slices.DeleteFunc(slices.Clone(active), func(n cluster.Node) bool { return !s.stale(n.Name) })
	forEachParallel(len(stale), func(i int) { s.of(ctx, stale[i].Name) })
	rooms := make(map[cluster.NodeName]room, len(active))
	for _, n := range active {
		rooms[n.Name] = s.of(ctx, n.Name)
	}
	return rooms
}

func (s *spaceTracker) ask(ctx context.Context, node cluster.NodeName) {
	var r room
	shown := s.edit(node, nil).written
	if !s.p.Suspected(node) {
		if status, err := peers.Call(ctx, s.p, node, wire.Status, s.p.Map().Epoch, &wire.None{}); err == nil {
			r = room{known: true, used: status.UsedBytes, free: status.FreeBytes, freesAfter: status.FreesAfter}
			if status.Full {
				r.free = 0
			}
		}
	}
	s.edit(node, func(l *nodeAccount) { l.room, l.asked, l.written = r, time.Now(), l.written-shown })
}

// forget has the node asked again.
func (s *spaceTracker) forget(node cluster.NodeName) {
	s.edit(node, func(l *nodeAccount) { l.asked = time.Time{} })
}

// claim sets bytes aside on a node for a write, which ends with done.
func (s *spaceTracker) claim(node cluster.NodeName, bytes int64) (done func()) {
	s.edit(node, func(l *nodeAccount) { l.writing += bytes })
	return func() {
		s.edit(node, func(l *nodeAccount) { l.writing, l.written = l.writing-bytes, l.written+bytes })
	}
}

// placingOn returns m as it would be if the named nodes got no new seats. It is
// only for choosing holders.
func placingOn(m *cluster.Map, without []cluster.NodeName) *cluster.Map {
	if len(without) == 0 {
		return m
	}
	narrowed := m.Next()
	narrowed.Epoch = m.Epoch
	for _, node := range without {
		narrowed.Node(node).Role = cluster.Leaving
	}
	return narrowed
}

// lackingBytes returns about what a node must store to have all of a version's seat.
func (f *Finding) lackingBytes(v *format.Version, seat int, node cluster.NodeName) int64 {
	if bytes, begun := f.lacking[seatOn{v.ID, node}]; begun {
		return bytes
	}
	return v.SeatBytes(seat)
}

// A seatOn names the one seat of a version that a node holds or is getting.
type seatOn struct {
	version format.ID
	node    cluster.NodeName
}

// noteLacking measures what a node lacks of a seat that it may have begun.
func (f *Finding) noteLacking(entry *format.Entry, v *format.Version, to format.Placement) {
	held := heldChunks(entry)
	var bytes int64
	for i, span := range v.Seat(to.Seat) {
		if missing := span.Count - min(held[span.Holding], span.Count); missing > 0 {
			bytes += v.HoldingBytes(to.Seat, i) / int64(span.Count) * int64(missing)
		}
	}
	if f.lacking == nil {
		f.lacking = map[seatOn]int64{}
	}
	f.lacking[seatOn{v.ID, to.Node}] = bytes
}
