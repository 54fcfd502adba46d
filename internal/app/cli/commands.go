package cli

import (
	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/accesscmd"
	"github.com/strew/strew/internal/app/cli/benchcmd"
	"github.com/strew/strew/internal/app/cli/chaoscmd"
	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/app/cli/recovercmd"
	"github.com/strew/strew/internal/app/cli/setupcmd"
	"github.com/strew/strew/internal/app/cli/uicmd"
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
	add(healthGroup, statusCommand(), checkCommand(), repairCommand(), reshareCommand(), uicmd.Command(warnings))
	add(healthGroup, recovercmd.Command())
	add(clustersGroup, plancmd.Command(configuredPlan), clusterCommand(), accesscmd.Credential())
	add(clustersGroup, setupcmd.Commands(awaitChange)...)
	add(experimentsGroup, chaoscmd.Command(), benchcmd.Command())
}
