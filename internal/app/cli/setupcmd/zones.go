package setupcmd

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
)

// noZone is what a node's argument says to have none inferred. No zone can have this name.
const noZone cluster.Zone = "-"

// ZoneHelp describes [InferZones] in a command's help.
const ZoneHelp = `New nodes that share a host other than loopback are one zone, unless zone= says
otherwise; zone=- gives a node none.`

// InferZones returns the new nodes as they enter the map, with the zones that their hosts
// imply, and tells w of those. Roster is the nodes that the map has, whose zones never
// change, and leaving names those that the new ones replace.
//
// A new node that says nothing of its zone, and is not on loopback:
//
//  1. joins the zone of the first node on its host that has one;
//  2. or else gets a zone named after its host, if any such node shares a host, or the
//     roster has such a zone already. A node that is alone on its host then gets one too,
//     for later nodes there to join.
func InferZones(w io.Writer, added, roster []cluster.Node, leaving []cluster.NodeName) []cluster.Node {
	added = slices.Clone(added)
	var open []*cluster.Node // those whose zone is to be inferred
	var alone []*cluster.Node
	for i := range added {
		n := &added[i]
		stored := slices.IndexFunc(roster, func(o cluster.Node) bool { return o.Name == n.Name })
		switch {
		case n.Zone == noZone:
			n.Zone = ""
		case n.Zone != "":
		case stored >= 0: // the command is run again, and has entered it already
			n.Zone = roster[stored].Zone
		case hostOf(*n) == "":
			alone = append(alone, n)
		default:
			open = append(open, n)
		}
	}

	namesHosts := slices.ContainsFunc(roster, hasHostsZone) || anySharesHost(open, added, roster, leaving)
	var inferred []cluster.Node
	for _, n := range open {
		all := slices.Concat(roster, added)
		n.Zone = zoneOnHost(all, hostOf(*n))
		if n.Zone == "" && namesHosts {
			n.Zone = unusedZone(all, hostsZone(hostOf(*n)))
		}
		if n.Zone == "" {
			alone = append(alone, n)
		} else {
			inferred = append(inferred, *n)
		}
	}

	writeInferred(w, inferred, roster, leaving)
	if slices.ContainsFunc(roster, func(n cluster.Node) bool { return n.Role == cluster.Active && n.Zone != "" }) {
		for _, n := range alone {
			show.Warn(w, "%s names no zone, so it is a zone of its own; add ,zone=Z if it may fail together with others", n.Name)
		}
	}
	return added
}

// hostOf returns a node's host in one spelling, or "" for loopback. Names are not resolved,
// since they may mean something else where the nodes run.
func hostOf(n cluster.Node) string {
	host, _, _ := net.SplitHostPort(n.Addr) // it has been checked
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	if ip, err := netip.ParseAddr(host); err == nil {
		if ip.Unmap().IsLoopback() {
			return ""
		}
		return ip.Unmap().String()
	}
	if host == "localhost" || strings.HasSuffix(host, ".localhost") {
		return ""
	}
	return host
}

// anySharesHost reports whether one of the open nodes shares its host with another, with a
// node that has a zone, or with a node of the roster that stays.
func anySharesHost(open []*cluster.Node, added, roster []cluster.Node, leaving []cluster.NodeName) bool {
	all := slices.Concat(roster, added)
	seen := map[string]bool{}
	for _, n := range open {
		host := hostOf(*n)
		if seen[host] || zoneOnHost(all, host) != "" || len(withoutZoneOn(host, roster, leaving)) > 0 {
			return true
		}
		seen[host] = true
	}
	return false
}

// withoutZoneOn returns the roster's nodes on a host that stay and have no zone.
func withoutZoneOn(host string, roster []cluster.Node, leaving []cluster.NodeName) (names []cluster.NodeName) {
	for _, n := range roster {
		if n.Zone == "" && n.Role == cluster.Active && !slices.Contains(leaving, n.Name) && hostOf(n) == host {
			names = append(names, n.Name)
		}
	}
	return names
}

// zoneOnHost returns the zone of the first node on a host that has one.
func zoneOnHost(nodes []cluster.Node, host string) cluster.Zone {
	for _, n := range nodes {
		if n.Zone != "" && hostOf(n) == host {
			return n.Zone
		}
	}
	return ""
}

var notInLabel = regexp.MustCompile(`[^a-z0-9.-]+`)

// hostsZone returns the host's name as that of a zone.
func hostsZone(host string) cluster.Zone {
	const maxBytes = 58 // of a label's 63, which leaves room for the number of unusedZone
	name := strings.Trim(notInLabel.ReplaceAllString(host, "-"), ".-")
	name = strings.TrimRight(name[:min(len(name), maxBytes)], ".-")
	if name == "" {
		return "host"
	}
	return cluster.Zone(name)
}

// hasHostsZone reports whether a node's zone is named after its host.
func hasHostsZone(n cluster.Node) bool {
	host := hostOf(n)
	return host != "" && (n.Zone == hostsZone(host) || strings.HasPrefix(string(n.Zone), string(hostsZone(host))+"-"))
}

// unusedZone returns the wanted name, with a number after it if a node has that zone.
func unusedZone(nodes []cluster.Node, wanted cluster.Zone) cluster.Zone {
	zone := wanted
	for number := 2; slices.ContainsFunc(nodes, func(n cluster.Node) bool { return n.Zone == zone }); number++ {
		zone = cluster.Zone(fmt.Sprintf("%s-%d", wanted, number))
	}
	return zone
}

// writeInferred says which zones were inferred, and how to say otherwise.
func writeInferred(w io.Writer, inferred, roster []cluster.Node, leaving []cluster.NodeName) {
	if len(inferred) == 0 {
		return
	}
	var firsts []cluster.Node // of each host
	onHost := map[string][]cluster.NodeName{}
	for _, n := range inferred {
		host := hostOf(n)
		if onHost[host] == nil {
			firsts = append(firsts, n)
		}
		onHost[host] = append(onHost[host], n.Name)
	}
	fmt.Fprintln(w, "Nodes on one host fail together, so these get their host's zone:")
	for _, n := range firsts {
		host := hostOf(n)
		fmt.Fprintf(w, "  zone %s: %s", n.Zone, peers.List(onHost[host]))
		if outside := withoutZoneOn(host, roster, leaving); len(outside) > 0 {
			fmt.Fprintf(w, ", but not %s, since a node's zone never changes", peers.List(outside))
		}
		fmt.Fprintln(w)
	}
	fmt.Fprintf(w, "To say otherwise, put ,zone=Z after a node's address, or ,zone=%s for no zone.\n", noZone)
}
