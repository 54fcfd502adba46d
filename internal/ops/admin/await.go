package admin

import (
	"context"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
)

// A Stage is a part of a change. Records move first, and then seats.
type Stage string

// The stages.
const (
	MovingRecords Stage = "records"
	MovingSeats   Stage = "seats"
)

// ChangeProgress says how far a change has got.
type ChangeProgress struct {
	Stage       Stage
	Done, Total int      // partitions, over all buckets
	Moves       int64    // seats that the stewards last saw on the wrong node
	Obstacles   []string // what it is waiting for, if that is more than time
}

// Progress returns how far the change under way has got, if there is one.
func (s *Status) Progress() (ChangeProgress, bool) { return s.progress(), s.Map.Moving() }

func (s *Status) progress() ChangeProgress {
	m := s.Map
	progress := ChangeProgress{Stage: MovingSeats, Total: cluster.Partitions * len(m.Buckets), Obstacles: s.nodeObstacles()}
	reports := map[cluster.NodeName]NodeStatus{}
	for _, n := range s.Nodes {
		reports[n.Name] = n
	}
	for i := range m.Buckets {
		b := &m.Buckets[i]
		tally, done := s.Stewards(b.ID)
		if m.Previous != nil {
			progress.Stage = MovingRecords
			done = cluster.PartitionsWhere(func(p cluster.Partition) bool {
				group := m.Group(b, p)
				copied := func(i int) bool { return reports[group.Nodes[i]].Report.Buckets[b.ID].Copied.Has(p) }
				return group.Config[0].Count(copied) >= group.Config[0].W
			})
		}
		progress.Obstacles = append(progress.Obstacles, s.bucketObstacles(b, done)...)
		progress.Done += done.Len()
		progress.Moves += tally.Moves
	}
	return progress
}

// A Watcher is told how a change goes. Its field is optional.
type Watcher struct {
	Progress func(ChangeProgress)
}

// AwaitChange returns when records and seats have followed the latest change, and
// removed nodes hold nothing that is needed. The nodes do all of it without this call.
func AwaitChange(ctx context.Context, p *peers.Peers, w Watcher) error {
	return await(ctx, p, w, func(m *cluster.Map) bool { return !m.Moving() })
}

// await polls the nodes until the map is done.
func await(ctx context.Context, p *peers.Peers, w Watcher, done func(*cluster.Map) bool) error {
	// The pause between polls doubles, from 50 ms to 500 ms by default. So a short change
	// returns soon, and a long one costs the nodes little.
	minPause, maxPause := p.Timing.StragglerWait/20, p.Timing.StragglerWait/2
	for pause := minPause; ; pause = min(2*pause, maxPause) {
		status, err := Nodes(ctx, p)
		if err != nil {
			return err
		}
		if done(status.Map) {
			return nil
		}
		if w.Progress != nil {
			w.Progress(status.progress())
		}
		if err := wait.Sleep(ctx, pause); err != nil {
			return err
		}
	}
}
