package catchup

import (
	"maps"

	"github.com/strew/strew/internal/model/cluster"
)

// Partitions has a set of partitions for each bucket. It never has an empty set, so its
// length is zero if there are no partitions at all.
type Partitions map[cluster.BucketID]cluster.PartitionSet

// Set replaces a bucket's partitions.
func (p Partitions) Set(b cluster.BucketID, set cluster.PartitionSet) {
	if set.Empty() {
		delete(p, b)
	} else {
		p[b] = set
	}
}

// Add adds to a bucket's partitions.
func (p Partitions) Add(b cluster.BucketID, set cluster.PartitionSet) { p.Set(b, p[b].With(set)) }

// Remove removes some of a bucket's partitions.
func (p Partitions) Remove(b cluster.BucketID, set cluster.PartitionSet) { p.Set(b, p[b].Without(set)) }

// clone returns a copy that is never nil, and so can be edited.
func (p Partitions) clone() Partitions {
	c := Partitions{}
	maps.Copy(c, p)
	return c
}
