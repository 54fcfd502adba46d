package admin

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
)

const day = 24 * time.Hour

var defaultPace = Pace{Settle: 5 * time.Minute, Hold: time.Hour, LongHold: 7 * day}

// calm returns the situation of a bucket that was made long ago on these nodes, which have no history.
func calm(nodes int, goal plan.Goal) *situation {
	roster := plan.EvenRoster(nodes, 0)
	return &situation{
		roster: roster, bucket: cluster.Bucket{Auto: true, Goal: goal, Plan: must.Have(FirstPlan(roster, goal, true))},
		node: Measurement{High: 1}, zone: Measurement{High: 1}, allUp: true,
		now: time.Unix(1e9, 0), pace: defaultPace, choices: new(choices),
	}
}

func (s *situation) resize(nodes int) { s.roster, s.choices = plan.EvenRoster(nodes, 0), new(choices) }

func (s *situation) measure(p float64, each time.Duration, outages int) {
	s.node = Measurement{Observed: each * time.Duration(len(s.roster)), Outages: outages, Share: p}.WithBounds()
}

// step carries out a decision that is due, and reports whether the plan has changed.
func (s *situation) step() bool {
	d, wanted := s.decide()
	if !wanted || d.Wait != "" {
		return false
	}
	changed := d.To != s.bucket.Plan
	s.bucket.Plan, s.bucket.Basis, s.bucket.LastChange = d.To, d.basis, d.Change
	return changed
}

// live runs the situation for a year in which nodes are up with probability p, in outages of
// random number and length. It returns the bucket's plans in order.
func (s *situation) live(rng *rand.Rand, p float64, meanOutage time.Duration) []plan.Plan {
	plans := []plan.Plan{s.bucket.Plan}
	nodes := float64(len(s.roster))
	var down, nextOutage float64 // in nanoseconds, summed over the nodes
	outages, began := 0, s.now
	for age := time.Hour; age < plan.Year; age += age / 3 {
		for observed := nodes * float64(age); nextOutage < observed; {
			length := min(rng.ExpFloat64()*float64(meanOutage), observed-nextOutage)
			if nextOutage > 0 {
				down, outages = down+length, outages+1
			}
			nextOutage += length + rng.ExpFloat64()*float64(meanOutage)*p/(1-p)
		}
		s.now = began.Add(age)
		s.measure(1-down/(nodes*float64(age)), age, outages)
		if s.step() {
			plans = append(plans, s.bucket.Plan)
		}
	}
	return plans
}

// border returns a p between two others at which the best plan changes.
func border(nodes int, goal plan.Goal, low, high float64) float64 {
	best := func(p float64) plan.Plan {
		goal.P = p
		return must.Have(plan.Choose(nodes, goal))
	}
	for above := best(high); high-low > 1e-9; {
		if middle := (low + high) / 2; best(middle) == above {
			high = middle
		} else {
			low = middle
		}
	}
	return high
}

func TestNoiseDoesNotMakeAPlanFlap(t *testing.T) {
	seeds := uint64(8)
	if tier.Thorough() {
		seeds = 100
	}
	changes, most := 0, 0
	for seed := range seeds {
		rng := rand.New(rand.NewPCG(seed, 1))
		nodes := 7 + rng.IntN(6)
		goal := plan.Goal{Target: []float64{0.999, 0.9999, 0, 0.9999999}[seed%4]}
		p := 1 - 0.15*rng.Float64()*rng.Float64()
		if seed%4 < 2 && seed%8 < 4 {
			p = border(nodes, goal, 0.96, 0.97+0.028*rng.Float64())
		}
		s := calm(nodes, goal)
		s.bucket.Basis.Since = s.now.Unix()
		plans := s.live(rng, p, time.Duration(1+rng.IntN(120))*time.Minute)
		changes, most = changes+len(plans)-1, max(most, len(plans)-1)

		// A plan may overshoot while the bounds are wide, and come down as they narrow. It must not rise again.
		atP := goal
		atP.P = p
		steppedDown := false
		for i := 1; i < len(plans); i++ {
			stronger := s.roster.Predict(plans[i], atP).Unavailability < s.roster.Predict(plans[i-1], atP).Unavailability
			if stronger && steppedDown || plans[i].Threshold < plans[i-1].Threshold {
				t.Errorf("seed %d: with p = %v and the target %v, the plans are %v", seed, p, goal.Target, plans)
			}
			steppedDown = steppedDown || !stronger
		}
		// It may end short of a target only if that is out of reach by the estimate.
		estimated, optimistic := goal, goal
		estimated.P, optimistic.P = s.node.Share, s.node.High
		if pl, err := s.roster.Choose(estimated); err == nil && pl.Threshold >= s.bucket.Plan.Threshold && s.firm(s.node) && s.misses(s.bucket.Plan, optimistic) {
			t.Errorf("seed %d: with p = %v it ends at %v, which surely misses the target %v", seed, p, s.bucket.Plan, goal.Target)
		}
	}
	if changes == 0 {
		t.Error("no plan ever changed")
	}
	t.Logf("%d changes in %d years, and at most %d in one", changes, seeds, most)
}

// Here the noise does not die down, as it does in a growing history, and the bounds often miss the truth.
func TestAtTheBorderOfTwoPlansNarrowBoundsOnEitherSideChangeThePlanOnceAtMost(t *testing.T) {
	goal := plan.Goal{Target: 0.9999}
	for _, high := range []float64{0.98, 0.99, 0.997} {
		goal.P = border(12, goal, 0.96, high)
		s, rng, changes := calm(12, goal), rand.New(rand.NewPCG(1, 1)), 0
		for range 50 {
			u := (1 - goal.P) * (0.92 + 0.16*rng.Float64())
			s.node = Measurement{Observed: plan.Year, Outages: 1e4, Share: 1 - u, Low: 1 - 1.01*u, High: 1 - 0.99*u}
			if s.now = s.now.Add(30 * day); s.step() {
				changes++
			}
		}
		if changes != 1 {
			t.Errorf("around p = %v the plan changed %d times, want once, to the stronger one", goal.P, changes)
		}
	}
}

func TestEachChangeWaitsForItsEvidence(t *testing.T) {
	target := plan.Goal{Target: 0.9999}
	flaky := func(s *situation) { s.measure(0.9, day, 200) }
	steady := func(s *situation) { s.measure(0.9999, 100*day, 20) }
	grown := func(s *situation) { s.resize(16) }
	chosen := func(ago time.Duration) func(*situation) {
		return func(s *situation) { s.bucket.Basis.Since = s.now.Add(-ago).Unix() }
	}
	type edits = []func(*situation)
	for name, c := range map[string]struct {
		goal  plan.Goal
		edits edits
		cause cluster.ChangeCause // "" to keep the plan
		wait  wire.PlanWait
	}{
		"no history":         {target, nil, "", ""},
		"as assumed":         {target, edits{func(s *situation) { s.measure(0.99, 100*day, 200) }}, "", ""},
		"flaky":              {target, edits{flaky}, cluster.MeasuredWorse, ""},
		"few outages":        {target, edits{func(s *situation) { s.measure(0.7, day, 9) }}, "", ""},
		"a short history":    {target, edits{func(s *situation) { s.measure(0.5, 30*time.Minute, 50) }}, "", ""},
		"flaky, just chosen": {target, edits{flaky, chosen(time.Minute)}, cluster.MeasuredWorse, wire.WaitHold},
		"a clock was ahead":  {target, edits{flaky, chosen(-plan.Year)}, cluster.MeasuredWorse, ""},
		"flaky, all pinned":  {plan.Goal{Target: 0.9999, M: 4, N: 7, Replicas: 7, ReadQuorum: 4}, edits{flaky}, "", ""},

		"steady":              {plan.Goal{Target: 0.999999}, edits{steady}, cluster.MeasuredBetter, ""},
		"steady, just chosen": {plan.Goal{Target: 0.999999}, edits{steady, chosen(6 * day)}, cluster.MeasuredBetter, wire.WaitHold},
		"steady, migrating":   {plan.Goal{Target: 0.999999}, edits{steady, func(s *situation) { s.bucket.Migrating = true }}, cluster.MeasuredBetter, wire.WaitMigration},
		"steady, one down":    {plan.Goal{Target: 0.999999}, edits{steady, func(s *situation) { s.allUp = false }}, "", ""},
		"steady, low target":  {plan.Goal{Target: 0.995}, edits{steady}, "", ""}, // the cheapest plan survives no failure

		"grown":          {plan.Goal{}, edits{grown, chosen(time.Minute)}, cluster.RosterChanged, ""},
		"growing":        {plan.Goal{}, edits{grown, func(s *situation) { s.moving = true }}, cluster.RosterChanged, wire.WaitChange},
		"just grown":     {plan.Goal{}, edits{grown, func(s *situation) { s.steady = s.now.Add(-time.Minute) }}, cluster.RosterChanged, wire.WaitRoster},
		"grown, flaky":   {target, edits{grown, flaky, chosen(time.Minute)}, cluster.MeasuredWorse, ""},
		"grown, limited": {plan.Goal{MaxPieces: 6, MaxReplicas: 5}, edits{grown}, "", ""},
	} {
		s := calm(12, c.goal)
		for _, edit := range c.edits {
			edit(s)
		}
		d, _ := s.decide()
		if d.Change.Cause != c.cause || d.Wait != c.wait {
			t.Errorf("%s: from %v it decides %+v, want the cause %q and the wait %q", name, s.bucket.Plan, d, c.cause, c.wait)
		}
		s.step()
		if s.step() {
			t.Errorf("%s: a second change follows at once", name)
		}
	}
}

func TestATargetOutOfReachGetsTheBestPlanWithinTheLimits(t *testing.T) {
	goal := plan.Goal{Target: 0.9999, MaxOverhead: dispersal.Overhead{N: 3, M: 2}}
	s := calm(12, goal)
	s.measure(0.85, 10*day, 2000)
	if !s.step() || s.bucket.Plan.M != 8 || s.bucket.Plan.N != 12 || s.bucket.Goal != goal {
		t.Errorf("the bucket is %+v, want (8, 12) and its own goal", s.bucket)
	}
	if !s.misses(s.bucket.Plan, s.bucket.PlannedGoal()) {
		t.Error("it meets the target by the p that it was chosen for")
	}
}

func TestTheThresholdNeverFalls(t *testing.T) {
	goal := plan.Goal{Target: 0.998, Reads: new(1.0)}
	s := calm(5, goal)
	s.measure(0.9, 10*day, 2000)
	goal.P = 0.9
	if unbound := must.Have(s.choices.nearest(s.roster, goal)); unbound.Threshold >= s.bucket.Plan.Threshold {
		t.Fatalf("the planner itself keeps the threshold, with %v", unbound)
	}
	if !s.step() || s.bucket.Plan.Threshold != 3 {
		t.Errorf("the plan is %v, want a new one with the threshold 3", s.bucket.Plan)
	}
}

func TestOneOutageUnderWayIsNoEvidence(t *testing.T) {
	status := &Status{Map: &cluster.Map{}}
	uptime := map[cluster.NodeName]wire.Uptime{}
	for i := range 7 {
		n := cluster.Node{Name: cluster.NodeName(fmt.Sprint("n", i))}
		uptime[n.Name] = wire.Uptime{Up: 60*day - time.Hour, Down: time.Hour, Outages: 5, Samples: 1e6}
		status.Map.Nodes = append(status.Map.Nodes, n)
		status.Nodes = append(status.Nodes, NodeStatus{Node: n, Alive: true, Report: wire.NodeStatus{Uptime: uptime}})
	}
	uptime["n0"] = wire.Uptime{Up: 30 * day, Down: 30 * day, Outages: 6, Samples: 1e6}
	b := calm(7, plan.Goal{Target: 0.9999}).bucket
	for _, alive := range []bool{true, false} {
		status.Nodes[0].Alive = alive
		if d, wanted := status.situations(defaultPace, time.Time{}, time.Unix(1e9, 0))(b).decide(); wanted != alive {
			t.Errorf("with n0 up = %v it decides %+v", alive, d)
		}
	}
}

func TestFlakyZonesReviseOnlyTheZoneP(t *testing.T) {
	s := calm(12, plan.Goal{Target: 0.99})
	s.roster = plan.EvenRoster(12, 4)
	s.bucket.Plan = must.Have(s.roster.Choose(s.bucket.Goal))
	s.measure(0.99, 100*day, 300)
	s.zone = Measurement{Observed: 400 * day, Outages: 100, Share: 0.99}.WithBounds()
	if !s.step() || s.bucket.Basis.P != 0 || s.bucket.Basis.ZoneP != s.zone.Low || s.misses(s.bucket.Plan, s.bucket.PlannedGoal()) {
		t.Errorf("the bucket is %+v, want a plan that meets its target with a zone-p of %v", s.bucket, s.zone.Low)
	}
	if s.now = s.now.Add(30 * day); s.step() {
		t.Errorf("the same measurement leads on to %+v", s.bucket)
	}
}

// statusOf returns the status of a cluster with these nodes, all up, and one bucket.
func statusOf(roster plan.Roster, b cluster.Bucket) *Status {
	status := &Status{Map: &cluster.Map{Buckets: []cluster.Bucket{b}}}
	for i, member := range roster {
		n := cluster.Node{Name: cluster.NodeName(fmt.Sprint("n", i)), Zone: cluster.Zone(member.Zone)}
		status.Map.Nodes = append(status.Map.Nodes, n)
		status.Nodes = append(status.Nodes, NodeStatus{Node: n, Alive: true})
	}
	return status
}

func TestNoMeasurementCountsWhileAZoneIsDown(t *testing.T) {
	roster, goal := plan.EvenRoster(8, 2), plan.Goal{Target: 0.99}
	b := cluster.Bucket{Auto: true, Goal: goal, Plan: must.Have(FirstPlan(roster, goal, true))}
	status, uptime := statusOf(roster, b), map[cluster.NodeName]wire.Uptime{}
	for i, n := range status.Nodes {
		uptime[n.Name] = wire.Uptime{Up: 54 * day, Down: 6 * day, Outages: 50, Samples: 1e6}
		status.Nodes[i].Report.Uptime = uptime
	}
	for _, alive := range []bool{true, false} {
		for i, n := range status.Nodes {
			status.Nodes[i].Alive = alive || n.Zone == "zone1"
		}
		if d, wanted := status.situations(defaultPace, time.Time{}, time.Unix(1e9, 0))(b).decide(); wanted != alive {
			t.Errorf("with zone2 up = %v it decides %+v", alive, d)
		}
	}
}

func TestALowTargetFollowsGrowthWithAPlanThatSurvivesAFailure(t *testing.T) {
	for _, target := range []float64{0.9, 0.95, 0.98} {
		s := calm(3, plan.Goal{})
		first := s.bucket.Plan
		s.bucket.Goal.Target = target
		s.resize(12)
		if !s.step() || s.bucket.Plan.Overhead() >= first.Overhead() || !mayReplace(first, s.bucket.Plan) || s.misses(s.bucket.Plan, s.bucket.Goal) {
			t.Errorf("with the target %v, %v became %v", target, first, s.bucket.Plan)
		}
		if grown := s.bucket.Plan; s.step() {
			t.Errorf("with the target %v, %v leads on to %v", target, grown, s.bucket.Plan)
		}
	}
}

func TestRecoveryKeepsAnAutoBucketsPinsWhenItsTargetIsOutOfReach(t *testing.T) {
	goal := plan.Goal{Target: 0.999999999, M: 2, MaxReplicas: 3}
	for _, left := range []int{5, 3} {
		m := statusOf(plan.EvenRoster(left, 0), calm(12, goal).bucket).Map
		m.Buckets[0].Plan = must.Have(plan.Choose(12, plan.Goal{}))
		goal.M = left - 2
		m.Buckets[0].Goal = goal
		replanned := must.Have(shrinkPlans(m, time.Unix(1e9, 0)))
		if b := m.Buckets[0]; len(replanned) != 1 || b.Plan.Validate(left) != nil || b.Plan.M != goal.M || b.Plan.Replicas > 3 || !b.Migrating {
			t.Errorf("on %d nodes the bucket is %+v", left, b)
		}
	}
}
