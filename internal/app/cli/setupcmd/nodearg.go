package setupcmd

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/flagvalue"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
)

// NodeSyntax is the form of an argument that describes a node.
const NodeSyntax = "NAME=HOST:PORT[,zone=Z][,capacity=1TB][,gossip=HOST:PORT]"

// ParseNodes reads arguments of the form [NodeSyntax]. Gossip is on the next
// port unless it is given. New nodes must then pass [InferZones]. The errors are of kind
// errkind.Invalid.
func ParseNodes(args []string) ([]cluster.Node, error) {
	nodes := make([]cluster.Node, len(args))
	for i, arg := range args {
		var err error
		if nodes[i], err = parseNode(arg); err != nil {
			return nil, errkind.Invalid.Errorf("node %q: %w", arg, err)
		}
	}
	return nodes, nil
}

func parseNode(arg string) (n cluster.Node, err error) {
	parts := strings.Split(arg, ",")
	name, addr, ok := strings.Cut(parts[0], "=")
	if !ok {
		return n, errors.New("it has no name; write " + NodeSyntax)
	}
	n.Name, n.Addr = cluster.NodeName(name), addr
	if err := n.Name.Check(); err != nil {
		return n, err
	}
	if name == localcluster.AdminName || name == localcluster.AuthorityName {
		return n, fmt.Errorf("%s.json is another file of the cluster; choose another name", name)
	}
	host, port, err := splitAddr(addr)
	if err != nil {
		return n, err
	}
	given := map[string]bool{}
	for _, part := range parts[1:] {
		key, value, _ := strings.Cut(part, "=")
		switch {
		case given[key]:
			err = fmt.Errorf("%s is given twice; leave one out", key)
		case key == "zone":
			n.Zone = cluster.Zone(value)
			if n.Zone != noZone && cluster.NodeName(value).Check() != nil {
				err = fmt.Errorf("%q cannot name a zone; use lower-case letters, digits, dots and hyphens, as in zone=rack-1, or zone=%s for none", value, noZone)
			}
		case key == "capacity":
			if n.Capacity, err = flagvalue.ParseSize(value); err != nil {
				err = fmt.Errorf("%q is no capacity; %w", value, err)
			}
		case key == "gossip":
			n.Gossip = value
			_, _, err = splitAddr(value)
		default:
			err = fmt.Errorf("there is no setting %q; use zone, capacity or gossip", key)
		}
		given[key] = true
		if err != nil {
			return n, err
		}
	}
	if n.Gossip == "" {
		if port == 65535 {
			return n, errors.New("there is no next port for gossip; add ,gossip=HOST:PORT")
		}
		n.Gossip = net.JoinHostPort(host, strconv.Itoa(port+1))
	}
	return n, nil
}

func splitAddr(addr string) (host string, port int, err error) {
	host, digits, _ := net.SplitHostPort(addr) // both are empty after an error
	number, err := strconv.ParseUint(digits, 10, 16)
	switch {
	case err != nil || number == 0 || host == "":
		return "", 0, fmt.Errorf("%q is no address; write HOST:PORT, with a port from 1 to 65535", addr)
	case net.ParseIP(host).IsUnspecified():
		return "", 0, fmt.Errorf("others cannot reach a node at %s; give the host's own name or address", host)
	}
	return host, int(number), nil
}
