package outage

import (
	"slices"
	"strings"

	"github.com/strew/strew/internal/model/cluster"
)

// A Set is some nodes, in a form that can be a map's key: their names in order, with a separator between them.
type Set string

// separator is in no node's name.
const separator = "\n"

// SetOf returns the set of the named nodes.
func SetOf(nodes ...cluster.NodeName) Set {
	names := make([]string, len(nodes))
	for i, node := range nodes {
		names[i] = string(node)
	}
	slices.Sort(names)
	return Set(strings.Join(slices.Compact(names), separator))
}

// Nodes returns the members in order.
func (s Set) Nodes() (nodes []cluster.NodeName) {
	if s == "" {
		return nil
	}
	for name := range strings.SplitSeq(string(s), separator) {
		nodes = append(nodes, cluster.NodeName(name))
	}
	return nodes
}

func (s Set) size() int {
	if s == "" {
		return 0
	}
	return strings.Count(string(s), separator) + 1
}

// Has reports whether the node is a member.
func (s Set) Has(node cluster.NodeName) bool {
	for name := range strings.SplitSeq(string(s), separator) {
		if name == string(node) {
			return true
		}
	}
	return false
}

func (s Set) hasAll(nodes []cluster.NodeName) bool {
	return !slices.ContainsFunc(nodes, func(node cluster.NodeName) bool { return !s.Has(node) })
}

func (s Set) without(node cluster.NodeName) Set {
	return SetOf(slices.DeleteFunc(s.Nodes(), func(n cluster.NodeName) bool { return n == node })...)
}
