package cluster

import (
	"encoding/binary"
	"slices"

	"github.com/strew/strew/internal/model/register"
)

// A Group is the nodes that keep a partition's records, with their quorums.
// The replicas of Config are indexes into Nodes.
type Group struct {
	Nodes []NodeName
	// Config[0] is the group that the roster calls for, best score first. While
	// a change is under way, Config[1] is the one that it takes over from.
	Config register.Config
}

// Group returns the replicas of a partition, chosen by rendezvous hashing. The
// choice is part of the stored format.
func (m *Map) Group(b *Bucket, p Partition) Group {
	groups, ok := m.groups.Load(b.ID)
	if !ok {
		groups, _ = m.groups.LoadOrStore(b.ID, m.computeGroups(b))
	}
	return groups.(*[Partitions]Group)[p]
}

// Has reports whether node is a member of one of Config's groups.
func (g Group) Has(config int, node NodeName) bool {
	return config < len(g.Config) && slices.Contains(g.Config[config].Members, slices.Index(g.Nodes, node))
}

// Names returns the members of one of Config's groups.
func (g Group) Names(config int) (names []NodeName) {
	for _, replica := range g.Config[config].Members {
		names = append(names, g.Nodes[replica])
	}
	return names
}

// PartitionsOn returns the partitions of which node is a replica.
func (m *Map) PartitionsOn(b *Bucket, node NodeName) PartitionSet {
	return PartitionsWhere(func(p Partition) bool { return slices.Contains(m.Group(b, p).Nodes, node) })
}

func (m *Map) computeGroups(b *Bucket) *[Partitions]Group {
	groups := new([Partitions]Group)
	active := m.Active()
	config := register.Config{register.Quorums(b.Plan.Replicas, b.Plan.ReadQuorum)}
	for p := range groups {
		groups[p] = Group{Nodes: rendezvous(active, b.ID, Partition(p), b.Plan.Replicas), Config: config}
		if m.Previous != nil {
			old := m.Previous.Quorums[b.ID]
			m.addOldGroup(&groups[p], rendezvous(m.Previous.Nodes, b.ID, Partition(p), old.Replicas), old)
		}
	}
	return groups
}

// addOldGroup adds the old group to g. Its quorums are at most all of its members that
// are not destroyed, which loses nothing as long as r of them are left.
func (m *Map) addOldGroup(g *Group, names []NodeName, q Quorums) {
	var old register.Group
	for _, name := range names {
		if m.Node(name).Role == Destroyed {
			continue
		}
		if !slices.Contains(g.Nodes, name) {
			g.Nodes = append(g.Nodes, name)
		}
		old.Members = append(old.Members, slices.Index(g.Nodes, name))
	}
	old.R = min(q.R, len(old.Members))
	old.W = min(q.Replicas+1-q.R, len(old.Members))
	g.Config = register.Config{g.Config[0], old}
}

// rendezvous returns the g nodes that rank first for a partition, spread over zones.
func rendezvous(nodes []Node, bucket BucketID, p Partition, g int) (group []NodeName) {
	seed := append(binary.BigEndian.AppendUint64(nil, uint64(bucket)), byte(p))
	ranking := rank(nodes, func(n *Node) uint64 { return nodeHash(seed, n.Name) })
	for range g {
		next, _ := ranking.Next(group, nil)
		group = append(group, next)
	}
	return group
}
