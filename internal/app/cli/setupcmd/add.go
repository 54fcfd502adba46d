package setupcmd

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/rpc/peers"
)

// A Follower shows the change of the map that is under way, until it has ended.
type Follower func(*cobra.Command, *peers.Peers) error

func addCommand(d *localDir, follow Follower) *cobra.Command {
	var count int
	cmd := &cobra.Command{
		Use:   "add",
		Short: "Start new nodes and add them to the roster",
		Long: `Start new nodes and add them to the roster. It returns when their share of the
records and seats has moved to them.`,
		Example: "  strew local add --count 2",
		Args:    takes(0, 0, "no arguments, only --count"),
		RunE: d.with(func(cmd *cobra.Command, c *localcluster.Cluster, _ []string) error {
			added, err := c.Add(cmd.Context(), count)
			if err != nil {
				return err
			}
			p, err := c.Connect(cmd.Context())
			if err != nil {
				return err
			}
			defer p.Close()
			if err := follow(cmd, p); err != nil {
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
