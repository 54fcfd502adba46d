package node

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/plan"
)

// autoPace returns the waits of automatic changes of plan: by default five minutes, an hour and
// a week. An operator who has the nodes act sooner on an outage gets these sooner too.
func autoPace(away time.Duration) admin.Pace {
	scaled := func(d time.Duration) time.Duration {
		return time.Duration(float64(d) * min(float64(away)/float64(DefaultAway), 1))
	}
	return admin.Pace{Settle: scaled(5 * time.Minute), Hold: scaled(time.Hour), LongHold: scaled(7 * 24 * time.Hour)}
}

// autoPlanLoop has raft's leader keep the plans of the buckets with Auto up to date. It asks the
// nodes for their measurements after each new map and at intervals, and only if there is such a bucket.
func (s *server) autoPlanLoop(ctx context.Context) {
	const roundsPerSettle = 5 // so a change comes little later than it is due
	var epoch cluster.Epoch   // of the last round
	var lastRound time.Time
	for wait.Sleep(ctx, 2*s.host.Timing.StragglerWait) == nil {
		m := s.peers.Map()
		if m == nil {
			continue
		}
		s.autoPlanner.Watch(m)
		due := m.Epoch != epoch || time.Since(lastRound) >= s.autoPlanner.Pace.Settle/roundsPerSettle
		if !due || !s.leads() || !slices.ContainsFunc(m.Buckets, func(b cluster.Bucket) bool { return b.Auto }) {
			continue
		}
		if err := s.changePlan(ctx); err != nil {
			s.Log.Debug("the automatic plans could not be brought up to date", "error", err)
		}
		epoch, lastRound = m.Epoch, time.Now()
	}
}

// changePlan makes one change that is due, if there is any. The proposal fails if the map has
// changed since the decision, so no admin's change is overwritten.
func (s *server) changePlan(ctx context.Context) error {
	next, err := s.autoPlanner.Next(ctx)
	if err != nil || next == nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, s.host.Timing.IdleTimeout)
	defer cancel()
	if err := s.raft.Load().Propose(ctx, next); err != nil {
		return err
	}
	s.peers.Announce(ctx)
	return nil
}

// logPlanChanges logs the automatic changes that lie between two maps. Every node does, so
// an operator need not know which one led at the time.
func (s *server) logPlanChanges(old, m *cluster.Map) {
	if old == nil {
		return
	}
	for _, b := range m.Buckets {
		c := b.LastChange
		if c.Cause == "" {
			continue
		}
		if before := old.Bucket(b.ID); before != nil && before.LastChange == c {
			continue
		}
		log := s.Log.With("bucket", b.Name, "from", planInSymbols(c.From), "to", planInSymbols(b.Plan), "reason", causeInWords(c.Cause), "nodes", c.Nodes, "p", c.P)
		if c.ZoneP != 0 {
			log = log.With("zone_p", c.ZoneP)
		}
		log.Info("a bucket's plan has changed automatically")
	}
}

func planInSymbols(pl plan.Plan) string {
	return fmt.Sprintf("m=%d n=%d threshold=%d g=%d r=%d", pl.M, pl.N, pl.Threshold, pl.Replicas, pl.ReadQuorum)
}

func causeInWords(cause cluster.ChangeCause) string {
	switch cause {
	case cluster.RosterChanged:
		return "the roster has changed"
	case cluster.MeasuredWorse:
		return "the measured availability is lower than was planned for"
	case cluster.MeasuredBetter:
		return "the measured availability is higher than was planned for"
	}
	return string(cause)
}
