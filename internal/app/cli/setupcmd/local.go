package setupcmd

import (
	"context"
	"fmt"
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
)

// localDir is the --dir of the local commands.
type localDir struct{ given string }

func (d *localDir) path() (string, error) {
	if d.given != "" {
		return d.given, nil
	}
	return localcluster.DefaultDir()
}

// with runs a command on the cluster in the directory.
func (d *localDir) with(run func(*cobra.Command, *localcluster.Cluster, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		dir, err := d.path()
		if err != nil {
			return err
		}
		c, err := localcluster.Open(dir)
		if err != nil {
			return err
		}
		defer c.Close()
		return run(cmd, c, args)
	}
}

func localCommand(follow Follower) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "local",
		Short: "Run a cluster of real processes on this machine, and break it",
		Long: `Run a cluster of real node processes on loopback, and break it at will.

The cluster lives in one directory: --dir, else STREW_LOCAL_DIR, else
~/.local/share/strew/local. Other commands use the cluster in the last two
when they are given no --config.`,
		Example: `  strew local up
  strew store photo.jpg
  strew local kill node2 node5
  strew get photo.jpg copy.jpg
  strew local down`,
	}
	d := new(localDir)
	cmd.PersistentFlags().StringVar(&d.given, "dir", "", "the cluster's `directory`")
	cmd.AddCommand(
		upCommand(d),
		&cobra.Command{
			Use: "ls", Short: "List the nodes and their states", Example: "  strew local ls --json", Args: takes(0, 0, "no arguments"),
			RunE: d.with(func(cmd *cobra.Command, c *localcluster.Cluster, _ []string) error {
				return report(cmd, c, func(w io.Writer, l listing) error { return l.write(w) })
			}),
		},
		addCommand(d, follow),
		downCommand(d),
		onNodes(d, "kill", "Kill nodes with SIGKILL", "Killed", (*localcluster.Cluster).Kill),
		onNodes(d, "start", "Start nodes again, and return when they listen", "Started", (*localcluster.Cluster).Start),
		onNodes(d, "pause", "Freeze nodes with SIGSTOP, their connections open", "Paused", (*localcluster.Cluster).Pause),
		onNodes(d, "resume", "Let paused nodes go on", "Resumed", (*localcluster.Cluster).Resume),
		onNodes(d, "wipe", "Kill nodes, delete their data, and start them again", "Wiped and started", (*localcluster.Cluster).Wipe),
	)
	return cmd
}

func downCommand(d *localDir) *cobra.Command {
	var destroy bool
	cmd := &cobra.Command{
		Use: "down", Short: "Stop the nodes, and keep their data", Args: takes(0, 0, "no arguments"),
		Example: "  strew local down\n  strew local down --destroy",
		RunE: d.with(func(cmd *cobra.Command, c *localcluster.Cluster, _ []string) error {
			if !destroy {
				if err := c.Down(cmd.Context()); err != nil {
					return err
				}
				return reportSentence(cmd, c, "Stopped the nodes. Their data is in "+show.Word(c.Dir())+".")
			}
			if err := c.Destroy(); err != nil {
				return err
			}
			if show.WantsJSON(cmd) {
				return show.JSON(cmd.OutOrStdout(), listing{Nodes: []localcluster.Node{}})
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Deleted the cluster in %s.\n", show.Word(c.Dir()))
			return nil
		}),
	}
	cmd.Flags().BoolVar(&destroy, "destroy", false, "delete the cluster too, with all its objects")
	return cmd
}

func onNodes(d *localDir, verb, short, done string, act func(*localcluster.Cluster, context.Context, ...cluster.NodeName) error) *cobra.Command {
	return &cobra.Command{
		Use: verb + " NODE...", Short: short, Args: takes(1, -1, "the names of nodes, such as node1"),
		Example: "  strew local " + verb + " node2 node5",
		RunE: d.with(func(cmd *cobra.Command, c *localcluster.Cluster, args []string) error {
			names := nodeNames(args)
			if err := act(c, cmd.Context(), names...); err != nil {
				return err
			}
			return reportSentence(cmd, c, done+" "+peers.List(names)+".")
		}),
	}
}

// A listing is the JSON document of every local command.
type listing struct {
	Config string              `json:"config"`
	Nodes  []localcluster.Node `json:"nodes"`
}

func report(cmd *cobra.Command, c *localcluster.Cluster, inWords func(io.Writer, listing) error) error {
	nodes, err := c.List()
	if err != nil {
		return err
	}
	l := listing{c.ConfigFile(), nodes}
	if show.WantsJSON(cmd) {
		return show.JSON(cmd.OutOrStdout(), l)
	}
	return inWords(cmd.OutOrStdout(), l)
}

func reportSentence(cmd *cobra.Command, c *localcluster.Cluster, sentence string) error {
	return report(cmd, c, func(w io.Writer, _ listing) error {
		_, err := fmt.Fprintln(w, sentence)
		return err
	})
}

func (l listing) write(w io.Writer) error {
	table := show.Table(w)
	row := func(name, zone, state, pid, addr, monitor, dir string) {
		if l.Nodes[0].Monitor != "" {
			addr += "\t" + monitor
		}
		if l.Nodes[0].Zone != "" {
			name += "\t" + zone
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", name, state, pid, addr, dir)
	}
	row("NODE", "ZONE", "STATE", "PID", "ADDRESS", "MONITOR", "DATA")
	for _, n := range l.Nodes {
		pid := "-"
		if n.PID != 0 {
			pid = strconv.Itoa(n.PID)
		}
		row(string(n.Name), show.Text(string(n.Zone)), string(n.State), pid, show.Text(n.Addr), n.Monitor, show.Text(n.DataDir))
	}
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "\nConfig: %s\n", show.Text(l.Config))
	return err
}
