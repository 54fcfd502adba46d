package secrecy

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

var (
	twoOfThree  = shape{3, 2, repair.Subsets}
	twoOfFour   = shape{4, 2, repair.Subsets}
	twoOfSeven  = shape{7, 2, "sts:7"}
	threeOfFour = shape{4, 3, repair.Subsets}
	threeOfFive = shape{5, 3, repair.Subsets}
	threeOfSix  = shape{6, 3, "affine:3"}
	fano        = shape{7, 3, "sts:7"}
)

func TestManyResharingsByEveryCoordinatorRevealNothing(t *testing.T) {
	for _, s := range []setup{
		{nodes: 5, shape: twoOfFour, valueBytes: 512},
		{nodes: 7, shape: fano, valueBytes: 1024},
	} {
		t.Run(s.shape.String(), func(t *testing.T) { reshareByEveryCoordinator(t, s) })
	}
}

func TestResharingsOfLargerDesignsRevealNothing(t *testing.T) {
	tier.OnlyThorough(t)
	for _, s := range []setup{
		{nodes: 8, shape: twoOfSeven, objects: 2},
		{nodes: 6, shape: threeOfFive},
		{nodes: 8, shape: threeOfSix},
		{nodes: 12, shape: shape{12, 3, "projective:3"}},
		{nodes: 6, shape: shape{5, 4, repair.Subsets}},
	} {
		s.valueBytes = 2560
		t.Run(s.shape.String(), func(t *testing.T) { reshareByEveryCoordinator(t, s) })
	}
}

// reshareByEveryCoordinator has each node reshare twice: in place, and onto other holders.
func reshareByEveryCoordinator(t *testing.T, s setup) {
	run(t, s, func(t *testing.T, e *experiment) {
		for _, coordinator := range e.Nodes() {
			e.reshare(coordinator, objects.InPlace)
			e.reshare(coordinator, e.elsewhere)
		}
		got := len(e.requireSecrecy().tally.dealings)
		if want := len(e.keys) * (1 + 2*s.nodes); got < want {
			t.Errorf("the recorder saw %d dealings, want %d", got, want)
		}
	})
}

// If two objects of a batch shared random bytes, some nodes would learn a combination of their
// secrets. That counts as a leak too.
func TestObjectsThatShareMessagesRevealNothing(t *testing.T) {
	run(t, setup{nodes: 4, shape: twoOfThree, objects: 16, valueBytes: 1024}, func(t *testing.T, e *experiment) {
		e.reshare(e.Nodes()[0], objects.InPlace)
		e.reshare(e.Nodes()[1], e.elsewhere)
		if e.requireSecrecy().tally.bundled == 0 {
			t.Error("no subshare was sent in a bundle")
		}
	})
}

func TestChangesOfDesignSeatsAndThresholdRevealNothing(t *testing.T) {
	run(t, setup{nodes: 7, shape: threeOfFour, valueBytes: 1536}, func(_ *testing.T, e *experiment) {
		for _, next := range []shape{fano, threeOfFive, threeOfSix} {
			e.replan(next)
		}
		e.requireSecrecy()

		// From here on the bound is 2, even after τ has risen again.
		for _, next := range []shape{twoOfSeven, twoOfThree, fano, twoOfFour} {
			e.replan(next)
		}
		e.requireSecrecy()
	})
}

// With one spare, the paper's repair soon has no node left that may take a seat. The stewards
// then reshare by themselves.
func TestTheStewardsMovesAndResharingsRevealNothing(t *testing.T) {
	setups, outages := []setup{{nodes: 5, shape: threeOfFour, valueBytes: 1024}}, 4
	if tier.Thorough() {
		setups = []setup{
			{nodes: 5, shape: twoOfFour, objects: 3, valueBytes: 4096},
			{nodes: 7, shape: threeOfSix, objects: 2, valueBytes: 4096},
		}
		outages = 10
	}
	for _, s := range setups {
		s.away = 2 * time.Second
		t.Run(s.shape.String(), func(t *testing.T) {
			run(t, s, func(t *testing.T, e *experiment) {
				for outage := range outages {
					e.outlast(e.version(0).Holders[outage%s.shape.n])
				}
				tally := e.requireSecrecy().tally
				if tally.copied == 0 || len(tally.dealings) == len(e.keys) {
					t.Errorf("the nodes copied %d subshares and made %d new dealings, want some of both", tally.copied, len(tally.dealings)-len(e.keys))
				}
			})
		})
	}
}

// outlast keeps a node down until the stewards have taken all its seats away.
func (e *experiment) outlast(node cluster.NodeName) {
	e.t.Helper()
	e.Kill(node)
	e.Await(func() error {
		for object, key := range e.keys {
			if slices.Contains(e.version(object).Holders, node) {
				return fmt.Errorf("%s still has a seat of %s", node, key.Name)
			}
		}
		return nil
	})
	e.Start(node)
	e.AwaitReady()
}

// A key with its digest has 48 samples. They are enough for the 24 unknowns of one small
// resharing, but not for a history. For those, the evidence is that of the share scheme: a
// key's subshares take the same routes in the same form, or the recorder would fail this test.
func TestOneResharingOfAKeyRevealsNothing(t *testing.T) {
	run(t, setup{nodes: 5, scheme: plan.Disperse, shape: twoOfFour, valueBytes: 5000}, func(t *testing.T, e *experiment) {
		e.reshare(e.Nodes()[0], e.elsewhere)
		if got := len(e.requireSecrecy().points); got != 3*twoOfFour.threshold {
			t.Errorf("the recorder saw %d polynomials, want three from each of τ contributors", got)
		}
	})
}
