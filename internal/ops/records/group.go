package records

import (
	"fmt"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
)

var errBucketGone = errkind.NotFound.Errorf("the bucket has been removed; see strew bucket ls")

// groupOf returns the replicas of a name's register, with their quorums.
func groupOf(m *cluster.Map, key format.Key) (cluster.Group, error) {
	b := m.Bucket(key.Bucket)
	if b == nil {
		return cluster.Group{}, errBucketGone
	}
	return m.Group(b, key.Name.Partition()), nil
}

// readShortfall describes the quorum that a failed read lacked.
func readShortfall(group cluster.Group, answered func(replica int) bool) string {
	for _, g := range group.Config {
		if have := g.Count(answered); have < g.R {
			return fmt.Sprintf("%d of the %d replicas needed answered", have, g.R)
		}
	}
	return "a write was interrupted, and to finish it " + writeShortfall(group, answered)
}

// writeShortfall describes the quorum that a failed write lacked.
func writeShortfall(group cluster.Group, answered func(replica int) bool) string {
	for _, g := range group.Config {
		if have := g.Count(answered); have < g.W {
			return fmt.Sprintf("%d of the %d replicas needed answered", have, g.W)
		}
	}
	return "too few replicas answered"
}
