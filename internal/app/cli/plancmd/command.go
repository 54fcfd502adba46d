package plancmd

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/chart"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/flagvalue"
	"github.com/strew/strew/internal/base/program"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
)

// planOptions are the flags of `plan` itself.
type planOptions struct {
	configured  Configured
	flags       *Flags
	nodes       count
	zones       count
	cost        cost
	minP        probability
	measured    bool
	inventory   string
	history     historyOptions
	failureRate probability
	zoneLoss    flagvalue.Share
	repairTime  time.Duration
	plot        plotPath
}

// Command returns `plan` and its subcommands. Without --nodes, --inventory or
// --cost, it asks configured about the cluster.
func Command(configured Configured) *cobra.Command {
	o := &planOptions{configured: configured, failureRate: 0.02, zoneLoss: plan.DefaultZoneLossRate, repairTime: 24 * time.Hour}
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Work out what redundancy to use, what it costs and how often it is down",
		Long: `Work out what redundancy to use, what it costs and how often it is down.

With --nodes, --inventory or --cost no cluster is needed. Otherwise it shows the
configured bucket's plan, or with plan flags the plan that they would give it.
What is not pinned is optimized. A target out of reach exits 7.`,
		Example: `  strew plan --nodes 7
  strew plan --nodes 12 --p 99.5% --target 99.999% --plot plan.svg
  strew plan --nodes 9 --zones 3 --zone-p 99.5%
  strew plan --target 99.99% --cost odds:1
  strew plan --inventory nodes.csv --zone-p 99.9%
  strew plan --history outages.csv --target 99.99%
  strew plan --measured`,
		Args: program.NoArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return o.run(cmd) },
	}
	fs := cmd.Flags()
	fs.SortFlags = false
	fs.Var(&o.nodes, "nodes", "number of nodes, up to 1000000; with --cost, the most to buy, up to 255")
	fs.Var(&o.zones, "zones", "with --nodes, deal them in turn to this many zones: hosts or sites that fail as a whole")
	o.flags = AddFlags(fs)
	fs.BoolVar(&o.measured, "measured", false, "plan the configured bucket with the availability that its nodes have shown")
	fs.Var(&o.cost, "cost", "find the cheapest nodes that reach --target; the "+costUsage)
	fs.Var(&o.minP, "min-p", "with --cost, the availability of the poorest node on sale (default 0.5)")
	fs.StringVar(&o.inventory, "inventory", "", "plan for the nodes in a CSV `file` with the columns name, availability and, if any, zone")
	o.history.addFlags(fs)
	fs.Var(&o.failureRate, "disk-failure-rate", "probability that a disk fails within a year")
	fs.Var(&o.zoneLoss, "zone-loss-rate", "`probability` that a zone is lost for good within a year, with all its disks")
	fs.Var(flagvalue.Duration(&o.repairTime, repairTimes), "repair-time", "mean time from a disk's failure until its contents are rebuilt")
	fs.Lookup("repair-time").DefValue = "24h" // for the help, in place of 24h0m0s
	fs.Var(&o.plot, "plot", "draw the plans' availability, or with --cost their cost, in an .svg or .png file")
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return errkind.Invalid.Wrap(err) })
	cmd.AddCommand(dispersalCommand(), repairCommand(), quorumCommand())
	return cmd
}

func (o *planOptions) run(cmd *cobra.Command) error {
	if err := checkFlags(cmd,
		excludes("inventory", "the file gives the nodes", "nodes", "zones", "p", "cost"),
		excludes("cost", "it finds p by itself", "p"),
		excludes("cost", "it prices nodes that fail independently", "zones", "zone-p", "zone-loss-rate"),
		excludes("measured", "it is about the configured cluster", "nodes", "zones", "inventory", "cost"),
		needs("cost", "target"), needs("min-p", "cost"), needs("zones", "nodes"),
		needsZones("zone-p"), needsZones("zone-loss-rate"), historyRule,
	); err != nil {
		return err
	}
	if cmd.Flags().Changed("history") {
		return o.runHistory(cmd)
	}
	goal, err := o.flags.Goal()
	if err != nil {
		return err
	}
	var r *planReport
	switch {
	case o.cost.function != nil:
		r, err = o.cheapest(goal)
	case cmd.Flags().Changed("inventory"):
		r, err = o.forInventory(goal, cmd.Flags().Changed("zone-loss-rate"))
	case o.nodes != 0:
		r, err = o.forNodes(goal)
	default:
		r, err = o.forCluster(cmd)
	}
	if err != nil {
		return reportFailure(cmd, err)
	}
	if r.Zones == nil && cmd.Flags().Changed("zone-loss-rate") {
		r.Warnings = append(r.Warnings, "--zone-loss-rate has no effect, as no node names a zone")
	}
	return present(cmd, r, o.plot, r.Warnings)
}

// A report is a JSON document that can also be written for people, and drawn.
type report interface {
	write(w io.Writer) error
	chart() chart.Chart
}

func present(cmd *cobra.Command, r report, plot plotPath, warnings []string) (err error) {
	if plot != "" {
		if err := r.chart().Save(string(plot)); err != nil {
			return err
		}
	}
	if show.WantsJSON(cmd) {
		err = show.JSON(cmd.OutOrStdout(), r)
	} else {
		err = r.write(cmd.OutOrStdout())
	}
	for _, warning := range warnings {
		fmt.Fprintf(cmd.ErrOrStderr(), "warning: %s\n", warning)
	}
	return err
}
