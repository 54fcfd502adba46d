package safety

import (
	"bytes"
	"fmt"
	"maps"
	"math/bits"
	"slices"
	"sync"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/repair"
)

// A subshareLog has every subshare that was sent to a node. A message counts from
// the moment that it is sent, so it does not matter whether it is lost, late or
// repeated. A node is known by its name, so a wipe makes it forget nothing.
type subshareLog struct {
	mu       sync.Mutex
	dealings map[format.ID]*dealing
}

// A dealing is what has been seen of one.
type dealing struct {
	key format.Key
	// sharing is nil until a record names the dealing. Only a put may carry its subshares until then.
	sharing *repair.Sharing
	// sent has each node's subshares, by the holding that they were put in or fetched from.
	sent map[cluster.NodeName][]subshare
	// misdirected describes something of its resharing that went to a node for which no record named it.
	misdirected string
}

func (d *dealing) note(node cluster.NodeName, s subshare) {
	if !slices.Contains(d.sent[node], s) {
		d.sent[node] = append(d.sent[node], s)
	}
}

// A subshare is one chunk of a seat's holding of subshares.
type subshare struct {
	seat    uint8
	index   uint32
	fetched bool
}

// noteContribution notes what a contributor sent for one seat. Contributions add up to
// subshares, so they count as the seat's subshares. Masks do not.
func (l *subshareLog) noteContribution(to cluster.NodeName, seat wire.ContributionSeat, masks bool, named *attempt) {
	l.mu.Lock()
	defer l.mu.Unlock()
	d := l.dealing(seat.Attempt.Key, seat.Attempt.Dealing)
	at := format.Placement{Seat: int(seat.Holding.Seat), Node: to}
	if seat.Holding.ID != seat.Attempt.Dealing {
		if !masks {
			d.misdirected = fmt.Sprintf("%s was sent more than masks for the old seat %d", to, at.Seat)
		} else if !named.hasOldSeat(seat.Holding.ID, at) {
			d.misdirected = fmt.Sprintf("%s was sent the masks of the old seat %d", to, at.Seat)
		}
		return
	}
	if !named.hasNewSeat(at) {
		d.misdirected = fmt.Sprintf("%s was sent a contribution to seat %d", to, at.Seat)
		return
	}
	if d.sharing == nil {
		d.sharing = named.newSharing()
	}
	if d.sharing != nil && !masks {
		for index := range d.sharing.Block(at.Seat) {
			d.note(to, subshare{seat: seat.Holding.Seat, index: uint32(index)})
		}
	}
}

// noteChunks notes the subshares among the chunks of some spans.
func (l *subshareLog) noteChunks(node cluster.NodeName, key format.Key, spans []format.Span, chunks [][]byte, fetched bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, span := range spans {
		count := min(int(span.Count), len(chunks))
		for i, chunk := range chunks[:count] {
			if span.Holding.Kind != format.Subshares || chunk == nil {
				continue
			}
			l.dealing(key, span.Holding.ID).note(node, subshare{seat: span.Holding.Seat, index: span.First + uint32(i), fetched: fetched})
		}
		chunks = chunks[count:]
	}
}

// noteRecord learns how the dealings that a record names are shared.
func (l *subshareLog) noteRecord(key format.Key, record format.Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, v := range record.Versions() {
		if len(v.Holders) > 0 {
			l.dealing(key, v.Dealing).sharing = v.Sharing()
		}
	}
}

// dealing finds or adds one. The caller holds l.mu.
func (l *subshareLog) dealing(key format.Key, id format.ID) *dealing {
	if l.dealings[id] == nil {
		l.dealings[id] = &dealing{key: key, sent: map[cluster.NodeName][]subshare{}}
	}
	return l.dealings[id]
}

// exposures describes the dealings of which nodes were sent too much, outside a bucket that may be nil.
func (l *subshareLog) exposures(except *cluster.Bucket) (found []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	byID := func(a, b format.ID) int { return bytes.Compare(a[:], b[:]) }
	for _, id := range slices.SortedFunc(maps.Keys(l.dealings), byID) {
		d := l.dealings[id]
		if except != nil && d.key.Bucket == except.ID {
			continue
		}
		if nodes := d.coalition(); nodes != nil {
			found = append(found, fmt.Sprintf("with τ = %d, the %d subshares that rebuild the dealing %s of %q were sent to %s",
				d.sharing.Threshold(), d.sharing.Sigma(), id, d.key.Name, peers.List(nodes)))
		} else if node, ok := d.nodeWithTwoSeats(); ok {
			found = append(found, fmt.Sprintf("%s was sent two seats of the dealing %s of %q", node, id, d.key.Name))
		} else if d.misdirected != "" {
			found = append(found, fmt.Sprintf("in the resharing %s of %q, %s, which no record named for it", id, d.key.Name, d.misdirected))
		}
	}
	return found
}

// nodeWithTwoSeats returns a node that was sent more than any one seat has. That is
// never to happen, and needs no sharing to be seen in the puts of a store that failed.
func (d *dealing) nodeWithTwoSeats() (cluster.NodeName, bool) {
	for _, node := range slices.Sorted(maps.Keys(d.sent)) {
		putSeats := map[uint8]bool{}
		for _, s := range d.sent[node] {
			if !s.fetched {
				putSeats[s.seat] = true
			}
		}
		if len(putSeats) > 1 || d.sharing != nil && !d.fitsOneSeat(d.pointsOf(node)) {
			return node, true
		}
	}
	return "", false
}

func (d *dealing) fitsOneSeat(points pointSet) bool {
	for seat := range d.sharing.Seats() {
		var block pointSet
		for _, point := range d.sharing.Block(seat) {
			block.add(point)
		}
		if block.union(points) == block {
			return true
		}
	}
	return false
}

// coalition returns fewer than τ nodes that were sent σ distinct subshares between them, or nil.
func (d *dealing) coalition() []cluster.NodeName {
	if d.sharing == nil {
		return nil
	}
	nodes := slices.Sorted(maps.Keys(d.sent))
	points := make([]pointSet, len(nodes))
	for i, node := range nodes {
		points[i] = d.pointsOf(node)
	}
	// search adds up to room of the nodes from first on to those that have the known points.
	var search func(known pointSet, first, room int) []cluster.NodeName
	search = func(known pointSet, first, room int) []cluster.NodeName {
		for i := first; i < len(nodes) && room > 0; i++ {
			together := known.union(points[i])
			if together.len() >= d.sharing.Sigma() {
				return []cluster.NodeName{nodes[i]}
			}
			if others := search(together, i+1, room-1); others != nil {
				return append(others, nodes[i])
			}
		}
		return nil
	}
	return search(pointSet{}, 0, d.sharing.Threshold()-1)
}

// pointsOf returns the points whose subshares a node was sent.
func (d *dealing) pointsOf(node cluster.NodeName) (points pointSet) {
	for _, s := range d.sent[node] {
		if int(s.seat) >= d.sharing.Seats() {
			continue
		}
		if block := d.sharing.Block(int(s.seat)); int(s.index) < len(block) {
			points.add(block[s.index])
		}
	}
	return points
}

// A pointSet has a bit for each point.
type pointSet [4]uint64

func (s *pointSet) add(p repair.Point) { s[p/64] |= 1 << (p % 64) }

func (s *pointSet) union(other pointSet) pointSet {
	for i := range other {
		other[i] |= s[i]
	}
	return other
}

func (s *pointSet) len() (n int) {
	for _, word := range s {
		n += bits.OnesCount64(word)
	}
	return n
}
