package memory

import (
	"context"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/inject"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// Admin returns the admin's credential.
func (c *Cluster) Admin() pki.Credential { return c.files.Admin.Credential }

// Issue returns a new credential.
func (c *Cluster) Issue(id pki.Identity) (pki.Credential, error) {
	return c.files.Authority.CA.Issue(id, time.Now())
}

// NodeCredential returns a node's own credential.
func (c *Cluster) NodeCredential(name cluster.NodeName) (pki.Credential, error) {
	m, err := c.member(name)
	if err != nil {
		return pki.Credential{}, err
	}
	return m.file.Credential, nil
}

// Settings returns a client's network and clock.
func (c *Cluster) Settings(name rig.Party) peers.Settings { return c.settings(c.net.spawn(name)) }

func (c *Cluster) settings(p *process) peers.Settings {
	return peers.Settings{Network: c.network(p), Timing: c.options.Timing, Now: func() time.Time {
		c.mu.Lock()
		defer c.mu.Unlock()
		// A wall clock has no monotonic reading.
		return time.Now().Add(c.clocks[p.name]).Round(0)
	}}
}

// network returns a process's way to the nodes. With bundles, a tap sees the bundle
// in place of the requests in it.
func (c *Cluster) network(p *process) wire.Network {
	if !c.options.Bundles {
		return p.dial
	}
	return func(credential pki.Credential, node cluster.NodeName, addr string) (http.RoundTripper, error) {
		via, err := p.dial(credential, node, addr)
		if err != nil {
			return nil, err
		}
		return wire.NewBundler(via), nil
	}
}

// SetClock makes a party's wall clock jump to this far ahead of the true time.
func (c *Cluster) SetClock(party rig.Party, ahead time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.clocks[party] = ahead
}

func (c *Cluster) clientConfig(credential pki.Credential) *config.Client {
	return &config.Client{Cluster: c.files.Authority.Cluster, Nodes: config.Seeds(c.Roster()), Credential: credential}
}

// Client connects with the admin's credential.
func (c *Cluster) Client(ctx context.Context, name rig.Party) (*client.Client, error) {
	return c.ClientAs(ctx, name, c.Admin())
}

// ClientAs connects with a client's or an admin's credential.
func (c *Cluster) ClientAs(ctx context.Context, name rig.Party, credential pki.Credential) (*client.Client, error) {
	dir, err := os.MkdirTemp(c.dir, "client-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // Close removes it too
	path := filepath.Join(dir, "config.json")
	if err := c.clientConfig(credential).Save(path); err != nil {
		return nil, err
	}
	return client.Open(inject.With(ctx, c.Settings(name)), path)
}

// Peers connects with the admin's credential.
func (c *Cluster) Peers(ctx context.Context, name rig.Party) (*peers.Peers, error) {
	return c.PeersAs(ctx, name, c.Admin())
}

// PeersAs connects with any credential, a node's included.
func (c *Cluster) PeersAs(ctx context.Context, name rig.Party, credential pki.Credential) (*peers.Peers, error) {
	return peers.Connect(ctx, c.Settings(name), c.clientConfig(credential))
}
