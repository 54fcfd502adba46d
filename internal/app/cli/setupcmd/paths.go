package setupcmd

import (
	"slices"

	"github.com/strew/strew/internal/model/cluster"
)

// HostPaths is where the instructions put a node's file and its data on its host.
type HostPaths struct {
	Config, DataDir string
	// Legend is a sentence that explains the paths' placeholders, if they have any.
	Legend string
}

// PathsFor returns the paths of the systemd unit, unless a new node shares its host with
// another, new or in the roster. Those two would then have one file and one directory.
func PathsFor(added, roster []cluster.Node) HostPaths {
	all := slices.Concat(roster, added)
	for _, n := range added {
		if slices.ContainsFunc(all, func(o cluster.Node) bool { return o.Name != n.Name && hostOf(o) == hostOf(n) }) {
			return HostPaths{"/etc/strew/NAME.json", "DIR", "Nodes share a host, so NAME is the node's name, and DIR a directory on its own disk."}
		}
	}
	return HostPaths{Config: "/etc/strew/node.json", DataDir: "/var/lib/strew"}
}

// Command returns what starts the node.
func (p HostPaths) Command() string {
	return "strew-node --config " + p.Config + " --data-dir " + p.DataDir
}
