package cli

import (
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/setupcmd"
	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/admin/access"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
)

func readdressCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "readdress NAME=HOST:PORT...",
		Short: "Give nodes new addresses, also all of them at once",
		Long: `Give nodes new addresses, also when no address in the map or the config works.
Gossip is on the next port, unless you add ,gossip=HOST:PORT.

First start each node so that it answers at its new address, with --advertise and
--gossip-advertise. The command waits a minute for that. The addresses go into the
map, this config and the nodes' files, so later starts need no flags.`,
		Example: "  strew cluster readdress a=10.0.1.1:7400 b=10.0.1.2:7400 c=10.0.1.3:7400",
		Args:    takes(1, many),
		RunE:    readdress,
	}
}

func readdress(cmd *cobra.Command, args []string) error {
	moved, err := setupcmd.ParseNodes(args)
	if err != nil {
		return err
	}
	var names []cluster.NodeName
	for _, n := range moved {
		if n.Zone != "" || n.Capacity != 0 {
			return errkind.Invalid.Errorf("readdress leaves the zone and the capacity of %s as they are; give only NAME=HOST:PORT[,gossip=HOST:PORT]", n.Name)
		}
		names = append(names, n.Name)
	}
	path, err := session.ConfigPath(cmd)
	if err != nil {
		return err
	}
	c, err := config.LoadClient(path)
	if err != nil {
		return err
	}
	progress := show.StartProgress(cmd.ErrOrStderr(), "waiting for "+peers.List(names))
	p, err := admin.Readdress(cmd.Context(), peers.Defaults(), *c, moved)
	progress.Stop()
	if err != nil {
		return err
	}
	defer p.Close()

	m := p.Map()
	if err := config.UpdateSeeds(path, m); err != nil {
		show.Warn(cmd.ErrOrStderr(), "the config keeps its old addresses, so correct them by hand: %v", err)
	}
	// The nodes' files beside the authority's are updated too. Otherwise one that is
	// copied to its host later would move the node back.
	authority := filepath.Join(filepath.Dir(path), localcluster.AuthorityName+".json")
	for _, name := range m.Names() {
		if err := config.UpdateAddresses(access.NodePath(authority, name), m.Cluster, m.Nodes); err != nil && !errors.Is(err, fs.ErrNotExist) {
			show.Warn(cmd.ErrOrStderr(), "the copy of %s's file keeps its old addresses: %v", name, err)
		}
	}
	return newChangeDocument().report(cmd, p, "readdressed "+peers.List(names))
}
