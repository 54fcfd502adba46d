package cli

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
)

func recoverMapCommand() *cobra.Command {
	var destroyed, dryRun bool
	cmd := &cobra.Command{
		Use:   "recover [--destroyed NODE...]",
		Short: "Go on after more disks are gone for good than the map or a bucket survives",
		Long: `Force a new map on the nodes that are left, when a majority of the map's voters is
gone for good, or nodes with empty directories wait for disks that will not return.
Every node must either answer or be named as destroyed, and must then never run with
its data again.

It lists the names that may have gone back to an earlier state and those that are
lost. A bucket whose plan takes more nodes than are left gets a smaller one. This
cannot be undone, so try --dry-run first.`,
		Example: `  strew cluster recover --destroyed a b --dry-run
  strew cluster recover --destroyed a b`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if destroyed != (len(args) > 0) {
				return errkind.Invalid.Errorf("name the nodes that are gone for good after --destroyed, or give neither")
			}
			return withPeers(cmd, func(p *peers.Peers) error { return recoverMap(cmd, p, nodeNames(args), dryRun) })
		},
	}
	cmd.Flags().BoolVar(&destroyed, "destroyed", false, "declare that the nodes named are gone for good")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "say what would be lost, and change nothing")
	return cmd
}

func recoverMap(cmd *cobra.Command, p *peers.Peers, destroyed []cluster.NodeName, dryRun bool) error {
	r, err := admin.Recover(cmd.Context(), p, destroyed, dryRun)
	if err != nil {
		return err
	}
	d := newChangeDocument()
	d.Removed, d.DryRun, d.destroys = destroyed, dryRun, true
	d.noteLosses(cmd, r.Losses)
	left := slices.DeleteFunc(p.Map().Active(), func(n cluster.Node) bool { return slices.Contains(destroyed, n.Name) })
	for _, b := range r.Replanned {
		d.Replanned = append(d.Replanned, describeBucket(cluster.RosterOf(left), b))
		show.Warn(cmd.ErrOrStderr(), "too few nodes are left for the plan of bucket %s, so it takes this one: %s", b.Name, plantext.Brief(b.Plan))
	}
	if len(r.GivenUp) > 0 {
		show.Warn(cmd.ErrOrStderr(), "this gives up the former disks of %s; objects that need their seats are lost, and strew check lists them", peers.List(r.GivenUp))
	}
	cost := show.When(len(r.Losses) == 0, " with no record lost")
	if dryRun {
		d.Epoch, d.Nodes = p.Map().Epoch, p.Map().Names()
		return result(cmd, d, "the map can be recovered%s; nothing has changed", cost)
	}
	if err := d.follow(cmd, p); err != nil {
		return err
	}
	// If one bucket cannot be migrated, the others still are, and the losses are still
	// reported.
	var unmigrated error
	for _, b := range r.Replanned {
		if _, err := migrate(cmd, p, b.Name, heal.MigrationProgress{}); err != nil && unmigrated == nil {
			unmigrated = fmt.Errorf("the map is recovered, but in bucket %s: %w", b.Name, err)
		}
	}
	return cmp.Or(d.report(cmd, p, "recovered the map"+cost), unmigrated)
}

type lossDocument struct {
	Bucket     cluster.BucketName `json:"bucket"`
	Partitions int                `json:"partitions"`
	Emptied    int                `json:"emptied"`
	Doubtful   []format.Name      `json:"doubtful"`
	Lost       []format.Name      `json:"lost"`
}

// noteLosses prints at once even under --json, since the list cannot be made
// again and the command may not get to its end.
func (d *changeDocument) noteLosses(cmd *cobra.Command, losses []admin.Loss) {
	out := cmd.OutOrStdout()
	if show.WantsJSON(cmd) {
		out = cmd.ErrOrStderr()
	}
	for _, l := range losses {
		d.Losses = append(d.Losses, lossDocument{l.Bucket, l.Partitions, l.Emptied, orEmpty(l.Doubtful), orEmpty(l.Lost)})
		show.Warn(cmd.ErrOrStderr(), "bucket %s: %d of its %d partitions have too few replicas left to be sure of their latest writes, and %d have none; a name that left no trace on any node cannot be listed",
			l.Bucket, l.Partitions, cluster.Partitions, l.Emptied)
		for _, name := range l.Doubtful {
			fmt.Fprintf(out, "doubtful %s: it keeps the latest state that is left, which may be an earlier one\n", objectRef{l.Bucket, name})
		}
		for _, name := range l.Lost {
			fmt.Fprintf(out, "lost %s: no replica of its record is left\n", objectRef{l.Bucket, name})
		}
	}
}
