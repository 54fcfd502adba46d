package heal

import (
	"slices"

	"github.com/strew/strew/internal/model/cluster"
)

// A node may go silent after the survey that found work for it. Each finding would then
// wait out a timeout, for an hour in all, while the steward saw no other trouble in the
// bucket. Such findings are left to the next survey, which sees the node as down.

func (s *sweep) anySilent(nodes []cluster.NodeName) bool {
	// A busy node stalls now and then, and one with a bad link to another is not alive.
	return slices.ContainsFunc(nodes, func(node cluster.NodeName) bool { return !s.Alive(node) && s.p.Stalled(node) })
}

// toMend returns the nodes that answered the survey, and lacked a replica or a seat.
func (f *Finding) toMend() []cluster.NodeName {
	nodes := slices.Clone(f.Behind)
	for _, s := range f.Seats {
		if !s.Down {
			nodes = append(nodes, s.Holder())
		}
	}
	return nodes
}
