package rig

import (
	"context"
	"fmt"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// A Spec says which cluster to start.
type Spec struct {
	Nodes  int
	Zones  []cluster.Zone // dealt to the nodes in turn
	Goal   plan.Goal      // of the default bucket
	Upkeep Upkeep
	// Bundles has a cluster in memory put small requests into bundles, as real ones always do.
	Bundles bool
}

// Upkeep paces the nodes' background work. The fields are those of node.Config,
// and zero is the default.
type Upkeep struct{ Away, Grace, Lease, Sweep, ScrubRest time.Duration }

// NodeName returns the name of the node that was made i-th, counting from 0.
func NodeName(i int) cluster.NodeName { return cluster.NodeName(fmt.Sprint("node", i+1)) }

// Zone returns the zone of that node.
func (s Spec) Zone(i int) cluster.Zone {
	if len(s.Zones) == 0 {
		return ""
	}
	return s.Zones[i%len(s.Zones)]
}

// A Party is one end of a message: a node or a client, by its name.
type Party string

// A Cluster is nodes that can fail.
type Cluster interface {
	// Nodes returns the nodes, running or not, in the order of their making.
	Nodes() []cluster.NodeName
	// Kill ends a node at once, also if it is paused.
	Kill(ctx context.Context, node cluster.NodeName) error
	// Start starts a node again, and returns when it listens.
	Start(ctx context.Context, node cluster.NodeName) error
	// Close ends every node and removes every file.
	Close() error
}

// A Live cluster runs the real nodes.
type Live interface {
	Cluster
	// Client and Peers connect afresh with an admin's rights. The caller closes
	// what they return. The name is the one that a [Network] and [Clocks] go by.
	Client(ctx context.Context, name Party) (*client.Client, error)
	Peers(ctx context.Context, name Party) (*peers.Peers, error)

	// Pause makes a node silent without ending it.
	Pause(ctx context.Context, node cluster.NodeName) error
	Resume(ctx context.Context, node cluster.NodeName) error
	// Wipe kills a node, empties its data directory and starts it again.
	Wipe(ctx context.Context, node cluster.NodeName) error
	// SaveLogs writes what the nodes have logged into files in dir.
	SaveLogs(ctx context.Context, dir string) error
}

// A Disconnecter can take a node off the network.
type Disconnecter interface {
	Disconnect(ctx context.Context, node cluster.NodeName) error
	Reconnect(ctx context.Context, node cluster.NodeName) error
}

// Files gives access to the data directories.
type Files interface {
	DataDir(node cluster.NodeName) string
}

// Spares can make and discard nodes. Changing the roster is left to the caller.
type Spares interface {
	// Provision starts a new node that waits to be added, and returns its entry.
	Provision(ctx context.Context) (cluster.Node, error)
	// Retire kills a node for good, and drops it from Nodes.
	Retire(ctx context.Context, node cluster.NodeName) error
}

// A Network can harm single messages.
type Network interface {
	// Cut loses every message from one party to another, until restore is called.
	Cut(from, to Party) (restore func())
	// Disturb adds message faults on every link, until restore is called.
	Disturb(w MessageFaults) (restore func())
	// BlockRequests fails every request to or from a node, and leaves its gossip alone,
	// until restore is called. The callers are told at once, unless it is silent.
	BlockRequests(node cluster.NodeName, silent bool) (restore func())
	// SlowDown puts a party behind a slow link, until restore is called.
	SlowDown(party Party, link Link) (restore func())
}

// A Link carries so many bytes a second in each direction, which its requests and
// replies share. Each message is also delayed.
type Link struct {
	Rate  int
	Delay time.Duration
}

// Leases can be made longer than the Spec's.
type Leases interface {
	// ExtendLeases gives the nodes that start until restore is called this lease and grace period.
	ExtendLeases(to time.Duration) (restore func())
}

// Addresses can change.
type Addresses interface {
	// Move has nodes advertise other addresses from their next start on, and returns their
	// entries. The addresses are unused ones, or with swap those of each other.
	Move(nodes []cluster.NodeName, swap bool) ([]cluster.Node, error)
	// Readdress runs `strew cluster readdress` as this party.
	Readdress(ctx context.Context, party Party, moved []cluster.Node) error
	// RedirectClients stands in for mending every client's config and restarting it. Until the
	// next Move, clients reach each node whatever address they have for it.
	RedirectClients()
}

// MessageFaults gives the probabilities with which a message is lost, is late, and
// arrives a second time. The last two happen after up to MaxDelay.
type MessageFaults struct {
	Lost, Late, Repeated float64
	MaxDelay             time.Duration
}

// Clocks can be wrong.
type Clocks interface {
	// SetClock makes a party's wall clock jump to this far ahead of the true time.
	SetClock(party Party, ahead time.Duration)
}
