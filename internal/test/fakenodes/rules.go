package fakenodes

import (
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
)

// An Op is a kind of request.
type Op string

// The kinds of request. The first four are the register's.
const (
	Query   Op = "query"
	Prepare Op = "prepare"
	Accept  Op = "accept"
	Mark    Op = "mark"
	Settle  Op = "settle"
	Put     Op = "put"
	Fetch   Op = "fetch"

	// getMap is left out of the log, as clients send it in the background.
	getMap Op = "map"
)

// A Fault is what goes wrong with a request.
type Fault int

// The faults.
const (
	Down      Fault = iota + 1 // the request fails, and has no effect
	Silent                     // the request has no effect, and is never answered
	LoseReply                  // the request takes effect, and then fails
)

// A Rule says what happens to some requests.
type Rule struct {
	Nodes []cluster.NodeName // nil stands for all
	Op    Op                 // empty stands for all
	Once  bool               // only the first such request to each node is affected

	Before func(cluster.NodeName) // if not nil, it is called as the request arrives
	Fault  Fault
	Delay  time.Duration // how much later the reply, or the failure, comes
}

type activeRule struct {
	Rule
	applied map[cluster.NodeName]bool
}

// Inject adds a rule. Where several match a request, the first one applies.
func (c *Cluster) Inject(rule Rule) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.rules = append(c.rules, &activeRule{rule, map[cluster.NodeName]bool{}})
}

// Fail gives every request to these nodes a fault.
func (c *Cluster) Fail(fault Fault, nodes ...cluster.NodeName) {
	c.Inject(Rule{Nodes: nodes, Fault: fault})
}

// ClearRules removes all rules.
func (c *Cluster) ClearRules() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.rules = nil
}

func (r *activeRule) matches(req request) bool {
	switch {
	case r.Nodes != nil && !slices.Contains(r.Nodes, req.node):
		return false
	case r.Op != "" && r.Op != req.op:
		return false
	default:
		return !r.Once || !r.applied[req.node]
	}
}

// record logs a request, and returns the rule for it.
func (c *Cluster) record(req request) Rule {
	c.mu.Lock()
	defer c.mu.Unlock()
	if req.op != getMap {
		c.log = append(c.log, req)
	}
	for _, rule := range c.rules {
		if rule.matches(req) {
			rule.applied[req.node] = true
			return rule.Rule
		}
	}
	return Rule{}
}
