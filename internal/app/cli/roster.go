package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/setupcmd"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/peers"
)

// A rosterCommand is add, remove or replace.
type rosterCommand struct {
	destroyed bool
	authority string
	prepare   bool
}

const newNodeHelp = `

A new node is ` + setupcmd.NodeSyntax + `.
` + setupcmd.ZoneHelp + `
A node's file is written beside the authority's, unless it is there already. The
command says how to start the node with it, and waits until the node answers.`

func (o *rosterCommand) addFlags(cmd *cobra.Command, adds, removes bool) *cobra.Command {
	if adds {
		cmd.Flags().StringVar(&o.authority, "authority", "", "the `file` that issues certificates (default authority.json beside the config)")
		cmd.Flags().BoolVar(&o.prepare, "prepare", false, "only write the new nodes' files; run the command again once they are started")
	}
	if removes {
		cmd.Flags().BoolVar(&o.destroyed, "destroyed", false, "declare that what is removed is gone for good, so that no quorum waits for it")
	}
	return cmd
}

func addCommand() *cobra.Command {
	var o rosterCommand
	return o.addFlags(&cobra.Command{
		Use:     "add NAME=HOST:PORT...",
		Short:   "Add nodes, and move their share of the data to them",
		Long:    "Add nodes, and return when their share of the records and seats has moved to them." + newNodeHelp,
		Example: "  strew cluster add d=host-d:7400,zone=east,capacity=4TB",
		Args:    takes(1, many),
		RunE:    func(cmd *cobra.Command, args []string) error { return o.run(cmd, args, nil) },
	}, true, false)
}

func removeCommand() *cobra.Command {
	var o rosterCommand
	return o.addFlags(&cobra.Command{
		Use:   "remove NODE...",
		Short: "Move everything off nodes, and take them off the roster",
		Long: `Remove nodes, alive or dead, and return when they hold nothing that is needed.

If so many are dead that records lack their quorums, the change waits for them.
With --destroyed it goes on without them, and lists what that may have cost. Use it
only for nodes that will never run with their data again.`,
		Example: `  strew cluster remove a
  strew cluster remove b c --destroyed`,
		Args: takes(1, many),
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, nil, args) },
	}, false, true)
}

func replaceCommand() *cobra.Command {
	var o rosterCommand
	return o.addFlags(&cobra.Command{
		Use:   "replace NODE NAME=HOST:PORT",
		Short: "Remove a node and add another, in one change",
		Long: `Remove a node and add another in one change, so that the roster is never too small
for a plan. A node that has only lost its disk needs no command: start it again.` + newNodeHelp,
		Example: "  strew cluster replace a d=host-d:7400,zone=east",
		Args:    takes(2, 2),
		RunE:    func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[1:], args[:1]) },
	}, true, true)
}

func (o *rosterCommand) run(cmd *cobra.Command, add, remove []string) error {
	added, err := setupcmd.ParseNodes(add)
	if err != nil {
		return err
	}
	change := admin.RosterChange{Remove: nodeNames(slices.Compact(slices.Sorted(slices.Values(remove)))), Destroyed: o.destroyed}
	return withPeers(cmd, func(p *peers.Peers) error {
		p.Refresh(cmd.Context(), p.Map())
		added = setupcmd.InferZones(cmd.ErrOrStderr(), added, p.Map().Nodes, change.Remove)
		change.Add = added
		if err := change.Check(cmd.Context(), p); err != nil {
			return err
		}
		d := newChangeDocument()
		if d.Added, err = writeNodeFiles(cmd, p, o.authority, added); err != nil {
			return err
		}
		if o.prepare {
			return result(cmd, map[string][]newNode{"added": d.Added}, "%sThen run this command again without --prepare.", howToStart(d.Added, p.Map().Nodes))
		}
		d.Removed, d.destroys = change.Remove, o.destroyed
		if err := d.begin(cmd, p, change); err != nil {
			return err
		}
		if err := d.follow(cmd, p); err != nil {
			return err
		}
		var done []string
		if len(added) > 0 {
			done = append(done, "added "+peers.List(d.addedNames()))
		}
		if len(remove) > 0 {
			done = append(done, "removed "+peers.List(d.Removed)+show.When(!o.destroyed, ", which can be stopped now"))
		}
		return d.report(cmd, p, strings.Join(done, ", and "))
	})
}

// A changeDocument is the outcome of any command that changes the roster.
type changeDocument struct {
	Epoch   cluster.Epoch      `json:"epoch"`
	Nodes   []cluster.NodeName `json:"nodes"`
	Added   []newNode          `json:"added"`
	Removed []cluster.NodeName `json:"removed"`
	Redealt []objectRef        `json:"redealt"` // always empty, as the nodes reshare by themselves
	Damaged []objectRef        `json:"damaged"`
	Losses  []lossDocument     `json:"losses"`
	// Of recover only.
	Replanned []bucketDocument `json:"replanned,omitempty"`
	DryRun    bool             `json:"dry_run,omitempty"`

	destroys bool // the change goes on without some nodes' data
}

func newChangeDocument() *changeDocument {
	return &changeDocument{Added: []newNode{}, Removed: []cluster.NodeName{}, Redealt: []objectRef{}, Damaged: []objectRef{}, Losses: []lossDocument{}}
}

func (d *changeDocument) addedNames() (names []cluster.NodeName) {
	for _, n := range d.Added {
		names = append(names, n.Name)
	}
	return names
}

func (d *changeDocument) begin(cmd *cobra.Command, p *peers.Peers, change admin.RosterChange) error {
	caption := "changing the map"
	if len(d.Added) > 0 {
		caption = "waiting for " + peers.List(d.addedNames())
		fmt.Fprintf(cmd.ErrOrStderr(), "%sNothing changes until then.\n", howToStart(d.Added, p.Map().Nodes))
	}
	progress := show.StartProgress(cmd.ErrOrStderr(), caption)
	losses, err := change.Begin(cmd.Context(), p)
	progress.Stop()
	if err == nil {
		d.noteLosses(cmd, losses)
	}
	return err
}

// follow waits for the change to end. It updates the list of nodes in the config both
// before and after, so that an interruption leaves it current.
func (d *changeDocument) follow(cmd *cobra.Command, p *peers.Peers) error {
	_ = updateSeeds(cmd, p.Map()) // the second try reports it
	err := awaitChange(cmd, p)
	if err := updateSeeds(cmd, p.Map()); err != nil {
		show.Warn(cmd.ErrOrStderr(), "the config keeps its old list of nodes, and works while one of those does: %v", err)
	}
	if err == nil && d.destroys {
		if d.Damaged, err = findLost(cmd, p); err != nil {
			return fmt.Errorf("the change has ended, but it takes strew check to tell whether objects were lost: %w", err)
		}
	}
	return err
}

func (d *changeDocument) report(cmd *cobra.Command, p *peers.Peers, done string) error {
	m := p.Map()
	d.Epoch, d.Nodes = m.Epoch, m.Names()
	err := result(cmd, d, "%s; the cluster has %s", done, show.Count(len(d.Nodes), "node"))
	for _, node := range d.Removed {
		fmt.Fprintf(cmd.ErrOrStderr(), "The certificate of %s is still valid. Revoke it: strew credential revoke %[1]s\n", node)
	}
	if len(d.Damaged) > 0 {
		return errkind.Damaged.Errorf("the change has ended, but has left %s damaged beyond repair; see strew check", show.Count(len(d.Damaged), "object"))
	}
	if s, statusErr := admin.Nodes(cmd.Context(), p); statusErr == nil && !show.WantsJSON(cmd) {
		for _, b := range s.Map.Buckets {
			if a := advise(s.Map, b, s.Advise(b)); a != nil {
				a.write(cmd.OutOrStdout())
			}
		}
	}
	return err
}
