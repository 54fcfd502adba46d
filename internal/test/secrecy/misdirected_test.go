package secrecy

import (
	"context"
	"slices"
	"sync"
	"testing"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/wire"
)

// A misdirection is one seat's part of one contribution, in the hands of the wrong node.
type misdirection struct {
	contributors []cluster.NodeName // the part is the first one's
	to           cluster.NodeName
}

// misdirect reshares in place. On the way, one reply of the first contributor to a new
// holder that is no contributor also reaches the node that choose returns.
func (e *experiment) misdirect(choose func(contributors []cluster.NodeName, holder cluster.NodeName) cluster.NodeName) misdirection {
	var mu sync.Mutex
	var done misdirection
	remove := e.Tap(func(ctx context.Context, m *memory.Message) error {
		mu.Lock()
		defer mu.Unlock()
		if m.Path == wire.Receive.Path() && m.Request == nil {
			done.contributors = decode[wire.SumsRequest](m.Body).Sums[0].Contributors
		}
		if m.Path != wire.Contribution.Path() || m.Request == nil || done.to != "" {
			return nil
		}
		asked := decode[wire.ContributionsRequest](m.Request.Body)
		if asked.Masks || slices.Index(done.contributors, nameOf(m.From)) != 0 || slices.Contains(done.contributors, nameOf(m.To)) {
			return nil
		}
		done.to = choose(done.contributors, nameOf(m.To))
		stray := *m
		stray.To = rig.Party(done.to)
		return e.recorder.tap(ctx, &stray)
	})
	e.reshare(e.Nodes()[0], objects.InPlace)
	remove()
	mu.Lock()
	defer mu.Unlock()
	if done.to == "" {
		e.t.Fatal("no contribution was misdirected")
	}
	return done
}

// The other τ − 1 contributors lack only the first one's term of the secret, and with one more
// seat of its contribution they have that.
func TestOneContributionAtTheWrongNodeRevealsTheSecret(t *testing.T) {
	for _, s := range []shape{twoOfThree, threeOfFour, fano} {
		t.Run(s.String(), func(t *testing.T) {
			run(t, setup{nodes: s.n, shape: s, valueBytes: 256}, func(t *testing.T, e *experiment) {
				e.reshare(e.Nodes()[0], objects.InPlace)
				e.requireSecrecy()

				done := e.misdirect(func(contributors []cluster.NodeName, _ cluster.NodeName) cluster.NodeName { return contributors[1] })
				found, others := e.evidence(), coalition(done.contributors[1:])
				if len(others) != s.threshold-1 || !found.learnsSecret(others) || !found.learnsContribution(others) {
					t.Errorf("the checks do not find that the τ − 1 nodes %v learn the contribution and the secret", others)
				}
				for _, leak := range those(coalitions(e.Nodes(), s.threshold-1), found.learnsSecret) {
					if !slices.Contains(leak, done.to) {
						t.Errorf("%v learn the secret without %s, which got the contribution", leak, done.to)
					}
				}
			})
		})
	}
}

// A node that is no contributor may learn no secret from one term of it. The rule of σ points
// finds the fault all the same.
func TestOneContributionAtAnyOtherHolderIsFound(t *testing.T) {
	run(t, setup{nodes: 7, shape: twoOfSeven, valueBytes: 256}, func(t *testing.T, e *experiment) {
		done := e.misdirect(func(contributors []cluster.NodeName, holder cluster.NodeName) cluster.NodeName {
			bystanders := slices.DeleteFunc(e.Nodes(), func(n cluster.NodeName) bool { return n == holder || slices.Contains(contributors, n) })
			return bystanders[0]
		})
		leaks := those(coalitions(e.Nodes(), 1), e.evidence().learnsContribution)
		if len(leaks) != 1 || leaks[0][0] != done.to {
			t.Errorf("%v have σ points of another node's contribution, want only %s", leaks, done.to)
		}
	})
}
