package secrecy

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/test/must"
)

// A snapshot is what a thief of each node's disk would get at one moment.
type snapshot map[cluster.NodeName][]vectorID

func (s snapshot) of(nodes coalition) (vectors []vectorID) {
	for _, node := range nodes {
		vectors = append(vectors, s[node]...)
	}
	return vectors
}

// snapshot waits until each holder of the only object has one seat's worth of chunks, and
// so no earlier dealing. It returns those chunks.
func (e *experiment) snapshot() snapshot {
	e.t.Helper()
	v, taken := e.version(0), snapshot{}
	e.Await(func() error {
		synctest.Wait() // so that no commit is writing
		e.recorder.mu.Lock()
		defer e.recorder.mu.Unlock()
		for seat, holder := range v.Holders {
			chunks := must.Have(chunksIn(e.DataDir(holder)))
			if want := int(v.Subshares(seat).Count); len(chunks) != want {
				return fmt.Errorf("%s has %d chunks, want %d", holder, len(chunks), want)
			}
			taken[holder] = nil
			for _, chunk := range chunks {
				taken[holder] = append(taken[holder], e.recorder.idOf(format.Payload(chunk)))
			}
		}
		return nil
	})
	return taken
}

func TestOldSeatsWithNewOnesGiveNothing(t *testing.T) {
	for _, s := range []shape{twoOfFour, fano} {
		t.Run(s.String(), func(t *testing.T) {
			run(t, setup{nodes: s.n, shape: s, valueBytes: 256}, func(t *testing.T, e *experiment) {
				before := e.snapshot()
				notReshared := e.snapshot()
				e.reshare(e.Nodes()[0], objects.InPlace)
				reshared := e.snapshot()

				found, all := e.requireSecrecy(), coalitions(e.Nodes(), s.threshold-1)
				for _, first := range all {
					for _, second := range all {
						if found.reveal(slices.Concat(before.of(first), reshared.of(second))) {
							t.Errorf("the old seats of %v with the new ones of %v reveal the secret", first, second)
						}
						// Two different coalitions have τ nodes between them.
						got, want := found.reveal(slices.Concat(before.of(first), notReshared.of(second))), !slices.Equal(first, second)
						if got != want {
							t.Errorf("without a resharing, the seats of %v and %v reveal the secret: %t, want %t", first, second, got, want)
						}
					}
				}
				for _, holders := range coalitions(e.Nodes(), s.threshold) {
					if !found.reveal(reshared.of(holders)) {
						t.Errorf("the τ new seats of %v do not determine the secret", holders)
					}
				}
			})
		})
	}
}
