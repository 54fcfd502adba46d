package safety

import (
	"net/http"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

func chunksOf(span format.Span) wire.Bulk {
	return wire.Bulk{Chunks: slices.Repeat([][]byte{[]byte("subshare")}, int(span.Count))}
}

func putMessage(to rig.Party, span format.Span) *memory.Message {
	put := &wire.PutRequest{Bulk: chunksOf(span), Spans: []format.Span{span}}
	return &memory.Message{To: to, Path: wire.Put.Path(), Body: wire.Encode(1, put)}
}

func fetchReply(to rig.Party, span format.Span, chunks wire.Bulk) *memory.Message {
	request := &memory.Message{Body: wire.Encode(1, &wire.SpansRequest{Spans: []format.Span{span}})}
	return &memory.Message{To: to, Path: wire.Fetch.Path(), Request: request, Status: http.StatusOK, Body: wire.Encode(1, &wire.FetchReply{Bulk: chunks})}
}

// inBundle returns a request or a reply as the only one of a bundle.
func inBundle(m *memory.Message) *memory.Message {
	requestOf := func(frame []byte) []byte {
		return wire.Encode(0, &wire.BundleRequest{Bulk: wire.Bulk{Chunks: [][]byte{frame}}, Routes: []string{path.Base(m.Path)}})
	}
	if m.Request == nil {
		return &memory.Message{To: m.To, Path: wire.Bundle.Path(), Body: requestOf(m.Body)}
	}
	return &memory.Message{
		To: m.To, Path: wire.Bundle.Path(), Request: &memory.Message{Body: requestOf(m.Request.Body)}, Status: http.StatusOK,
		Body: wire.Encode(0, &wire.BundleReply{Bulk: wire.Bulk{Chunks: [][]byte{m.Body}}, Statuses: []int{m.Status}}),
	}
}

func TestEveryWayOfSendingASubshareCounts(t *testing.T) {
	nodes := []cluster.NodeName{"node1", "node2", "node3", "node4"}
	pl := must.Have(plan.Choose(len(nodes), plan.Goal{Scheme: plan.Share, N: len(nodes), Threshold: 3}))
	v := &format.Version{Scheme: pl.Scheme, Threshold: pl.Threshold, Design: pl.Design, Dealing: format.ID{1}, Holders: nodes}
	accept := &memory.Message{Path: wire.Step.Path(), Body: wire.Encode(1, &wire.StepRequest{
		Request: register.Request{Op: register.Accept, Value: register.Value{Content: *format.Record{Current: v}.Content(nil)}},
	})}
	third := v.Subshares(2)
	const rebuilt, twoSeats = "subshares that rebuild", "node1 was sent two seats"

	for name, c := range map[string]struct {
		extra      *memory.Message
		unrecorded bool
		want       string
	}{
		"a repeated put":            {extra: putMessage("node1", v.Subshares(0))},
		"a reply to a client":       {extra: fetchReply("client1", third, chunksOf(third))},
		"a reply without chunks":    {extra: fetchReply("node1", third, wire.Bulk{Chunks: make([][]byte, third.Count)})},
		"a put":                     {extra: putMessage("node1", third), want: rebuilt},
		"a reply":                   {extra: fetchReply("node1", third, chunksOf(third)), want: rebuilt},
		"a put of a failed store":   {extra: putMessage("node1", third), unrecorded: true, want: twoSeats},
		"a seat that another knows": {extra: fetchReply("node1", v.Subshares(1), chunksOf(v.Subshares(1))), want: twoSeats},
	} {
		messages := []*memory.Message{putMessage("node1", v.Subshares(0)), putMessage("node2", v.Subshares(1)), c.extra}
		if !c.unrecorded {
			messages = append(messages, accept)
		}
		for _, bundled := range []bool{false, true} {
			log := newTraffic(func() []cluster.NodeName { return nodes })
			for _, m := range messages {
				if bundled {
					m = inBundle(m)
				}
				must.Succeed(t, log.tap(t.Context(), m))
			}
			if got := strings.Join(log.subshares.exposures(nil), "\n"); (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
				t.Errorf("%s, bundled %t: got %q, want %q", name, bundled, got, c.want)
			}
		}
	}
}

func contributionReply(to rig.Party, attempt wire.Attempt, holding format.Holding, masks bool, chunk string) *memory.Message {
	request := &wire.ContributionsRequest{Seats: []wire.ContributionSeat{{Attempt: attempt, Holding: holding}}, Masks: masks}
	reply := &wire.ResharingReply{Bulk: wire.Bulk{Chunks: [][]byte{[]byte(chunk)}}, Results: make([]wire.ResharingResult, 1)}
	return &memory.Message{
		To: to, Path: wire.Contribution.Path(), Request: &memory.Message{Body: wire.Encode(1, request)},
		Status: http.StatusOK, Body: wire.Encode(1, reply),
	}
}

func TestAContributionCountsAsTheSeatThatItIsFor(t *testing.T) {
	nodes := []cluster.NodeName{"node1", "node2", "node3", "node4"}
	pl := must.Have(plan.Choose(len(nodes), plan.Goal{Scheme: plan.Share, N: 3, Threshold: 2}))
	old := &format.Version{Scheme: pl.Scheme, Threshold: pl.Threshold, Design: pl.Design, Dealing: format.ID{1}, Holders: nodes[:3]}
	next := old.Clone()
	next.Dealing, next.Holders = format.ID{2}, nodes[1:]
	old.Resharing = &format.Resharing{Dealing: next.Dealing, Threshold: next.Threshold, Design: next.Design, Holders: next.Holders}
	accept := &memory.Message{Path: wire.Step.Path(), Body: wire.Encode(1, &wire.StepRequest{
		Request: register.Request{Op: register.Accept, Value: register.Value{Content: *format.Record{Current: old}.Content(nil)}},
	})}
	send := func(to rig.Party, v *format.Version, seat int, chunk string) *memory.Message {
		return contributionReply(to, wire.Attempt{Dealing: next.Dealing}, v.Subshares(seat).Holding, v == old, chunk)
	}
	oldSubshares := contributionReply("node2", wire.Attempt{Dealing: next.Dealing}, old.Subshares(1).Holding, false, "x")

	for name, c := range map[string]struct {
		messages []*memory.Message
		want     string
	}{
		"its own seats":           {messages: []*memory.Message{accept, send("node2", next, 0, "x"), send("node2", old, 1, "x")}},
		"a refusal":               {messages: []*memory.Message{accept, send("node1", next, 0, "")}},
		"another's new seat":      {[]*memory.Message{accept, send("node2", next, 1, "x")}, "node2 was sent a contribution to seat 1"},
		"another's masks":         {[]*memory.Message{accept, send("node2", old, 0, "x")}, "node2 was sent the masks of the old seat 0"},
		"more than masks":         {[]*memory.Message{accept, oldSubshares}, "more than masks"},
		"a client":                {[]*memory.Message{accept, send("client1", next, 0, "x")}, "client1 was sent a contribution"},
		"no record":               {[]*memory.Message{send("node2", next, 0, "x")}, "no record named"},
		"a second seat afterward": {[]*memory.Message{accept, send("node2", next, 0, "x"), putMessage("node2", next.Subshares(1))}, "subshares that rebuild"},
	} {
		for _, bundled := range []bool{false, true} {
			log := newTraffic(func() []cluster.NodeName { return nodes })
			for _, m := range c.messages {
				if bundled {
					m = inBundle(m)
				}
				must.Succeed(t, log.tap(t.Context(), m))
			}
			if got := strings.Join(log.subshares.exposures(nil), "\n"); (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
				t.Errorf("%s, bundled %t: got %q, want %q", name, bundled, got, c.want)
			}
		}
	}
}
