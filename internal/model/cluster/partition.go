package cluster

import (
	"iter"

	"github.com/zeebo/xxh3"
)

// Partitions is the number of partitions in every bucket. It and PartitionOf
// are part of the stored format.
const Partitions = 256

// A Partition is a share of a bucket's names whose records have the same replicas.
type Partition uint8

// PartitionOf returns the partition of an object's name.
func PartitionOf(name string) Partition { return Partition(xxh3.HashString(name)) }

// A PartitionSet is a set of one bucket's partitions. The zero value is empty.
type PartitionSet [Partitions / 8]byte

// AllPartitions returns the full set.
func AllPartitions() (s PartitionSet) {
	for i := range s {
		s[i] = 0xff
	}
	return s
}

// PartitionsWhere returns the partitions for which in is true.
func PartitionsWhere(in func(Partition) bool) (s PartitionSet) {
	for p := range Partitions {
		if in(Partition(p)) {
			s.Add(Partition(p))
		}
	}
	return s
}

// Add puts p into the set.
func (s *PartitionSet) Add(p Partition) { s[p/8] |= 1 << (p % 8) }

// Has reports whether p is in the set.
func (s PartitionSet) Has(p Partition) bool { return s[p/8]&(1<<(p%8)) != 0 }

// Empty reports whether the set has no member.
func (s PartitionSet) Empty() bool { return s == PartitionSet{} }

// Without returns the members of s that are not in t.
func (s PartitionSet) Without(t PartitionSet) PartitionSet {
	for i := range s {
		s[i] &^= t[i]
	}
	return s
}

// With returns the members of either set.
func (s PartitionSet) With(t PartitionSet) PartitionSet {
	for i := range s {
		s[i] |= t[i]
	}
	return s
}

// Within returns the members of s that are also in t.
func (s PartitionSet) Within(t PartitionSet) PartitionSet { return s.Without(s.Without(t)) }

// Len returns the number of members.
func (s PartitionSet) Len() (n int) {
	for range s.All() {
		n++
	}
	return n
}

// All yields the members in order.
func (s PartitionSet) All() iter.Seq[Partition] {
	return func(yield func(Partition) bool) {
		for p := range Partitions {
			if s.Has(Partition(p)) && !yield(Partition(p)) {
				return
			}
		}
	}
}
