package safety

import (
	"context"
	"net/http"
	"slices"
	"sync"

	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/wire"
)

// A tappable cluster shows every message.
type tappable interface {
	Tap(tap memory.Tap) (remove func())
}

// traffic is what a run learns from the messages.
type traffic struct {
	nodes     func() []cluster.NodeName
	subshares subshareLog
	attempts  attemptLog
}

func newTraffic(nodes func() []cluster.NodeName) *traffic {
	return &traffic{
		nodes:     nodes,
		subshares: subshareLog{dealings: map[format.ID]*dealing{}},
		attempts:  attemptLog{attempts: map[wire.Attempt]*attempt{}, switches: map[proposal][]*attempt{}},
	}
}

// watchTraffic reads the messages, where the rig shows them. The function that it
// returns ends that, and reports the dealings that were exposed.
func (r *run) watchTraffic() (checkSecrecy func()) {
	network, ok := r.cluster.(tappable)
	if !ok {
		return func() {}
	}
	r.traffic = newTraffic(r.cluster.Nodes)
	untap := network.Tap(r.traffic.tap)
	return sync.OnceFunc(func() {
		untap()
		for _, exposure := range r.traffic.subshares.exposures(r.extreme) {
			r.problem("secrecy is broken: %s", exposure)
		}
	})
}

func (t *traffic) tap(_ context.Context, m *memory.Message) error {
	unbundle(m, func(m *memory.Message) {
		if m.Request == nil {
			t.noteRequest(m)
		} else if m.Status == http.StatusOK {
			t.noteReply(m)
		}
	})
	return nil
}

// decodes reports whether a frame is well formed. One that is not tells a node nothing.
func decodes[T any](frame []byte, message *T) bool {
	_, err := wire.Decode(frame, message)
	return err == nil
}

// unbundle calls visit with each message in a bundle, or with any other message itself.
// visit must not keep their bodies.
func unbundle(m *memory.Message, visit func(*memory.Message)) {
	if m.Path != wire.Bundle.Path() {
		visit(m)
		return
	}
	var (
		requests wire.BundleRequest
		replies  wire.BundleReply
	)
	defer requests.Release()
	defer replies.Release()
	asked := m
	if m.Request != nil {
		asked = m.Request
		if m.Status != http.StatusOK || !decodes(m.Body, &replies) {
			return
		}
	}
	if !decodes(asked.Body, &requests) || len(requests.Routes) != len(requests.Chunks) {
		return
	}
	for i, route := range requests.Routes {
		request := &memory.Message{From: asked.From, To: asked.To, Path: "/" + wire.Version + "/" + route, Body: requests.Chunks[i]}
		if m.Request == nil {
			visit(request)
		} else {
			visit(&memory.Message{From: m.From, To: m.To, Path: request.Path, Body: replies.Chunks[i], Request: request, Status: replies.Statuses[i]})
		}
	}
}

func (t *traffic) noteRequest(m *memory.Message) {
	switch m.Path {
	case wire.Put.Path():
		var put wire.PutRequest
		defer put.Release()
		if decodes(m.Body, &put) {
			t.subshares.noteChunks(cluster.NodeName(m.To), put.Key, put.Spans, put.Chunks, false)
		}
	case wire.Step.Path():
		var step wire.StepRequest
		if decodes(m.Body, &step) {
			t.noteStep(proposal{step.Key, step.Request.Ballot}, step.Request)
		}
	}
}

func (t *traffic) noteStep(at proposal, step register.Request) {
	if step.Op == register.Mark || step.Op == register.Learn {
		t.attempts.noteChosen(at)
	}
	if step.Op != register.Accept {
		return
	}
	record, err := format.DecodeRecord(step.Value.Record)
	if err != nil {
		return // no node accepts it
	}
	t.subshares.noteRecord(at.key, record)
	t.attempts.noteRecord(at, record)
}

func (t *traffic) noteReply(m *memory.Message) {
	to := cluster.NodeName(m.To)
	switch m.Path {
	case wire.Fetch.Path():
		var (
			fetch   wire.SpansRequest
			fetched wire.FetchReply
		)
		defer fetched.Release()
		if slices.Contains(t.nodes(), to) && decodes(m.Request.Body, &fetch) && decodes(m.Body, &fetched) {
			t.subshares.noteChunks(to, fetch.Key, fetch.Spans, fetched.Chunks, true)
		}
	case wire.Contribution.Path():
		var (
			asked wire.ContributionsRequest
			given wire.ResharingReply
		)
		defer given.Release()
		if !decodes(m.Request.Body, &asked) || !decodes(m.Body, &given) {
			return
		}
		for i, seat := range asked.Seats[:min(len(asked.Seats), len(given.Chunks))] {
			if len(given.Chunks[i]) > 0 {
				t.subshares.noteContribution(to, seat, asked.Masks, t.attempts.find(seat.Attempt))
			}
		}
	}
}
