package config

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/plan"
)

// A Cluster is all the files of a new cluster.
type Cluster struct {
	Authority *Authority
	Admin     *Client
	Nodes     []*Node // in the roster's order
}

// LogValue keeps keys out of logs.
func (c Cluster) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(c.Nodes)) }

// NewCluster makes the files of a cluster whose default bucket has that plan.
func NewCluster(roster []cluster.Node, goal plan.Goal, pl plan.Plan, now time.Time) (*Cluster, error) {
	if err := checkRoster(roster); err != nil {
		return nil, err
	}
	id := cluster.NewID()
	ca, err := pki.NewAuthority(id, now)
	if err != nil {
		return nil, err
	}
	c := &Cluster{Authority: &Authority{Cluster: id, GossipKeys: [][]byte{NewGossipKey()}, CA: *ca}}
	bucket := cluster.Bucket{ID: cluster.NewBucketID(), Name: cluster.DefaultBucket, Goal: goal, Plan: pl}
	for _, self := range roster {
		node, err := c.Authority.node(self.Name, slices.Clone(roster), now)
		if err != nil {
			return nil, err
		}
		node.Founding = &Founding{Bucket: bucket}
		c.Nodes = append(c.Nodes, node)
	}
	// The founders differ only in their credentials, so one stands for all.
	if err := c.Nodes[0].check(); err != nil {
		return nil, err
	}
	c.Admin, err = c.Authority.NewClient(pki.Identity{Role: pki.Admin, Name: "admin"}, Seeds(roster), now)
	if err != nil {
		return nil, err
	}
	return c, nil
}

// SetAuto says whether the nodes keep the default bucket's plan up to date.
func (c *Cluster) SetAuto(on bool) {
	for _, node := range c.Nodes {
		node.Founding.Bucket.SetAuto(on)
	}
}

// NewGossipKey draws a gossip key.
func NewGossipKey() []byte {
	key := make([]byte, GossipKeyBytes)
	rand.Read(key)
	return key
}

// NewNode makes the file of a node that joins a running cluster. self takes the
// place of the roster's entry of that name, or is added to it.
func (a *Authority) NewNode(self cluster.Node, roster []cluster.Node, now time.Time) (*Node, error) {
	roster = slices.Clone(roster)
	if i := slices.IndexFunc(roster, func(n cluster.Node) bool { return n.Name == self.Name }); i >= 0 {
		roster[i] = self
	} else {
		roster = append(roster, self)
	}
	for i := range roster {
		roster[i].Store = 0 // only the map can say which store is current
	}
	if err := cmp.Or(self.Name.Check(), checkRoster(roster)); err != nil {
		return nil, err
	}
	return a.node(self.Name, roster, now)
}

func (a *Authority) node(name cluster.NodeName, roster []cluster.Node, now time.Time) (*Node, error) {
	credential, err := a.issue(pki.Identity{Cluster: a.Cluster, Role: pki.Node, Name: string(name)}, now)
	if err != nil {
		return nil, err
	}
	return &Node{Cluster: a.Cluster, Name: name, Roster: roster, GossipKeys: slices.Clone(a.GossipKeys), Credential: credential}, nil
}

// NewClient makes the file of a client or an admin.
func (a *Authority) NewClient(identity pki.Identity, seeds []Seed, now time.Time) (*Client, error) {
	credential, err := a.issue(identity, now)
	client := &Client{Cluster: a.Cluster, Nodes: slices.Clone(seeds), Credential: credential}
	if err := cmp.Or(err, client.check()); err != nil {
		return nil, err
	}
	return client, nil
}
