package uicmd

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/dashboard"
	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/lab/localcluster"
)

// Command returns strew ui.
func Command(warnings dashboard.Warnings) *cobra.Command {
	var listen string
	cmd := &cobra.Command{
		Use:   "ui",
		Short: "Show the cluster, its objects and the planner in a browser",
		Long: `Serve a dashboard on loopback until Ctrl-C, and print its address. The address
holds a token that is new each time: whoever has it sees what the config may see.

On a local cluster the page can also kill, pause and wipe nodes.`,
		Example: `  strew ui
  strew ui --config admin.json --listen 127.0.0.1:8080`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return errkind.Invalid.Errorf("strew ui takes no argument %q; give an address with --listen", args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			return serve(cmd, listen, dashboard.Options{Warnings: warnings})
		},
	}
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:8400", "the loopback `address` to serve on; port 0 takes a free one")
	return cmd
}

func serve(cmd *cobra.Command, listen string, o dashboard.Options) error {
	listener, err := dashboard.Listen(listen)
	if err != nil {
		return err
	}
	defer listener.Close() //nolint:errcheck // Serve has closed it, if it got that far
	if o.Peers, err = session.Peers(cmd); err != nil {
		return err
	}
	defer o.Peers.Close()
	if o.Local, err = localCluster(cmd); err != nil {
		return err
	} else if o.Local != nil {
		defer o.Local.Close()
	}

	d := dashboard.New(listener, o)
	if show.WantsJSON(cmd) {
		err = show.JSON(cmd.OutOrStdout(), struct {
			URL   string `json:"url"`
			Local bool   `json:"local"`
		}{d.URL(), o.Local != nil})
	} else {
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "The dashboard serves until Ctrl-C. Open this, and keep it to yourself:\n\n  %s\n\n", d.URL())
	}
	if err != nil {
		return err
	}
	return d.Serve(cmd.Context())
}

// localCluster returns nil unless the config is a local cluster's own. Another
// config in that directory may be of lesser rights, or of another cluster.
func localCluster(cmd *cobra.Command) (*localcluster.Cluster, error) {
	path, err := session.ConfigPath(cmd)
	if err != nil {
		return nil, err
	}
	c, err := localcluster.Open(filepath.Dir(path))
	if errors.Is(err, localcluster.ErrNone) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	given, givenErr := os.Stat(path)
	own, ownErr := os.Stat(c.ConfigFile())
	if givenErr != nil || ownErr != nil || !os.SameFile(given, own) {
		c.Close()
		return nil, nil
	}
	return c, nil
}
