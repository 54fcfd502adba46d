package safety

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"math/bits"
	"net/http"
	"slices"
	"sync"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/repair"
)

// A tappable cluster shows every message.
type tappable interface {
	Tap(tap memory.Tap) (remove func())
}

// A subshareLog has every subshare that was sent to a node. A message counts from
// the moment that it is sent, so it does not matter whether it is lost, late or
// repeated. A node is known by its name, so a wipe makes it forget nothing.
type subshareLog struct {
	nodes func() []cluster.NodeName

	mu       sync.Mutex
	dealings map[format.ID]*dealing
}

// A dealing is what has been seen of one.
type dealing struct {
	key format.Key
	// sharing is nil until a record names the dealing. Only a put can carry its subshares until then.
	sharing *repair.Sharing
	// sent has each node's subshares, by the holding that they were put in or fetched from.
	sent map[cluster.NodeName][]subshare
}

// A subshare is one chunk of a seat's holding of subshares.
type subshare struct {
	seat    uint8
	index   uint32
	fetched bool
}

// watchSecrecy notes the subshares that are sent to nodes, where the rig shows them.
// The function that it returns ends that, and reports the dealings that were exposed.
func (r *run) watchSecrecy() (check func()) {
	network, ok := r.cluster.(tappable)
	if !ok {
		return func() {}
	}
	log := &subshareLog{nodes: r.cluster.Nodes, dealings: map[format.ID]*dealing{}}
	untap := network.Tap(log.tap)
	return sync.OnceFunc(func() {
		untap()
		for _, exposure := range log.exposures(r.extreme) {
			r.problem("secrecy is broken: %s", exposure)
		}
	})
}

func (l *subshareLog) tap(_ context.Context, m *memory.Message) error {
	if m.Request == nil {
		l.noteRequest(m.To, m.Path, m.Body)
	} else if m.Status == http.StatusOK {
		l.noteReply(m.To, m.Path, m.Request.Body, m.Body)
	}
	return nil
}

// decodes reports whether a frame is well formed. One that is not tells a node nothing.
func decodes[T any](frame []byte, message *T) bool {
	_, err := wire.Decode(frame, message)
	return err == nil
}

// bundledPath returns the path of a route that a bundle names.
func bundledPath(route string) string { return "/" + wire.Version + "/" + route }

func (l *subshareLog) noteRequest(to rig.Party, path string, frame []byte) {
	switch path {
	case wire.Bundle.Path():
		var bundle wire.BundleRequest
		defer bundle.Release()
		if decodes(frame, &bundle) && len(bundle.Routes) == len(bundle.Chunks) {
			for i, route := range bundle.Routes {
				l.noteRequest(to, bundledPath(route), bundle.Chunks[i])
			}
		}
	case wire.Put.Path():
		var put wire.PutRequest
		defer put.Release()
		if decodes(frame, &put) {
			l.noteChunks(cluster.NodeName(to), put.Key, put.Spans, put.Chunks, false)
		}
	case wire.Step.Path():
		var step wire.StepRequest
		if decodes(frame, &step) && step.Request.Op == register.Accept {
			l.noteRecord(step.Key, step.Request.Value.Record)
		}
	}
}

func (l *subshareLog) noteReply(to rig.Party, path string, request, reply []byte) {
	carriesChunks := path == wire.Bundle.Path() || path == wire.Fetch.Path()
	if !carriesChunks || !slices.Contains(l.nodes(), cluster.NodeName(to)) {
		return
	}
	if path == wire.Bundle.Path() {
		l.noteBundleReply(to, request, reply)
		return
	}
	var (
		fetch   wire.SpansRequest
		fetched wire.FetchReply
	)
	defer fetched.Release()
	if decodes(request, &fetch) && decodes(reply, &fetched) {
		l.noteChunks(cluster.NodeName(to), fetch.Key, fetch.Spans, fetched.Chunks, true)
	}
}

func (l *subshareLog) noteBundleReply(to rig.Party, request, reply []byte) {
	var (
		requests wire.BundleRequest
		replies  wire.BundleReply
	)
	defer requests.Release()
	defer replies.Release()
	if !decodes(request, &requests) || !decodes(reply, &replies) {
		return
	}
	for i, status := range replies.Statuses {
		if status == http.StatusOK {
			l.noteReply(to, bundledPath(requests.Routes[i]), requests.Chunks[i], replies.Chunks[i])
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
			d := l.dealing(key, span.Holding.ID)
			s := subshare{seat: span.Holding.Seat, index: span.First + uint32(i), fetched: fetched}
			if !slices.Contains(d.sent[node], s) {
				d.sent[node] = append(d.sent[node], s)
			}
		}
		chunks = chunks[count:]
	}
}

// noteRecord learns how the dealings that a record names are shared.
func (l *subshareLog) noteRecord(key format.Key, encoded []byte) {
	record, err := format.DecodeRecord(encoded)
	if err != nil {
		return // no node accepts it
	}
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
