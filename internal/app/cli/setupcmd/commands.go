package setupcmd

import (
	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/localcluster"
)

// Commands returns the top-level commands, and the hidden one that runs a node.
func Commands(follow Follower) []*cobra.Command {
	return []*cobra.Command{demoCommand(), localCommand(follow), {
		Use: localcluster.NodeCommand, Hidden: true, DisableFlagParsing: true,
		RunE: func(_ *cobra.Command, args []string) error { return localcluster.RunNode(args) },
	}}
}

// takes checks the number of arguments, and describes them as what in its error. A
// negative maxArgs is no bound.
func takes(minArgs, maxArgs int, what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < minArgs || maxArgs >= 0 && len(args) > maxArgs {
			return errkind.Invalid.Errorf("%s takes %s; see %[1]s --help", cmd.CommandPath(), what)
		}
		return nil
	}
}
