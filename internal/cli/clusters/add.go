package clusters

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/admin"
	"github.com/strew/strew/internal/cli/show"
	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/heal"
	"github.com/strew/strew/internal/local"
	"github.com/strew/strew/internal/peers"
)

func addCommand(d *localDir) *cobra.Command {
	var count int
	cmd := &cobra.Command{
		Use:   "add",
		Short: "Start new nodes and add them to the roster",
		Long: `Start new nodes and add them to the roster. It returns when their share of the
records and seats has moved to them.`,
		Args: takes(0, 0, "no arguments, only --count"),
		RunE: d.with(func(cmd *cobra.Command, c *local.Cluster, _ []string) error {
			added, err := c.Add(cmd.Context(), count)
			if err != nil {
				return err
			}
			if err := followMoves(cmd, c); err != nil {
				return err
			}
			return report(cmd, c, func(w io.Writer, l listing) error {
				fmt.Fprintf(w, "Added %s. See strew status for whether a better plan fits now.\n\n", peers.List(added))
				return l.write(w)
			})
		}),
	}
	cmd.Flags().IntVar(&count, "count", 1, "how many nodes")
	return cmd
}

func followMoves(cmd *cobra.Command, c *local.Cluster) error {
	p, err := c.Connect(cmd.Context())
	if err != nil {
		return err
	}
	defer p.Close()
	line := show.StartProgress(cmd.ErrOrStderr(), "moving records")
	defer line.Stop()
	return admin.AwaitChange(cmd.Context(), p, admin.Watcher{
		Progress: func(at admin.ChangeProgress) {
			line.Caption("moving " + string(at.Stage))
			line.Done.Store(int64(at.Done))
			line.Total.Store(int64(at.Total))
		},
		Redealt: func(_ cluster.BucketName, o heal.Outcome) {
			if o.Err != nil {
				show.Warn(line, "%q could not be dealt afresh: %v", o.Name, o.Err)
			} else {
				show.Warn(line, "%q was dealt afresh, so that no node gets a second seat of it", o.Name)
			}
		},
	})
}
