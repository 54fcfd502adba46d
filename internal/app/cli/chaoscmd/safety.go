package chaoscmd

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/app/report"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/flagvalue"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/simulate"
)

func safetyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "safety",
		Short: "Bring faults on busy clients, and check that nothing is lost or out of order",
		Long: `Bring faults on busy clients, and check that nothing is lost or out of order.

Clients store, get, remove, write conditionally and list while a seeded schedule
brings faults. Lasting damage stays within what the plan survives. Afterwards the
cluster must heal by itself, every acknowledged object must be whole, and the
history must be linearizable. Then a node must find corruption that nobody reads,
and removing every object must free the space. On memory, fewer than τ nodes
must never have been sent enough to rebuild a key. A run that fails or is
undecided exits 7, and keeps its schedule, history and logs.

Each kind of cluster has its own faults:

` + faultsByKind(),
		Example: `  strew chaos safety
  strew chaos safety --on memory --vary --seed 42
  strew chaos safety --duration 10m --faults kill,wipe,replace --report safety.html`,
		Args: cobra.NoArgs,
	}
	o := simulate.SafetyOptions{Duration: time.Minute, Pace: 50 * time.Millisecond, CheckTime: 2 * time.Minute}
	var faults []string
	fs := cmd.Flags()
	fs.Var(flagvalue.Duration(&o.Duration, flagvalue.AnyDuration), "duration", "how long to bring faults")
	fs.StringSliceVar(&faults, "faults", nil, "the faults to bring, like `kill,pause` (default all that the cluster can do and its plan survives)")
	fs.IntVar(&o.Clients, "clients", 16, "number of busy clients; 4 if the history would be too long")
	fs.Var(flagvalue.Duration(&o.Pace, flagvalue.AnyDuration), "pace", "time between the clients' bursts of operations; 200ms if the history would be too long")
	fs.Var(flagvalue.Duration(&o.CheckTime, flagvalue.AnyDuration), "check-time", "how long the checker may take before the run is undecided")
	fs.BoolVar(&o.Vary, "vary", false, "let the seed choose the nodes, zones, scheme and plan")
	shared := addSharedFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if o.Cluster, err = shared.cluster(); err != nil {
			return err
		}
		if err := checkSafetyFlags(fs, o, faults); err != nil {
			return err
		}
		// The defaults of these two depend on the duration.
		if !fs.Changed("clients") {
			o.Clients = 0
		}
		if !fs.Changed("pace") {
			o.Pace = 0
		}
		for _, name := range faults {
			o.Faults = append(o.Faults, simulate.Fault(strings.TrimSpace(name)))
		}
		o.Progress = func(stage string) { fmt.Fprintf(cmd.ErrOrStderr(), "%s.\n", stage) }
		result, err := simulate.RunSafety(cmd.Context(), o)
		if err != nil {
			return err
		}
		if show.WantsJSON(cmd) {
			err = show.JSON(cmd.OutOrStdout(), result)
		} else {
			err = writeSafety(cmd.OutOrStdout(), result)
		}
		return errors.Join(safetyError(result), err, shared.saveReport(report.Safety(result).WriteHTML))
	}
	return cmd
}

func faultsByKind() string {
	var text strings.Builder
	for _, kind := range []simulate.Kind{simulate.Docker, simulate.Processes, simulate.Memory} {
		head := string(kind)
		for line := range slices.Chunk(kind.Faults(), 7) {
			fmt.Fprintf(&text, "  %-10s %s\n", head, strings.Trim(fmt.Sprint(line), "[]"))
			head = ""
		}
	}
	return strings.TrimSuffix(text.String(), "\n")
}

// checkSafetyFlags refuses what the options would take for a default, or ignore.
func checkSafetyFlags(fs *pflag.FlagSet, o simulate.SafetyOptions, faults []string) (err error) {
	switch {
	case o.Duration == 0 || o.Pace == 0 || o.CheckTime == 0 || o.Clients == 0:
		return errkind.Invalid.Errorf("--duration, --pace, --check-time and --clients cannot be 0; leave one out for its default")
	case fs.Changed("faults") && len(faults) == 0:
		return errkind.Invalid.Errorf("--faults is empty; name some, or leave it out for all")
	}
	drawn := pflag.NewFlagSet("", pflag.ContinueOnError)
	plancmd.AddFlags(drawn)
	fs.Visit(func(f *pflag.Flag) {
		if o.Vary && (drawn.Lookup(f.Name) != nil || f.Name == "nodes" || f.Name == "zones") {
			err = errkind.Invalid.Errorf("--vary chooses the cluster and its plan, so --%s would have no effect; give one or the other", f.Name)
		}
	})
	return err
}

func writeSafety(w io.Writer, r *simulate.SafetyResult) error {
	var faults []string
	for _, f := range slices.Sorted(maps.Keys(r.FaultsByKind)) {
		faults = append(faults, fmt.Sprint(r.FaultsByKind[f], " ", f))
	}
	yesOrNo := map[bool]string{true: "yes", false: "NO"}
	linearizable := "undecided"
	if r.Linearizable != nil {
		linearizable = yesOrNo[*r.Linearizable]
	}
	table := show.Table(w)
	fmt.Fprintf(table, "operations\t%d (%d answered, %d failed, %d uncertain)\n", r.Operations, r.Answered, r.Operations-r.Answered-r.Uncertain, r.Uncertain)
	fmt.Fprintf(table, "faults\t%d", r.Faults)
	if len(faults) > 0 {
		fmt.Fprintf(table, " (%s)", strings.Join(faults, ", "))
	}
	fmt.Fprintf(table, "\nlinearizable\t%s\nlost\t%d\nhealed\t%s", linearizable, r.Lost, yesOrNo[r.Healed])
	if r.DroppedBuckets > 0 {
		fmt.Fprint(table, "\ndropped\tthe bucket of extreme values, which held up a move or a refill")
	}
	fmt.Fprintf(table, "\nverdict\t%s\n", r.Verdict)
	if err := table.Flush(); err != nil {
		return err
	}
	for _, problem := range r.Problems {
		fmt.Fprintf(w, "  %s\n", show.Line(problem))
	}
	return nil
}

func safetyError(r *simulate.SafetyResult) error {
	switch r.Verdict {
	case simulate.Passed:
		return nil
	case simulate.Undecided:
		return errkind.CheckFailed.Errorf("the run with --seed %d is undecided, as %s; see %q, and try another --duration or a longer --check-time", r.Seed, r.Problems[0], r.Evidence)
	}
	return errkind.CheckFailed.Errorf("the run with --seed %d failed; its schedule, history and logs are in %q", r.Seed, r.Evidence)
}
