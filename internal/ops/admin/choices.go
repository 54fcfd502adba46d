package admin

import (
	"sync"

	"github.com/strew/strew/plan"
)

// choices remembers the planner's answers for one roster. A target that is out of reach takes
// it tens of milliseconds, and a map may have a thousand buckets with the same goal.
type choices struct {
	mu     sync.Mutex
	byGoal map[goalKey]choice
}

// A goalKey is a goal that compares by value, which its pointer to the share of reads does not.
type goalKey struct {
	rest  plan.Goal
	reads float64
	count int // of the plans asked for
}

type choice struct {
	plans []plan.Plan
	err   error
}

func (c *choices) choose(roster plan.Roster, goal plan.Goal) (plan.Plan, error) {
	plans, err := c.rank(roster, goal, 1)
	if err != nil {
		return plan.Plan{}, err
	}
	return plans[0], nil
}

func (c *choices) rank(roster plan.Roster, goal plan.Goal, count int) ([]plan.Plan, error) {
	key := goalKey{rest: goal, reads: goal.ReadShare(), count: count}
	key.rest.Reads = nil

	c.mu.Lock()
	defer c.mu.Unlock()
	chosen, known := c.byGoal[key]
	if !known {
		chosen.plans, chosen.err = roster.Rank(goal, count)
		if c.byGoal == nil {
			c.byGoal = map[goalKey]choice{}
		}
		c.byGoal[key] = chosen
	}
	return chosen.plans, chosen.err
}
