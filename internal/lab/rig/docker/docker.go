package docker

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/inject"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// MaxNodes is how many nodes the Compose file has.
const MaxNodes = 7

const (
	port      = "7400"
	startTime = 2 * time.Minute
)

// A Cluster is a running Compose project.
type Cluster struct {
	tools
	project string
	dir     string
	env     []string
	members []*member

	composing sync.Mutex // Compose does not expect a second run on its project
}

var _ interface {
	rig.Live
	rig.Disconnecter
} = (*Cluster)(nil)

// Start brings a cluster up, and returns when it is ready.
func Start(ctx context.Context, spec rig.Spec) (*Cluster, error) {
	if spec.Nodes < 1 || spec.Nodes > MaxNodes {
		return nil, errkind.Invalid.Errorf("a cluster on docker has 1 to %d nodes, not %d; use --on processes", MaxNodes, spec.Nodes)
	}
	t, err := findTools(ctx)
	if err != nil {
		return nil, err
	}
	c := &Cluster{tools: t, project: "strewchaos" + strings.ToLower(rand.Text()[:8]), env: environment(spec, t.image)}
	for i := range spec.Nodes {
		c.members = append(c.members, &member{name: rig.NodeName(i)})
	}
	if c.dir, err = os.MkdirTemp("", "strew-"); err != nil {
		return nil, err
	}
	if err := c.up(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("start the cluster on Docker: %w", err), c.Close())
	}
	return c, nil
}

func (c *Cluster) up(ctx context.Context) error {
	if err := os.WriteFile(filepath.Join(c.dir, composeName), override(len(c.members)), 0o600); err != nil {
		return err
	}
	var services []string
	for _, m := range c.members {
		services = append(services, string(m.name))
	}
	failure := c.composeUp(ctx, services...)
	init, err := c.container(ctx, "init")
	if failure != nil && err == nil {
		// Compose tells only that the service failed, and not why.
		if said, _ := (&member{name: "init", id: init}).logs(ctx); bytes.Contains(said, []byte("strew: ")) {
			failure = fmt.Errorf("the image %s refused to make it (%s); build the image again with make image", c.image, bytes.TrimSpace(said))
		}
	}
	if err := cmp.Or(failure, err); err != nil {
		return err
	}
	if _, err := docker(ctx, "cp", init+":/cluster/admin/admin.json", c.configFile()); err != nil {
		return err
	}
	for _, m := range c.members {
		if err := c.adopt(ctx, m); err != nil {
			return err
		}
	}
	founding, cancel := context.WithTimeout(ctx, startTime)
	defer cancel()
	return rig.AwaitReady(founding, c)
}

func (c *Cluster) composeUp(ctx context.Context, args ...string) error {
	c.composing.Lock()
	defer c.composing.Unlock()
	// In a directory of its own, the project reads no .env file of the user's.
	project := []string{"--project-name", c.project, "--project-directory", c.dir, "--file", c.file, "--file", filepath.Join(c.dir, composeName)}
	_, err := run(ctx, c.env, slices.Concat(c.compose, project, []string{"up", "--detach", "--no-build"}, args)...)
	return err
}

func (c *Cluster) ours() string { return "--filter=label=com.docker.compose.project=" + c.project }

func (c *Cluster) network() string { return c.project + "_default" }

func (c *Cluster) configFile() string { return filepath.Join(c.dir, "admin.json") }

func (c *Cluster) container(ctx context.Context, service string) (string, error) {
	id, err := docker(ctx, "ps", "--all", "--quiet", c.ours(), "--filter=label=com.docker.compose.service="+service)
	if err == nil && id == "" {
		err = fmt.Errorf("the service %s has no container", service)
	}
	return id, err
}

// Close removes the project's containers, volumes and network, and nothing else.
func (c *Cluster) Close() error {
	var failure error
	for _, kind := range []struct{ list, remove []string }{
		{[]string{"ps", "--all"}, []string{"rm", "--force", "--volumes"}},
		{[]string{"volume", "ls"}, []string{"volume", "rm"}},
		{[]string{"network", "ls"}, []string{"network", "rm"}},
	} {
		ids, err := docker(context.Background(), append(kind.list, "--quiet", c.ours())...)
		if err == nil && ids != "" {
			_, err = docker(context.Background(), append(kind.remove, strings.Fields(ids)...)...)
		}
		failure = cmp.Or(failure, err)
	}
	if failure != nil {
		failure = fmt.Errorf("%w; remove what is left of the Compose project %s", failure, c.project)
	}
	return errors.Join(failure, os.RemoveAll(c.dir))
}

// Nodes returns the names of the nodes, which are those of their services.
func (c *Cluster) Nodes() (names []cluster.NodeName) {
	for _, m := range c.members {
		names = append(names, m.name)
	}
	return names
}

// Client connects as the admin.
func (c *Cluster) Client(ctx context.Context, _ rig.Party) (*client.Client, error) {
	return client.Open(inject.With(ctx, c.settings()), c.configFile())
}

// Peers connects as the admin.
func (c *Cluster) Peers(ctx context.Context, _ rig.Party) (*peers.Peers, error) {
	file, err := config.LoadClient(c.configFile())
	if err != nil {
		return nil, err
	}
	return peers.Connect(ctx, c.settings(), file)
}

func (c *Cluster) settings() peers.Settings {
	settings := peers.Defaults()
	settings.Network = c.dial
	return settings
}

// dial does for this process what Docker's DNS does for the containers: a node's
// name stands for the address that it has at the time, if it has one.
func (c *Cluster) dial(credential pki.Credential, node cluster.NodeName, _ string) (http.RoundTripper, error) {
	m, err := c.member(node)
	if err != nil {
		return nil, err
	}
	return wire.TLSAt(credential, node, func() (string, error) {
		now := m.addr.Load()
		if now == nil {
			return "", fmt.Errorf("%s is not on the network", node)
		}
		return *now, nil
	})
}
