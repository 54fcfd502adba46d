package cli

import (
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/accesscmd"
	"github.com/strew/strew/internal/app/cli/setupcmd"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/flagvalue"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/peers"
)

func clusterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cluster",
		Short: "Set up, grow, shrink and recover a cluster on real hosts",
		Long: `Set up, grow, shrink and recover a cluster on real hosts. Clients read and write
throughout a change, and one change is under way at a time.`,
		Example: `  strew cluster init a=host-a:7400 b=host-b:7400 c=host-c:7400
  strew cluster add d=host-d:7400`,
	}
	cmd.AddCommand(setupcmd.Init(), addCommand(), removeCommand(), replaceCommand(), readdressCommand(), waitCommand(), canStopCommand(), accesscmd.Renew(), recoverMapCommand())
	return cmd
}

func waitCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "wait",
		Short: "Follow the change under way until it has ended",
		Long: `Follow the change under way until it has ended, as the command that began it
would have. Where a move takes a new dealing, which no node can make, this makes it.`,
		Example: "  strew cluster wait",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withPeers(cmd, func(p *peers.Peers) error {
				if err := admin.RequireAdmin(p); err != nil {
					return err
				}
				d := newChangeDocument()
				d.destroys = slices.ContainsFunc(p.Map().Nodes, func(n cluster.Node) bool { return n.Role == cluster.Destroyed })
				if err := d.follow(cmd, p); err != nil {
					return err
				}
				return d.report(cmd, p, "no change is under way")
			})
		},
	}
}

func canStopCommand() *cobra.Command {
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:   "can-stop NODE...",
		Short: "Tell whether nodes can be stopped now with everything still available",
		Long: `Tell whether these nodes can be stopped now, together, with every object still
readable, every name writable and the map able to change. If not, it says why and
exits 7. In a rolling restart, ask before each node.`,
		Example: "  strew cluster can-stop node3 --wait 10m && ssh node3 systemctl restart strew-node",
		Args:    takes(1, many),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withPeers(cmd, func(p *peers.Peers) error { return canStop(cmd, p, args, time.Now().Add(timeout)) })
		},
	}
	cmd.Flags().Var(flagvalue.Duration(&timeout, flagvalue.AnyDuration), "wait", "keep asking for this long, like 10m, until the answer is yes")
	return cmd
}

func canStop(cmd *cobra.Command, p *peers.Peers, args []string, deadline time.Time) error {
	nodes := nodeNames(slices.Compact(slices.Sorted(slices.Values(args))))
	progress := show.StartProgress(cmd.ErrOrStderr(), "asking")
	reasons, err := admin.CanStop(cmd.Context(), p, nodes)
	for err == nil && len(reasons) > 0 && time.Now().Before(deadline) {
		progress.Caption("waiting until it is safe")
		if err = wait.Sleep(cmd.Context(), time.Second); err == nil {
			reasons, err = admin.CanStop(cmd.Context(), p, nodes)
		}
	}
	progress.Stop()
	if err != nil {
		return err
	}
	document := struct {
		CanStop bool     `json:"can_stop"`
		Reasons []string `json:"reasons"`
	}{len(reasons) == 0, orEmpty(reasons)}
	if document.CanStop {
		return result(cmd, document, "%s can be stopped now", peers.List(nodes))
	}
	words := fmt.Sprintf("without %s:", peers.List(nodes))
	for _, reason := range reasons {
		words += "\n  " + show.Line(reason)
	}
	_ = result(cmd, document, "%s", words) // the exit code says it too
	return errkind.CheckFailed.Errorf("%s cannot be stopped now; see strew status", peers.List(nodes))
}
