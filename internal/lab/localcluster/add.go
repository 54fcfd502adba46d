package localcluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/config"
)

// Add starts new nodes and puts them into the roster and the config. Records and
// seats then move to them in the background; admin.AwaitChange waits for that. If
// the cluster refuses the change, the new nodes are deleted again.
func (c *Cluster) Add(ctx context.Context, count int) ([]cluster.NodeName, error) {
	p, err := c.Connect(ctx)
	if err != nil {
		return nil, err
	}
	defer p.Close()
	release, err := lockExclusive(ctx, c.dir)
	if err != nil {
		return nil, err
	}
	defer release()
	m, err := c.load()
	if err != nil {
		return nil, err
	}
	p.Refresh(ctx, p.Map())
	if err := c.deleteRefusedNodes(m, p.Map()); err != nil {
		return nil, err
	}
	var change admin.RosterChange
	if change.Add, err = c.newNodes(m, count); err != nil {
		return nil, err
	}
	if err := change.Check(ctx, p); err != nil {
		return nil, err
	}

	names := namesOf(change.Add)
	m.Joining = names
	if err = c.writeNodeFiles(m, change.Add, p.Map().Nodes); err == nil {
		err = c.Start(ctx, names...)
	}
	if err == nil {
		_, err = change.Begin(ctx, p)
	}
	if err != nil && (ctx.Err() != nil || errors.Is(err, errkind.Uncertain)) {
		return nil, err // the map may yet take them, so the next Add decides
	}
	if err = errors.Join(err, c.deleteRefusedNodes(m, p.Map())); err != nil {
		return nil, err
	}
	if err := config.UpdateSeeds(c.ConfigFile(), p.Map()); err != nil {
		return nil, fmt.Errorf("the nodes were added, but the config does not list them (%w); mend that, and run strew local up", err)
	}
	return names, nil
}

// Provision writes the files of new nodes and returns their entries, for a
// caller that starts them and changes the roster itself.
func (c *Cluster) Provision(ctx context.Context, count int) (nodes []cluster.Node, err error) {
	err = c.updateManifest(ctx, func(m *manifest) error {
		if nodes, err = c.newNodes(m, count); err != nil {
			return err
		}
		return c.writeNodeFiles(m, nodes, m.Nodes)
	})
	return nodes, err
}

// writeNodeFiles writes the files of nodes that will ask the roster for the map.
func (c *Cluster) writeNodeFiles(m *manifest, nodes, roster []cluster.Node) error {
	authority, err := config.LoadAuthority(c.AuthorityFile())
	if err != nil {
		return err
	}
	for _, n := range nodes {
		if exists(c.nodeFile(n.Name)) {
			return errkind.Invalid.Errorf("%q is in the way of the new %s; move it elsewhere", c.nodeFile(n.Name), n.Name)
		}
	}
	// The manifest comes first, so that no file is ever left that it does not know.
	m.Nodes = append(m.Nodes, nodes...)
	if err := c.save(m); err != nil {
		return err
	}
	for _, n := range nodes {
		file, err := authority.NewNode(n, roster, time.Now())
		if err == nil {
			err = file.Save(c.nodeFile(n.Name))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// deleteRefusedNodes deletes the nodes of the last Add that the map did not take.
func (c *Cluster) deleteRefusedNodes(m *manifest, current *cluster.Map) error {
	if len(m.Joining) == 0 {
		return nil
	}
	refused := func(n cluster.Node) bool { return slices.Contains(m.Joining, n.Name) && current.Node(n.Name) == nil }
	for _, n := range m.Nodes {
		if !refused(n) {
			continue
		}
		if err := c.kill(context.Background(), n.Name); err != nil {
			return err
		}
		if err := errors.Join(os.RemoveAll(c.DataDir(n.Name)), os.RemoveAll(c.nodeFile(n.Name)), removeMarks(c.nodeFile(n.Name))); err != nil {
			return err
		}
	}
	m.Nodes, m.Joining = slices.DeleteFunc(m.Nodes, refused), nil
	return c.save(m)
}
