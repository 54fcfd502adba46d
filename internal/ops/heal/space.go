package heal

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A spaceTracker knows how much room the nodes have for seats. It asks a node only
// once there is something to put on it, so a healthy cluster never asks.
type spaceTracker struct {
	p      *peers.Peers
	maxAge time.Duration // how long an answer is used

	asking singleflight.Group
	mu     sync.Mutex
	nodes  map[cluster.NodeName]*nodeAccount
}

// A nodeAccount is a node's last answer, and the bytes that we have sent it which the
// answer may not show.
type nodeAccount struct {
	room
	asked            time.Time
	writing, written int64
}

// A room is one node's space. One that is not known is taken to be enough, as
// the write will show whether it is.
type room struct {
	known      bool
	used, free int64 // as the node said; free is zero if it is full
	unclaimed  int64 // free, less our own writes since
}

func roomOf(status *wire.NodeStatus) room {
	r := room{known: true, used: status.UsedBytes, free: status.FreeBytes}
	if status.Full {
		r.free = 0
	}
	return r
}

// canFinish reports whether the node has room to finish a seat that it has begun.
func (r room) canFinish(bytes int64) bool { return !r.known || r.free >= bytes }

// canTake reports whether it has room for another seat, beside those on their way.
func (r room) canTake(bytes int64) bool { return !r.known || r.unclaimed >= bytes }

func newSpaceTracker(p *peers.Peers, maxAge time.Duration) *spaceTracker {
	return &spaceTracker{p: p, maxAge: maxAge, nodes: map[cluster.NodeName]*nodeAccount{}}
}

// update changes a node's account under the lock.
func (s *spaceTracker) update(node cluster.NodeName, change func(*nodeAccount)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.nodes[node] == nil {
		s.nodes[node] = new(nodeAccount)
	}
	change(s.nodes[node])
}

// account returns a copy of a node's account.
func (s *spaceTracker) account(node cluster.NodeName) nodeAccount {
	s.mu.Lock()
	defer s.mu.Unlock()
	if a := s.nodes[node]; a != nil {
		return *a
	}
	return nodeAccount{}
}

func (s *spaceTracker) isStale(node cluster.NodeName) bool {
	return time.Since(s.account(node).asked) >= s.maxAge
}

// roomOn returns a node's room. It asks the node if its last answer is too old.
func (s *spaceTracker) roomOn(ctx context.Context, node cluster.NodeName) room {
	if s.isStale(node) {
		_, _, _ = s.asking.Do(string(node), func() (any, error) { // it has no result
			s.refresh(ctx, node)
			return nil, nil
		})
	}
	a := s.account(node)
	a.unclaimed = a.free - a.writing - a.written
	return a.room
}

// roomOnActive returns the room of each node that takes seats.
func (s *spaceTracker) roomOnActive(ctx context.Context, m *cluster.Map) map[cluster.NodeName]room {
	active := m.Active()
	stale := slices.DeleteFunc(slices.Clone(active), func(n cluster.Node) bool { return !s.isStale(n.Name) })
	forEachParallel(len(stale), func(i int) { s.roomOn(ctx, stale[i].Name) })
	rooms := make(map[cluster.NodeName]room, len(active))
	for _, n := range active {
		rooms[n.Name] = s.roomOn(ctx, n.Name)
	}
	return rooms
}

// refresh asks a node for its room, which is unknown if it is suspected or does not answer.
func (s *spaceTracker) refresh(ctx context.Context, node cluster.NodeName) {
	var r room
	writtenBefore := s.account(node).written // the answer will show these bytes
	if !s.p.Suspected(node) {
		status, err := peers.Call(ctx, s.p, node, wire.Status, s.p.Map().Epoch, &wire.None{})
		if err == nil {
			r = roomOf(status)
		}
	}
	s.update(node, func(a *nodeAccount) {
		a.room = r
		a.asked = time.Now()
		a.written -= writtenBefore
	})
}

// invalidate has the node asked again.
func (s *spaceTracker) invalidate(node cluster.NodeName) {
	s.update(node, func(a *nodeAccount) { a.asked = time.Time{} })
}

// claim sets bytes aside on a node for a write, which ends with done.
func (s *spaceTracker) claim(node cluster.NodeName, bytes int64) (done func()) {
	s.update(node, func(a *nodeAccount) { a.writing += bytes })
	return func() {
		s.update(node, func(a *nodeAccount) {
			a.writing -= bytes
			a.written += bytes
		})
	}
}

// nodesWithoutRoom returns the nodes, other than those taken, that have no room for a
// seat of so many bytes, and whether the rest are enough for count seats. Nodes that do
// not answer make up the number only if no node is full, as they would in a store.
func nodesWithoutRoom(rooms map[cluster.NodeName]room, taken []cluster.NodeName, count int, bytes int64) (full []cluster.NodeName, enough bool) {
	withRoom := 0
	for node, r := range rooms {
		if slices.Contains(taken, node) || !r.known {
			continue
		}
		if r.canTake(bytes) {
			withRoom++
		} else {
			full = append(full, node)
		}
	}
	return full, withRoom >= count || len(full) == 0
}
