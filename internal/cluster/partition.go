package cluster

import (
	"cmp"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/strew/strew/internal/register"
)

// Partitions is the number of partitions in every bucket. It and the hashes in
// this file are part of the stored format.
const Partitions = 256

// A Partition is a share of a bucket's names whose records have the same replicas.
type Partition uint8

// PartitionOf returns the partition of an object's name.
func PartitionOf(name string) Partition { return Partition(xxh3.HashString(name)) }

// A Group is the nodes that keep a partition's records, with their quorums.
type Group struct {
	Nodes  []NodeName // best rendezvous score first
	Config register.Config
}

// Group returns the replicas of a partition, chosen by rendezvous hashing.
func (m *Map) Group(b *Bucket, p Partition) Group {
	groups, ok := m.groups.Load(b.ID)
	if !ok {
		groups, _ = m.groups.LoadOrStore(b.ID, m.place(b))
	}
	return groups.(*[Partitions]Group)[p]
}

// PartitionsOn returns the partitions of which node is a replica.
func (m *Map) PartitionsOn(b *Bucket, node NodeName) (set PartitionSet) {
	for p := range AllPartitions().All() {
		if slices.Contains(m.Group(b, p).Nodes, node) {
			set.Add(p)
		}
	}
	return set
}

func (m *Map) place(b *Bucket) *[Partitions]Group {
	type scored struct {
		name  NodeName
		score uint64
	}
	groups := new([Partitions]Group)
	ranking := make([]scored, len(m.Nodes))
	key := binary.BigEndian.AppendUint64(nil, uint64(b.ID))
	config := register.Config{register.Quorums(b.Plan.Replicas, b.Plan.ReadQuorum)}
	for p := range groups {
		for i, n := range m.Nodes {
			key = append(append(key[:8], byte(p)), n.Name...)
			ranking[i] = scored{n.Name, xxh3.Hash(key)}
		}
		slices.SortFunc(ranking, func(x, y scored) int {
			return cmp.Or(cmp.Compare(y.score, x.score), cmp.Compare(x.name, y.name))
		})
		groups[p].Config = config
		for _, s := range ranking[:b.Plan.Replicas] {
			groups[p].Nodes = append(groups[p].Nodes, s.name)
		}
	}
	return groups
}

// A PartitionSet is a set of one bucket's partitions. The zero value is empty.
type PartitionSet [Partitions / 8]byte

// AllPartitions returns the full set.
func AllPartitions() (s PartitionSet) {
	for i := range s {
		s[i] = 0xff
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
