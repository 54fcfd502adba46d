// Package planner is the command line of the planning packages: `strew plan`
// with its subcommands, and the plan flags that other commands share.
package planner

import (
	"github.com/spf13/cobra"

	"github.com/strew/strew/plan"
)

// Configured returns the roster's size, and the goal and plan of the bucket that
// the command line names, from the configured cluster.
type Configured func(cmd *cobra.Command) (nodes int, goal plan.Goal, current plan.Plan, err error)

// Command returns `plan` and its subcommands.
func Command(configured Configured) *cobra.Command {
	var nodes count
	cmd := &cobra.Command{Use: "plan", Short: "Work out the redundancy to use", Args: cobra.NoArgs}
	cmd.Flags().Var(&nodes, "nodes", "number of nodes")
	flags := AddFlags(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		v, goal, pl := int(nodes), plan.Goal{}, plan.Plan{}
		if v == 0 {
			if v, goal, pl, err = configured(cmd); err != nil {
				return err
			}
		}
		if nodes != 0 || flags.Changed() {
			if goal, err = flags.Over(goal); err != nil {
				return err
			}
			if pl, err = Choose(v, goal); err != nil {
				return err
			}
		}
		Explain(cmd.OutOrStdout(), pl, v, goal)
		return nil
	}
	return cmd
}
