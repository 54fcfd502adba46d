package docker

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
)

// A member is one node, through all its containers.
type member struct {
	name cluster.NodeName
	addr atomic.Pointer[string] // nil while it is stopped or disconnected

	mu                           sync.Mutex // held through each change
	id                           string
	killed, paused, disconnected bool
	earlierLogs                  []byte // of the containers that Wipe removed
}

func (c *Cluster) member(node cluster.NodeName) (*member, error) {
	if i := slices.IndexFunc(c.members, func(m *member) bool { return m.name == node }); i >= 0 {
		return c.members[i], nil
	}
	return nil, errkind.NotFound.Errorf("there is no node %q", node)
}

func (c *Cluster) with(node cluster.NodeName, change func(*member) error) error {
	m, err := c.member(node)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return change(m)
}

// toggle runs a command unless the state is as wanted already.
func toggle(ctx context.Context, state *bool, wanted bool, args ...string) error {
	if *state == wanted {
		return nil
	}
	_, err := docker(ctx, args...)
	if err == nil {
		*state = wanted
	}
	return err
}

// adopt takes over the container that Compose has just started for a node.
func (c *Cluster) adopt(ctx context.Context, m *member) (err error) {
	if m.id, err = c.container(ctx, string(m.name)); err != nil {
		return err
	}
	m.killed, m.paused, m.disconnected = false, false, false
	return c.awaitListener(ctx, m)
}

// awaitListener finds a running node's address, and waits until it answers there.
func (c *Cluster) awaitListener(ctx context.Context, m *member) error {
	ctx, cancel := context.WithTimeout(ctx, startTime)
	defer cancel()
	for !m.killed && !m.disconnected {
		state, err := docker(ctx, "inspect", "--format", "{{.State.Running}} {{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", m.id)
		if err != nil {
			return fmt.Errorf("%s did not begin to listen where this machine reaches it: %w", m.name, err)
		}
		running, ip, _ := strings.Cut(state, " ")
		if running != "true" || net.ParseIP(ip) == nil {
			logs, _ := m.logs(ctx)
			return fmt.Errorf("%s has stopped or has no address, and its log ends: %s", m.name, logs[max(len(logs)-500, 0):])
		}
		addr := net.JoinHostPort(ip, port)
		for range 100 {
			conn, err := (&net.Dialer{Timeout: time.Second}).DialContext(ctx, "tcp", addr)
			if err == nil {
				m.addr.Store(&addr)
				return conn.Close()
			}
			if wait.Sleep(ctx, 10*time.Millisecond) != nil {
				break
			}
		}
	}
	return nil
}

// Kill sends the node SIGKILL, and returns when its container has stopped.
func (c *Cluster) Kill(ctx context.Context, node cluster.NodeName) error {
	return c.with(node, func(m *member) error { return m.kill(ctx) })
}

func (m *member) kill(ctx context.Context) error {
	if err := toggle(ctx, &m.killed, true, "kill", m.id); err != nil {
		return err
	}
	m.paused = false
	m.addr.Store(nil)
	return nil
}

// Start starts the node's container again, perhaps at another address.
func (c *Cluster) Start(ctx context.Context, node cluster.NodeName) error {
	return c.with(node, func(m *member) error {
		if !m.killed {
			return nil
		}
		if err := toggle(ctx, &m.killed, false, "start", m.id); err != nil {
			return err
		}
		return c.awaitListener(ctx, m)
	})
}

// Pause freezes the node's container.
func (c *Cluster) Pause(ctx context.Context, node cluster.NodeName) error {
	return c.with(node, func(m *member) error { return toggle(ctx, &m.paused, !m.killed, "pause", m.id) })
}

// Resume thaws it.
func (c *Cluster) Resume(ctx context.Context, node cluster.NodeName) error {
	return c.with(node, func(m *member) error { return toggle(ctx, &m.paused, false, "unpause", m.id) })
}

// Disconnect takes the node's container off the network.
func (c *Cluster) Disconnect(ctx context.Context, node cluster.NodeName) error {
	return c.with(node, func(m *member) error {
		err := toggle(ctx, &m.disconnected, true, "network", "disconnect", c.network(), m.id)
		if err == nil {
			m.addr.Store(nil)
		}
		return err
	})
}

// Reconnect puts it back under its name, perhaps at another address.
func (c *Cluster) Reconnect(ctx context.Context, node cluster.NodeName) error {
	return c.with(node, func(m *member) error {
		if !m.disconnected {
			return nil
		}
		if err := toggle(ctx, &m.disconnected, false, "network", "connect", "--alias", string(node), c.network(), m.id); err != nil {
			return err
		}
		return c.awaitListener(ctx, m)
	})
}

// Wipe gives the node a new container, on the network, with a new data volume.
func (c *Cluster) Wipe(ctx context.Context, node cluster.NodeName) error {
	return c.with(node, func(m *member) (err error) {
		if err := m.kill(ctx); err != nil {
			return err
		}
		ctx := context.WithoutCancel(ctx) // a node without a container could not be started
		if m.earlierLogs, err = m.logs(ctx); err != nil {
			return err
		}
		for _, args := range [][]string{{"rm", m.id}, {"volume", "rm", fmt.Sprint(c.project, "_", node, "-data")}} {
			if _, err := docker(ctx, args...); err != nil {
				return err
			}
		}
		if err := c.composeUp(ctx, "--no-deps", string(node)); err != nil {
			return err
		}
		return c.adopt(ctx, m)
	})
}

func (m *member) logs(ctx context.Context) ([]byte, error) {
	logs, err := exec.CommandContext(ctx, "docker", "logs", m.id).CombinedOutput()
	if err != nil {
		return m.earlierLogs, fmt.Errorf("read the log of %s: %w", m.name, err)
	}
	return append(m.earlierLogs, logs...), nil
}

// SaveLogs writes each node's log into dir.
func (c *Cluster) SaveLogs(ctx context.Context, dir string) error {
	for _, node := range c.Nodes() {
		if err := c.with(node, func(m *member) error {
			logs, err := m.logs(ctx)
			if err != nil {
				return err
			}
			return os.WriteFile(filepath.Join(dir, string(node)+".log"), logs, 0o600)
		}); err != nil {
			return err
		}
	}
	return nil
}
