package admin

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// Obstacles returns what the stewards last could not repair in a bucket, one of each kind.
func (s *Status) Obstacles(bucket cluster.BucketID) (all wire.Obstacles) {
	for _, n := range s.Nodes {
		all.Add(n.Report.Buckets[bucket].Obstacles...)
	}
	catchingUp := slices.ContainsFunc(s.Nodes, func(n NodeStatus) bool { return n.Report.Waiting != "" })
	if catchingUp || len(s.down()) > 0 {
		// If a steward cannot survey, those nodes are the likely cause, and not the steward.
		all = slices.DeleteFunc(all, func(o wire.Obstacle) bool { return o.Cause == wire.Unsurveyed })
	}
	slices.SortFunc(all, func(a, b wire.Obstacle) int {
		return cmp.Or(cmp.Compare(a.Cause, b.Cause), cmp.Compare(a.Name, b.Name))
	})
	return all
}

const startOrRemoveAdvice = "start the nodes that are down, or if they are gone for good run strew cluster remove --destroyed with their names"

// nodeObstacles returns the states of nodes that keep a change waiting.
func (s *Status) nodeObstacles() (obstacles []string) {
	for _, n := range s.Nodes {
		switch {
		case n.Report.Blocked:
			obstacles = append(obstacles, fmt.Sprintf("%s: %s", n.Name, n.Report.Waiting))
		case n.Report.Full && n.Role == cluster.Active && s.Map.Previous != nil:
			obstacles = append(obstacles, fmt.Sprintf("%s is full, and may not take its new records; remove objects with strew rm, or give it more space", n.Name))
		}
	}
	if down := s.down(); s.Leader() == "" && len(down) > 0 {
		obstacles = append(obstacles, fmt.Sprintf("the map cannot change without %s; start them, or if they are gone for good see strew cluster recover --help", peers.List(down)))
	}
	return obstacles
}

// down returns the nodes that do not answer, and that quorums still wait for.
func (s *Status) down() (down []cluster.NodeName) {
	for _, n := range s.Nodes {
		if !n.Alive && n.Role != cluster.Destroyed {
			down = append(down, n.Name)
		}
	}
	return down
}

// bucketObstacles returns what keeps the partitions of a bucket that are not
// done from following a change.
func (s *Status) bucketObstacles(b *cluster.Bucket, done cluster.PartitionSet) (obstacles []string) {
	m, down := s.Map, s.down()
	up := func(node cluster.NodeName) bool { return m.MayAnswer(node) && !slices.Contains(down, node) }
	unwritable := cluster.PartitionsWhere(func(p cluster.Partition) bool {
		group := m.Group(b, p)
		return !done.Has(p) && group.Config[0].Count(func(i int) bool { return up(group.Nodes[i]) }) < group.Config[0].W
	})
	if !unwritable.Empty() {
		obstacles = append(obstacles, fmt.Sprintf("some partitions of bucket %s have too few replicas without %s; %s", b.Name, peers.List(down), startOrRemoveAdvice))
	}
	if m.Previous != nil {
		return obstacles
	}
	unreadable := records.Unreadable(m, b, cluster.AllPartitions().Without(done), func(node cluster.NodeName, _ cluster.Partition) bool { return up(node) })
	if tally, _ := s.Stewards(b.ID); len(down) > 0 && (tally.Lost > 0 || !unreadable.Empty()) {
		obstacles = append(obstacles, fmt.Sprintf("some objects of bucket %s cannot be read without %s; %s", b.Name, peers.List(down), startOrRemoveAdvice))
	}
	for _, o := range s.Obstacles(b.ID) {
		if o.HoldsChange {
			obstacles = append(obstacles, fmt.Sprintf("in bucket %s, %s", b.Name, heal.Explain(b.Name, o)))
		}
	}
	return obstacles
}
