package cli

import (
	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/cli/access"
	"github.com/strew/strew/internal/cli/benchcmd"
	"github.com/strew/strew/internal/cli/chaos"
	"github.com/strew/strew/internal/cli/clusters"
	"github.com/strew/strew/internal/cli/dashboard"
	"github.com/strew/strew/internal/cli/planner"
	"github.com/strew/strew/internal/cli/recovery"
	"github.com/strew/strew/internal/peers"
)

// The headings under which help lists the commands.
var (
	objectsGroup     = &cobra.Group{ID: "objects", Title: "Objects:"}
	healthGroup      = &cobra.Group{ID: "health", Title: "Health:"}
	clustersGroup    = &cobra.Group{ID: "clusters", Title: "Plans and clusters:"}
	experimentsGroup = &cobra.Group{ID: "experiments", Title: "Experiments:"}
)

// addCommands is the one list of top-level commands, in the order of the help.
func addCommands(root *cobra.Command) {
	add := func(group *cobra.Group, commands ...*cobra.Command) {
		if !root.ContainsGroup(group.ID) {
			root.AddGroup(group)
		}
		for _, cmd := range commands {
			cmd.GroupID = group.ID
			root.AddCommand(cmd)
		}
	}
	add(objectsGroup, storeCommand(), getCommand(), lsCommand(), statCommand(), rmCommand(), bucketCommand())
	add(healthGroup, statusCommand(), checkCommand(), repairCommand(), dashboard.Command(warnings))
	add(healthGroup, recovery.Command())
	add(clustersGroup, planner.Command(configuredPlan), clusterCommand(), access.Credential())
	add(clustersGroup, clusters.Commands(func(cmd *cobra.Command, p *peers.Peers) error {
		_, err := awaitChange(cmd, p) // it has told of those objects already
		return err
	})...)
	add(experimentsGroup, chaos.Command(), benchcmd.Command())
}
