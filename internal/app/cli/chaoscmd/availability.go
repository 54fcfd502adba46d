package chaoscmd

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/report"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/flagvalue"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/simulate"
)

func availabilityCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "availability",
		Short: "Fail nodes in every pattern, and hold each operation to the prediction",
		Long: `Fail nodes in every pattern, and hold each operation to the prediction.

In each pattern it really reads, writes and repairs, and compares every outcome
with the model's yes or no for that object. Weighing the patterns gives the
availability for any p. With --zones, whole zones fail too, as --zone-p says.
Above ten nodes it samples the patterns, and gives confidence intervals. Any
mismatch exits 7.

With --on model it also lets years pass, with failures that come together and
with slow repair.`,
		Example: `  strew chaos availability --report availability.html
  strew chaos availability --nodes 5 --scheme share
  strew chaos availability --on memory --nodes 9 --zones 3 --compare
  strew chaos availability --on model --nodes 1000 --together 5%`,
		Args: cobra.NoArgs,
	}
	var o simulate.AvailabilityOptions
	shared, fs := addSharedFlags(cmd), cmd.Flags()
	fs.BoolVar(&o.Compare, "compare", false, "measure the runner-up plans too")
	fs.BoolVar(&o.Brief, "brief", false, "leave out the trials of each paper on its own, and the years")
	fs.IntVar(&o.Patterns, "patterns", 0, "most patterns to try (default all, up to 10 nodes)")
	fs.IntVar(&o.Objects, "objects", 0, "objects to read in each pattern (default 16, with zones up to 64)")
	fs.Float64Var(&o.Years.Count, "years", 0, "on a model, the `number` of years that pass (default up to 1000)")
	fs.Float64Var(&o.Years.History, "history-years", 0, "on a model, also plan from histories of this `number` of years, and check each against the years after it")
	fs.Var(flagvalue.Duration(&o.Years.Outage, flagvalue.AnyDuration), "outage", "on a model, the mean length of a node's outage (default 1h)")
	fs.Var((*flagvalue.Share)(&o.Years.Together), "together", "on a model, the share of downtime that takes a whole zone, or a third of the nodes (default 0.1)")
	fs.Var((*flagvalue.Share)(&o.Years.DiskFailure), "disk-failure-rate", "on a model, the share of disks that fail within a year (default 0.02)")
	fs.Var(flagvalue.Duration(&o.Years.RepairTime, flagvalue.AnyDuration), "repair-time", "on a model, the mean time to rebuild a disk; slow repair takes 30 times that (default 24h)")

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		// The options take zero for their default, which is not what a user means by it.
		for _, name := range []string{"patterns", "objects", "years", "history-years", "outage", "together", "disk-failure-rate", "repair-time"} {
			if flag := fs.Lookup(name); flag.Changed && flag.Value.String() == flag.DefValue {
				return errkind.Invalid.Errorf("--%s cannot be 0; give more, or leave it out", name)
			}
		}
		if o.Cluster, err = shared.cluster(); err != nil {
			return err
		}
		result, err := runAvailability(cmd.Context(), o, cmd.ErrOrStderr())
		if err != nil {
			return err
		}
		page := report.Availability(result)
		if show.WantsJSON(cmd) {
			err = show.JSON(cmd.OutOrStdout(), result)
		} else {
			err = page.WriteText(cmd.OutOrStdout())
		}
		return errors.Join(mismatchError(result), err, shared.saveReport(page.WriteHTML))
	}
	return cmd
}

func runAvailability(ctx context.Context, o simulate.AvailabilityOptions, stderr io.Writer) (*simulate.AvailabilityResult, error) {
	progress := show.StartProgress(stderr, "Starting the cluster and storing objects")
	defer progress.Stop()
	o.Progress = func(done, all int) {
		if done == 1 {
			progress.Caption("Failing nodes")
			progress.Total.Store(int64(all))
		}
		progress.Done.Store(int64(done))
	}
	return simulate.RunAvailability(ctx, o)
}

func mismatchError(r *simulate.AvailabilityResult) error {
	if r.Mismatches == 0 {
		return nil
	}
	return errkind.CheckFailed.Errorf("the cluster and the prediction disagree %s; the result lists the first", show.Count(r.Mismatches, "time"))
}

// ShortAvailability runs the experiment in a few seconds, on five processes of its
// own, and prints its table. A mismatch is an error of kind errkind.CheckFailed.
func ShortAvailability(ctx context.Context, stdout, stderr io.Writer) error {
	cluster := simulate.Cluster{On: simulate.Processes, Nodes: 5, Seed: uint64(rand.Uint32())}
	result, err := runAvailability(ctx, simulate.AvailabilityOptions{Cluster: cluster, Brief: true}, stderr)
	if err != nil {
		return err
	}
	return errors.Join(mismatchError(result), report.Availability(result).WriteText(stdout))
}
