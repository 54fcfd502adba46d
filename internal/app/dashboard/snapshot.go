package dashboard

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// A tone is how good some news is. Each has a sign as well as a colour.
type tone string

const (
	good tone = "good"
	fair tone = "fair"
	bad  tone = "bad"
)

// A state is a few words with their tone.
type state struct {
	Tone tone
	Text string
}

// A snapshot is the result of one inspection of the cluster. It is never edited once it is
// shared.
type snapshot struct {
	At           time.Time
	InspectError string // why the health of the buckets is not known

	Epoch    cluster.Epoch
	Leader   cluster.NodeName
	Change   *admin.ChangeProgress
	Measured admin.Measurement
	Warnings []string

	Nodes      []nodeCard
	Up         int
	Used, Free int64 // bytes, on the nodes that are up

	Buckets []bucketCard
	Total   wire.Tally
}

type nodeCard struct {
	admin.NodeStatus
	State    state
	Measured admin.Measurement
}

type bucketCard struct {
	admin.BucketStatus
	Advice admin.Advice
	Zones  string // what it survives of them; empty without zones
	Known  bool   // false if the inspection failed before it learnt the health
}

func (d *Dashboard) inspect(ctx context.Context) *snapshot {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	status, err := admin.Inspect(ctx, d.Peers)
	s := new(snapshot)
	if err != nil {
		s.InspectError = sentence(err.Error())
	}
	if status == nil {
		return s
	}
	s.Epoch, s.Leader, s.Measured = status.Map.Epoch, status.Leader(), status.MeasuredAll()
	s.Warnings = d.Warnings(status, d.Peers.Identity, d.Peers.Now())
	if progress, moving := status.Progress(); moving {
		s.Change = &progress
	}
	for _, n := range status.Nodes {
		s.Nodes = append(s.Nodes, nodeCard{n, stateOf(n), status.Measured(n.Name)})
		if n.Alive {
			s.Up++
			s.Used += n.Report.UsedBytes
			s.Free += n.Report.FreeBytes
		}
	}
	roster := status.Map.Roster()
	for _, b := range status.Buckets {
		s.Buckets = append(s.Buckets, bucketCard{b, status.Judge(b.Bucket), zoneSurvival(roster, b.Plan), err == nil})
		s.Total.Add(b.Tally)
	}
	return s
}

func zoneSurvival(roster plan.Roster, pl plan.Plan) string {
	if roster.Zones() == 0 {
		return ""
	}
	survives := roster.Survives(pl)
	return plantext.Survival(survives.ReadZones, survives.WriteZones, "zone")
}

func stateOf(n admin.NodeStatus) state {
	switch s := n.State(); s {
	case admin.Up:
		return state{good, string(s)}
	case admin.Down, admin.Away:
		return state{bad, string(s)}
	default:
		return state{fair, string(s)}
	}
}

// Health is the overall state, and agrees with the heading of strew status.
func (s *snapshot) Health() state {
	unhealthy := func(n nodeCard) bool { return n.State.Tone != good && n.Role == cluster.Active }
	switch {
	case s.Up == 0:
		return state{bad, "Unavailable"}
	case slices.ContainsFunc(s.Buckets, bucketCard.Unavailable):
		return state{bad, "Partly unavailable"}
	case s.InspectError != "" || s.Leader == "" || s.Total.Degraded > 0 || slices.ContainsFunc(s.Nodes, unhealthy):
		return state{fair, "Degraded"}
	}
	return state{good, "Healthy"}
}

func (s *snapshot) node(name cluster.NodeName) (nodeCard, bool) {
	i := slices.IndexFunc(s.Nodes, func(n nodeCard) bool { return n.Name == name })
	if i < 0 {
		return nodeCard{}, false
	}
	return s.Nodes[i], true
}

// Unavailable reports whether some name cannot be read now.
func (b bucketCard) Unavailable() bool { return b.Lost > 0 || b.Unreadable > 0 }

// State says how the bucket's objects are.
func (b bucketCard) State() state {
	switch {
	case !b.Known:
		return state{bad, "not known"}
	case b.Unavailable():
		return state{bad, "partly unavailable"}
	case b.Degraded > 0:
		return state{fair, "degraded"}
	}
	return state{good, "healthy"}
}

// changesSince returns a line for each node and bucket whose state differs.
func (s *snapshot) changesSince(before *snapshot) (lines []string) {
	for _, n := range s.Nodes {
		if was, ok := before.node(n.Name); !ok || was.State != n.State {
			lines = append(lines, fmt.Sprintf("%s is %s", n.Name, n.State.Text))
		}
	}
	for _, b := range s.Buckets {
		i := slices.IndexFunc(before.Buckets, func(was bucketCard) bool { return was.ID == b.ID })
		if i < 0 || !b.Known || before.Buckets[i].State() == b.State() {
			continue
		}
		line := fmt.Sprintf("Bucket %s is %s", b.Name, b.State().Text)
		if unhealthy := b.Degraded + b.Lost; unhealthy > 0 {
			line += fmt.Sprintf(": %d of %s not healthy", unhealthy, show.Count(b.Objects, "object"))
		}
		lines = append(lines, line)
	}
	return lines
}
