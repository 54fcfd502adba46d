package config

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/pki"
)

// Limits of the gossip keys. There is more than one while they are renewed.
const (
	GossipKeyBytes = 32
	MaxGossipKeys  = 8
)

// A Node is a node's identity, which outlives its data directory.
type Node struct {
	Cluster cluster.ID       `json:"cluster"`
	Name    cluster.NodeName `json:"name"`
	// Roster is whom to ask for the map, the node itself included.
	Roster []cluster.Node `json:"roster"`
	// Founding is nil for a node that was added later.
	Founding *Founding `json:"founding,omitempty"`
	// GossipKeys all decrypt, and the first encrypts.
	GossipKeys [][]byte       `json:"gossip_keys"`
	Credential pki.Credential `json:"credential"`
}

// Founding is what the first map holds besides the roster.
type Founding struct {
	Bucket cluster.Bucket `json:"bucket"`
}

// A Client is what a client or an admin needs to reach a cluster.
type Client struct {
	Cluster    cluster.ID     `json:"cluster"`
	Nodes      []Seed         `json:"nodes"`
	Credential pki.Credential `json:"credential"`
}

// A Seed is a node to ask for the map.
type Seed struct {
	Name cluster.NodeName `json:"name"`
	Addr string           `json:"addr"`
}

// An Authority is what an admin needs to add nodes and to issue credentials. It
// is on no node.
type Authority struct {
	Cluster    cluster.ID    `json:"cluster"`
	GossipKeys [][]byte      `json:"gossip_keys"`
	CA         pki.Authority `json:"ca"`

	// Round counts the times that all the nodes' files were written anew.
	Round   int      `json:"round,omitempty"`
	Renewal *Renewal `json:"renewal,omitempty"` // nil unless one is under way
	Issued  []Issued `json:"issued,omitempty"`  // oldest first

	// path is the file that it was loaded from, to which it adds what it issues.
	path string
}

// Self returns the node's own entry in its roster. A loaded Node has one.
func (n *Node) Self() cluster.Node {
	if i := slices.IndexFunc(n.Roster, func(e cluster.Node) bool { return e.Name == n.Name }); i >= 0 {
		return n.Roster[i]
	}
	return cluster.Node{}
}

// Seeds returns the names and addresses of a roster.
func Seeds(roster []cluster.Node) []Seed {
	seeds := make([]Seed, len(roster))
	for i, n := range roster {
		seeds[i] = Seed{Name: n.Name, Addr: n.Addr}
	}
	return seeds
}

func (n *Node) check() error {
	if err := cmp.Or(n.Name.Check(), checkRoster(n.Roster), checkGossipKeys(n.GossipKeys)); err != nil {
		return err
	}
	if n.Self().Name == "" {
		return errkind.Invalid.Errorf("the roster does not list %s itself; add its entry", n.Name)
	}
	if n.Founding != nil {
		first := cluster.Map{Format: cluster.LatestFormat, Nodes: n.Roster, Buckets: []cluster.Bucket{n.Founding.Bucket}}
		if err := cmp.Or(first.Check(), n.Founding.Bucket.Goal.Validate()); err != nil {
			return errkind.Invalid.Wrap(err)
		}
	}
	id, err := n.Credential.Identity()
	if err != nil {
		return err
	}
	if id.Role != pki.Node || id.Name != string(n.Name) {
		return errkind.Invalid.Errorf("the credential is that of %s %s, not of node %s; use the file that was made for this node", id.Role, id.Name, n.Name)
	}
	return checkCluster(n.Cluster, id.Cluster)
}

func (c *Client) check() error {
	if len(c.Nodes) < 1 || len(c.Nodes) > cluster.MaxNodes {
		return errkind.Invalid.Errorf(`"nodes" has %d entries; list 1 to %d of the cluster's nodes`, len(c.Nodes), cluster.MaxNodes)
	}
	for i, seed := range c.Nodes {
		if seed.Name == "" {
			return errkind.Invalid.Errorf(`entry %d of "nodes" has no "name"; give that of the node at its address`, i+1)
		}
		if err := cmp.Or(seed.Name.Check(), checkAddr(seed.Name, seed.Addr)); err != nil {
			return err
		}
	}
	id, err := c.Credential.Identity()
	if err != nil {
		return err
	}
	if id.Role == pki.Node {
		return errkind.Invalid.Errorf("the credential is that of node %s; use a client's or an admin's", id.Name)
	}
	return checkCluster(c.Cluster, id.Cluster)
}

func (a *Authority) check() error {
	id, err := a.CA.Cluster()
	return cmp.Or(err, checkGossipKeys(a.GossipKeys), checkCluster(a.Cluster, id), a.checkRenewal(), a.checkIssued())
}

func checkCluster(stated, certified cluster.ID) error {
	if stated != certified {
		return errkind.Invalid.Errorf(`"cluster" is %.40q but the certificate belongs to %.40q; correct it or use that cluster's file`, stated, certified)
	}
	return nil
}

func checkRoster(roster []cluster.Node) error {
	if i := slices.IndexFunc(roster, func(n cluster.Node) bool { return n.Name == "" }); i >= 0 {
		return errkind.Invalid.Errorf(`entry %d of the roster has no "name"; give it one`, i+1)
	}
	if err := (&cluster.Map{Nodes: roster}).Check(); err != nil {
		return err
	}
	users := map[string]cluster.NodeName{}
	for _, n := range roster {
		for _, addr := range []string{n.Addr, n.Gossip} {
			if err := checkAddr(n.Name, addr); err != nil {
				return err
			}
			if other, taken := users[addr]; taken {
				return errkind.Invalid.Errorf("the address %q is given twice, for %s and for %s; give each listener its own port", addr, other, n.Name)
			}
			users[addr] = n.Name
		}
	}
	return nil
}

func checkAddr(node cluster.NodeName, addr string) error {
	host, port, err := net.SplitHostPort(addr)
	number, portErr := strconv.ParseUint(port, 10, 16)
	odd := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`/\@?#`, r) }
	if err != nil || portErr != nil || number == 0 || host == "" || strings.ContainsFunc(host, odd) {
		return errkind.Invalid.Errorf("%s has the address %.80q; write it as host:port, with a port from 1 to 65535", node, addr)
	}
	return nil
}

func checkGossipKeys(keys [][]byte) error {
	wrong := func(key []byte) bool { return len(key) != GossipKeyBytes }
	if len(keys) < 1 || len(keys) > MaxGossipKeys || slices.ContainsFunc(keys, wrong) {
		return errkind.Invalid.Errorf(`"gossip_keys" must hold 1 to %d keys of %d bytes in base64; copy them from another node's file`, MaxGossipKeys, GossipKeyBytes)
	}
	return nil
}

func (n Node) String() string {
	return fmt.Sprintf("config of node %s in cluster %s", n.Name, n.Cluster)
}

func (c Client) String() string { return fmt.Sprintf("config of a client of cluster %s", c.Cluster) }

func (a Authority) String() string { return fmt.Sprintf("authority of cluster %s", a.Cluster) }

// Format prints String under every verb, so that none shows a key.
func (n Node) Format(f fmt.State, _ rune) { fmt.Fprint(f, n.String()) }

// Format prints String under every verb, so that none shows a key.
func (a Authority) Format(f fmt.State, _ rune) { fmt.Fprint(f, a.String()) }

// LogValue keeps keys out of logs.
func (n Node) LogValue() slog.Value { return slog.StringValue(n.String()) }

// LogValue keeps keys out of logs.
func (c Client) LogValue() slog.Value { return slog.StringValue(c.String()) }

// LogValue keeps keys out of logs.
func (a Authority) LogValue() slog.Value { return slog.StringValue(a.String()) }
