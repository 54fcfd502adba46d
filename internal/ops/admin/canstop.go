package admin

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
)

// CanStop returns what would be unavailable if these nodes stopped now. They can
// stop if it returns no reasons.
func CanStop(ctx context.Context, p *peers.Peers, stopping []cluster.NodeName) (reasons []string, err error) {
	if err := RequireAdmin(p); err != nil { // another credential may not see every bucket
		return nil, err
	}
	s, err := Inspect(ctx, p)
	if err != nil {
		return nil, err
	}
	m := s.Map
	for _, name := range stopping {
		if m.Node(name) == nil {
			return nil, errkind.NotFound.Errorf("there is no node %q; see strew status", name)
		}
	}
	left := nodeSet{}
	for _, n := range s.Nodes {
		left[n.Name] = n.Alive && n.Report.Waiting == "" && !slices.Contains(stopping, n.Name)
	}

	for _, b := range s.Buckets {
		reasons = append(reasons, unwritableWith(m, &b.Bucket, left)...)
		objectsAtRisk := b.Objects > 0 && (b.Partial || b.Margin < len(stopping))
		// The bucket's margin is that of its objects, and says nothing of an upload that lacks seats.
		uploadsAtRisk := b.Uploads > 0 && (b.Partial || b.Seats > 0)
		if objectsAtRisk || uploadsAtRisk {
			if reason := unreadableWithout(ctx, p, b.ID, stopping); reason != "" {
				reasons = append(reasons, fmt.Sprintf("bucket %s: %s", b.Name, reason))
			}
		}
	}
	// With fewer voters, stopping any one costs the majority, so that is not held against it.
	const minRedundantVoters = 3
	voters := m.Voters()
	hasMajority := 2*left.count(voters) > len(voters)
	if len(voters) >= minRedundantVoters && !hasMajority {
		reasons = append(reasons, fmt.Sprintf("the map could not change, with %d of its %d voters left", left.count(voters), len(voters)))
	}
	return reasons, context.Cause(ctx)
}

type nodeSet map[cluster.NodeName]bool

// count returns how many of the nodes are in the set.
func (set nodeSet) count(nodes []cluster.Node) (n int) {
	for _, node := range nodes {
		if set[node.Name] {
			n++
		}
	}
	return n
}

// unwritableWith returns why a bucket could not be written with only these nodes left.
func unwritableWith(m *cluster.Map, b *cluster.Bucket, left nodeSet) (reasons []string) {
	unwritable := cluster.PartitionsWhere(func(partition cluster.Partition) bool {
		group := m.Group(b, partition)
		return !group.Config.CanWrite(func(i int) bool { return left[group.Nodes[i]] })
	})
	if !unwritable.Empty() {
		reasons = append(reasons, fmt.Sprintf("bucket %s: %d of %d partitions would have too few replicas to be written", b.Name, unwritable.Len(), cluster.Partitions))
	}
	holders := left.count(m.Active())
	filling := m.NodesAtStage(b.ID, cluster.Filling)
	// A store takes the fallback if the plan's own holders are not there.
	least := b.Plan
	least.M = cmp.Or(m.Fallback(b.Plan), b.Plan.M)
	switch {
	case holders < least.Ack():
		reasons = append(reasons, fmt.Sprintf("bucket %s: a store takes %d holders, and %d would be left", b.Name, least.Ack(), holders))
	case left.count(without(m.Active(), filling)) < least.Need():
		reasons = append(reasons, fmt.Sprintf("bucket %s: a store takes %d holders besides %s, whose new disks are still being refilled", b.Name, least.Need(), peers.List(filling)))
	}
	return reasons
}

func without(nodes []cluster.Node, names []cluster.NodeName) []cluster.Node {
	return slices.DeleteFunc(nodes, func(n cluster.Node) bool { return slices.Contains(names, n.Name) })
}

// unreadableWithout surveys a bucket as if the nodes had stopped, and names the first
// thing that could not be read. It returns "" if there is none.
func unreadableWithout(ctx context.Context, p *peers.Peers, bucket cluster.BucketID, stopping []cluster.NodeName) string {
	survey := heal.Survey{Bucket: bucket, Partitions: cluster.AllPartitions(), Without: stopping}
	for f, err := range survey.Findings(ctx, p) {
		if err != nil {
			return "some of its records could not be read"
		}
		if f.HasObject() && f.Margin < 0 && !f.Lost {
			return fmt.Sprintf("%q, and perhaps other objects, could not be read", f.Key.Name)
		}
		for _, v := range f.Record.Pending {
			if f.MarginOf(v) < 0 && !f.IsLost(v) {
				return fmt.Sprintf("the unfinished upload of %q could not go on; to end it, run %s", f.Key.Name, heal.EndUpload(f.Bucket.Name, v.ID))
			}
		}
	}
	return ""
}
