package secrecy

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/repair"
)

// A vectorID numbers the distinct vectors in the order in which they were first seen.
type vectorID int

// A view is all that one node has ever had, through restarts and wiped disks. A message
// counts as received even if it was then lost.
type view struct {
	sent, received, stored []vectorID
}

// A polynomial is one of the three in a contribution to an attempt: that of the new dealing's
// subshares, that of its masks, or that of the old dealing's masks.
type polynomial struct {
	contributor      cluster.NodeName
	attempt, dealing format.ID
	masks            bool
}

// A tally counts what has happened, so that a test can tell that it had what it is about.
type tally struct {
	attempts, dealings map[format.ID]bool // that were announced; that became a version's
	copied             int                // the subshares that one node fetched from another
	bundled            int                // the vectors that were sent in bundles
	lacking            int                // the subshares that a witness had lost
}

// A recorder keeps the views of all parties. All the secrets must have one length.
type recorder struct {
	vectorBytes int

	mu          sync.Mutex
	vectors     [][]byte
	ids         map[string]vectorID
	views       map[cluster.NodeName]*view
	sharings    map[format.ID]*repair.Sharing // by dealing, as the records have them
	points      map[polynomial]map[cluster.NodeName][]repair.Point
	pieces      map[string]bool // the chunks of ciphertext
	envelopes   map[string]bool // what the messages have beside their chunks
	checksums   map[checksumOn]bool
	unaccounted []error
	tally       tally
}

func newRecorder(secretBytes int) *recorder {
	return &recorder{
		vectorBytes: secretBytes + repair.DigestBytes,
		ids:         map[string]vectorID{},
		views:       map[cluster.NodeName]*view{},
		sharings:    map[format.ID]*repair.Sharing{},
		points:      map[polynomial]map[cluster.NodeName][]repair.Point{},
		pieces:      map[string]bool{},
		envelopes:   map[string]bool{},
		checksums:   map[checksumOn]bool{},
		tally:       tally{attempts: map[format.ID]bool{}, dealings: map[format.ID]bool{}},
	}
}

func (r *recorder) idOf(vector []byte) vectorID {
	id, ok := r.ids[string(vector)]
	if !ok {
		id = vectorID(len(r.vectors))
		r.ids[string(vector)] = id
		r.vectors = append(r.vectors, slices.Clone(vector))
	}
	return id
}

func (r *recorder) viewOf(node cluster.NodeName) *view {
	if r.views[node] == nil {
		r.views[node] = new(view)
	}
	return r.views[node]
}

// A frame is any message: its chunks, and its CBOR as it was sent.
type frame struct {
	wire.Bulk
	envelope string
}

func (f *frame) UnmarshalCBOR(data []byte) error {
	f.envelope = string(data)
	return nil
}

// decode reads a frame. Its chunks are never released, so they stay valid.
func decode[T any](body []byte) *T {
	message := new(T)
	must.Have(wire.Decode(body, message))
	return message
}

// tap is a [memory.Tap]. It must be the first, so that it sees what later ones lose.
func (r *recorder) tap(_ context.Context, m *memory.Message) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.noteMessage(m)
	return nil
}

func (r *recorder) noteMessage(m *memory.Message) {
	f := decode[frame](m.Body)
	defer f.Release()
	r.envelopes[f.envelope] = true
	if err := r.noteContent(m, f.Chunks); err != nil {
		r.unaccounted = append(r.unaccounted, fmt.Errorf("%s, from %s to %s: %w", m.Path, m.From, m.To, err))
	}
}

func (r *recorder) noteContent(m *memory.Message, chunks [][]byte) error {
	isRequest, isAnswer := m.Request == nil, m.Status == http.StatusOK
	switch {
	case isRequest && m.Path == wire.Step.Path():
		r.noteRecord(decode[wire.StepRequest](m.Body).Request.Value.Record)
	case m.Path == wire.Bundle.Path() && (isRequest || isAnswer):
		r.noteBundle(m, chunks)
		return nil
	case isRequest && m.Path == wire.Put.Path():
		return r.noteSpans(m, decode[wire.PutRequest](m.Body).Spans, chunks)
	case isAnswer && m.Path == wire.Fetch.Path():
		return r.noteSpans(m, decode[wire.SpansRequest](m.Request.Body).Spans, chunks)
	case isAnswer && m.Path == wire.Contribution.Path():
		return r.noteContributions(m, chunks)
	case isAnswer && (m.Path == wire.Receive.Path() || m.Path == wire.Witness.Path()):
		return r.noteMasked(m, chunks)
	}
	if slices.ContainsFunc(chunks, func(chunk []byte) bool { return len(chunk) > 0 }) {
		return errors.New("no chunks are expected in such a message")
	}
	return nil
}

// noteRecord learns the designs of the dealings that a record names.
func (r *recorder) noteRecord(encoded []byte) {
	for _, v := range must.Have(format.DecodeRecord(encoded)).Versions() {
		r.sharings[v.Dealing] = v.Sharing()
		r.tally.dealings[v.Dealing] = true
		if next := v.Resharing; next != nil {
			r.sharings[next.Dealing] = must.Have(repair.NewSharing(next.Design, len(next.Holders), next.Threshold))
			r.tally.attempts[next.Dealing] = true
		}
	}
}

// noteBundle notes each message of a bundle as if it had come alone.
func (r *recorder) noteBundle(m *memory.Message, frames [][]byte) {
	before := len(r.viewOf(nameOf(m.To)).received)
	for i, body := range frames {
		inner := &memory.Message{From: m.From, To: m.To, Body: body}
		if m.Request == nil {
			inner.Path = path.Join(path.Dir(m.Path), decode[wire.BundleRequest](m.Body).Routes[i])
		} else {
			requests := decode[wire.BundleRequest](m.Request.Body)
			inner.Path = path.Join(path.Dir(m.Path), requests.Routes[i])
			inner.Request = &memory.Message{Body: requests.Chunks[i]}
			inner.Status = decode[wire.BundleReply](m.Body).Statuses[i]
		}
		if len(body) > 0 { // otherwise the request is to be sent again alone
			r.noteMessage(inner)
		}
	}
	r.tally.bundled += len(r.viewOf(nameOf(m.To)).received) - before
}

// noteSpans notes the chunks of a put or a fetch, which end in checksums.
func (r *recorder) noteSpans(m *memory.Message, spans []format.Span, chunks [][]byte) error {
	var kinds []format.Kind
	for _, s := range spans {
		kinds = append(kinds, slices.Repeat([]format.Kind{s.Holding.Kind}, int(s.Count))...)
	}
	if len(kinds) != len(chunks) {
		return fmt.Errorf("it has %d chunks for spans of %d", len(chunks), len(kinds))
	}
	for i, chunk := range chunks {
		switch {
		case chunk == nil:
			continue
		case kinds[i] == format.Piece:
			r.pieces[string(chunk)] = true
			continue
		}
		if err := r.noteVectors(m, format.Payload(chunk), 1); err != nil {
			return err
		}
		if m.Path == wire.Fetch.Path() && !isClient(m.To) {
			r.tally.copied++
		}
	}
	return nil
}

// noteContributions notes what a contributor gives a holder, and which points those are.
func (r *recorder) noteContributions(m *memory.Message, chunks [][]byte) error {
	asked := decode[wire.ContributionsRequest](m.Request.Body)
	if len(asked.Seats) != len(chunks) {
		return fmt.Errorf("it has %d chunks for %d seats", len(chunks), len(asked.Seats))
	}
	for i, seat := range asked.Seats {
		if chunks[i] == nil {
			continue
		}
		block := r.sharings[seat.Holding.ID].Block(int(seat.Holding.Seat))
		if err := r.noteVectors(m, chunks[i], len(block)); err != nil {
			return err
		}
		of := polynomial{contributor: nameOf(m.From), attempt: seat.Attempt.Dealing, dealing: seat.Holding.ID, masks: asked.Masks}
		if r.points[of] == nil {
			r.points[of] = map[cluster.NodeName][]repair.Point{}
		}
		r.points[of][nameOf(m.To)] = append(r.points[of][nameOf(m.To)], block...)
	}
	return nil
}

// noteMasked notes what a new holder or a witness shows the coordinator.
func (r *recorder) noteMasked(m *memory.Message, chunks [][]byte) error {
	sums := decode[wire.SumsRequest](m.Request.Body).Sums
	if len(sums) != len(chunks) {
		return fmt.Errorf("it has %d chunks for %d seats", len(chunks), len(sums))
	}
	for _, result := range decode[wire.ResharingReply](m.Body).Results {
		r.tally.lacking += len(result.Lacking)
	}
	for i, sum := range sums {
		if chunks[i] == nil {
			continue
		}
		if err := r.noteVectors(m, chunks[i], int(sum.Subshares.Count)); err != nil {
			return err
		}
	}
	return nil
}

// noteVectors cuts a chunk into so many vectors, and adds them to the views at both ends.
func (r *recorder) noteVectors(m *memory.Message, chunk []byte, count int) error {
	if len(chunk) != count*r.vectorBytes {
		return fmt.Errorf("a chunk of %d bytes is not %d vectors of %d", len(chunk), count, r.vectorBytes)
	}
	from, to := r.viewOf(nameOf(m.From)), r.viewOf(nameOf(m.To))
	for vector := range slices.Chunk(chunk, r.vectorBytes) {
		id := r.idOf(vector)
		from.sent = append(from.sent, id)
		to.received = append(to.received, id)
	}
	return nil
}

func nameOf(party rig.Party) cluster.NodeName { return cluster.NodeName(party) }

// isClient goes by the names that package rigtest gives.
func isClient(party rig.Party) bool { return strings.HasPrefix(string(party), "client") }
