package convert

import (
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/plan"
)

// checkTarget returns an error unless the version may be given the target. A writer of the
// bucket can ask for any, so it must not be a way to a plan that no admin has chosen.
func (c *conversion) checkTarget(now records.Snapshot) error {
	to, bucketPlan := c.asked.Target, now.Bucket.Plan
	distinct := slices.Compact(slices.Sorted(slices.Values(to.Holders)))
	switch {
	case c.old.Scheme == plan.Replicate:
		return errkind.Invalid.Errorf("a replicated object has no seats to convert")
	case to.Plan.Scheme != c.old.Scheme:
		return errkind.Invalid.Errorf("an object cannot change its scheme; store it again instead")
	case len(to.Holders) != to.Plan.N || len(distinct) != to.Plan.N:
		return errkind.Invalid.Errorf("the target must name a different node for each of its %d seats", to.Plan.N)
	}

	asked := to.Plan
	asked.Replicas, asked.ReadQuorum = bucketPlan.Replicas, bucketPlan.ReadQuorum
	if asked != c.old.Plan(bucketPlan) && asked != bucketPlan && !isFallback(now.Map, asked, bucketPlan) {
		return c.refusalUnder(now.Map).Errorf("the target's plan is not the object's, nor that of bucket %s, nor its fallback; see strew bucket ls", now.Bucket.Name)
	}
	return c.checkNewHolders(now.Map)
}

// isFallback reports whether asked is the fallback of a plan.
func isFallback(m *cluster.Map, asked, pl plan.Plan) bool {
	pl.M = m.Fallback(pl)
	return pl.M != 0 && asked == pl
}

// checkNewHolders returns an error unless each holder that is new to its seat is active. A
// leaving node is removed once the stewards have found no record that names it, and they
// could miss a new one.
func (c *conversion) checkNewHolders(m *cluster.Map) error {
	for seat, holder := range c.asked.Target.Holders {
		if c.keepsHolder(seat) {
			continue
		}
		if n := m.Node(holder); n == nil || n.Role != cluster.Active {
			return c.refusalUnder(m).Errorf("%.64q is not an active node of the roster, and so takes no new seat; see strew status", holder)
		}
	}
	return nil
}

// keepsHolder reports whether a seat of the target stays with the node that has it.
func (c *conversion) keepsHolder(seat int) bool {
	return seat < len(c.old.Holders) && c.old.Holders[seat] == c.asked.Target.Holders[seat]
}

// refusalUnder returns the kind of error for a target that m does not allow. If the caller
// had an earlier map, its target may have been right when it chose.
func (c *conversion) refusalUnder(m *cluster.Map) errkind.Kind {
	if c.epoch < m.Epoch {
		return errkind.Condition
	}
	return errkind.Invalid
}
