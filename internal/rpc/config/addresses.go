package config

import (
	"path/filepath"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
)

// WithAddresses returns a copy whose roster has the addresses of these nodes. It
// lists the same nodes as before, since a founder's roster is who founded.
func (n *Node) WithAddresses(nodes []cluster.Node) *Node {
	next := *n
	next.Roster = slices.Clone(n.Roster)
	for i := range next.Roster {
		entry := &next.Roster[i]
		if at := slices.IndexFunc(nodes, func(o cluster.Node) bool { return o.Name == entry.Name }); at >= 0 {
			entry.Addr, entry.Gossip = nodes[at].Addr, nodes[at].Gossip
		}
	}
	return &next
}

// UpdateAddresses gives the node's file at path the addresses of these nodes. It
// writes nothing if the file has them already, or is of another cluster.
func UpdateAddresses(path string, of cluster.ID, nodes []cluster.Node) error {
	path, err := filepath.EvalSymlinks(path) // replace the target, not the link
	if err != nil {
		return err
	}
	file, err := LoadNode(path)
	if err != nil {
		return err
	}
	next := file.WithAddresses(nodes)
	if file.Cluster != of || slices.Equal(next.Roster, file.Roster) {
		return nil
	}
	return next.Replace(path)
}
