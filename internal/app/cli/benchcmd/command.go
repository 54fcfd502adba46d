package benchcmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/flagvalue"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/lab/bench"
	"github.com/strew/strew/plan"
)

// Limits of a run.
const (
	maxClients  = 4096
	maxRuns     = 100
	maxDuration = time.Hour
	maxSize     = 1 << 40
)

type flags struct {
	size, maxBytes string
	workload       bench.Workload
	runs           int
	reshare        bool

	configured         bool
	nodes, kill, stall int
	planned            *plancmd.Flags

	disk         bool
	s3, s3Plain  []string
	s3CA, region string
}

// Command returns `bench`.
func Command() *cobra.Command {
	f := &flags{workload: bench.Workload{Duration: 5 * time.Second}}
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Time stores and gets, beside the bare disk or an S3 endpoint",
		Long: `Time stores and gets, and check the bytes that come back.

It starts a cluster of its own in the temporary folder, unless --configured is
given. The yardsticks get the same work in turns with strew, and each figure is
the median of the runs. An S3 endpoint gets a scratch bucket, with the keys in
AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.`,
		Example: `  strew bench --size 64MiB --concurrency 4 --disk
  strew bench --size 4KiB --concurrency 16 --nodes 6 --runs 5 --s3 https://127.0.0.1:9000 --s3-ca ca.pem
  strew bench --size 4KiB --concurrency 16 --nodes 6 --reshare
  strew bench --configured --size 1MiB`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	fs := cmd.Flags()
	fs.SortFlags = false
	fs.StringVar(&f.size, "size", "64MiB", "`bytes` in each object")
	fs.IntVar(&f.workload.Concurrency, "concurrency", 4, "operations at a time")
	fs.Var(flagvalue.Duration(&f.workload.Duration, flagvalue.AnyDuration), "duration", "of the stores in each run, and again of the gets")
	fs.StringVar(&f.maxBytes, "max-bytes", "2GiB", "end a run's stores early after this many `bytes`")
	fs.IntVar(&f.runs, "runs", 1, "number of runs")
	fs.BoolVar(&f.reshare, "reshare", false, "after the runs, time a resharing of all that they stored")
	fs.BoolVar(&f.configured, "configured", false, "use a scratch bucket of the configured cluster")
	fs.IntVar(&f.nodes, "nodes", 7, "number of nodes in its own cluster")
	fs.IntVar(&f.kill, "kill", 0, "also time gets with this many nodes killed")
	fs.IntVar(&f.stall, "stall", 0, "also time stores and gets with this many nodes stalled")
	fs.BoolVar(&f.disk, "disk", false, "also time n writers of plain files, with the same bytes and syncs")
	fs.StringArrayVar(&f.s3, "s3", nil, "also time this S3 endpoint `URL`, with server-side encryption")
	fs.StringArrayVar(&f.s3Plain, "s3-plain", nil, "the same, for an endpoint `URL` that is not to be asked for encryption")
	fs.StringVar(&f.s3CA, "s3-ca", "", "PEM `file` of the authority that signed the endpoints' certificates")
	fs.StringVar(&f.region, "s3-region", "us-east-1", "the endpoints' region")
	f.planned = plancmd.AddFlags(fs)
	return cmd
}

// parseBytes accepts more than [flagvalue.ParseSize]: a size of 0, and commas.
func parseBytes(flag, text string) (int64, error) {
	n, err := humanize.ParseBytes(text)
	if err != nil || n > maxSize {
		return 0, errkind.Invalid.Errorf("--%s %.40q is not a size of at most 1 TiB; write one such as 4KiB or 64MiB", flag, text)
	}
	return int64(n), nil
}

func (f *flags) check(cmd *cobra.Command) (err error) {
	w := &f.workload
	if w.Size, err = parseBytes("size", f.size); err != nil {
		return err
	}
	if w.MaxBytes, err = parseBytes("max-bytes", f.maxBytes); err != nil {
		return err
	}
	switch {
	case w.Concurrency < 1 || w.Concurrency > maxClients:
		return errkind.Invalid.Errorf("--concurrency is %d; give 1 to %d", w.Concurrency, maxClients)
	case f.runs < 1 || f.runs > maxRuns:
		return errkind.Invalid.Errorf("--runs is %d; give 1 to %d", f.runs, maxRuns)
	case w.Duration <= 0 || w.Duration > maxDuration:
		return errkind.Invalid.Errorf("--duration is %v; give a time of up to %v", w.Duration, maxDuration)
	case f.configured && (cmd.Flags().Changed("nodes") || f.kill != 0 || f.stall != 0):
		return errkind.Invalid.Errorf("--nodes, --kill and --stall are for the bench's own cluster; leave them or --configured out")
	case !f.configured && cmd.Flags().Changed("zone-p"):
		return errkind.Invalid.Errorf("the bench's own cluster has no zones, so --zone-p needs --configured; add that, or leave out --zone-p")
	case min(f.kill, f.stall) < 0:
		return errkind.Invalid.Errorf("--kill and --stall count nodes; give 0 or more")
	}
	return nil
}

// A report is the JSON. Store and get are strew's own figures.
type report struct {
	bench.Result
	Size        int64     `json:"size"`
	Concurrency int       `json:"concurrency"`
	Runs        int       `json:"runs"`
	Plan        plan.Plan `json:"plan"`
	NodeMemory  int64     `json:"node_memory_bytes,omitempty"` // the most anonymous memory of one node
	Beside      []row     `json:"beside,omitempty"`

	Reshare *resharing `json:"reshare,omitempty"`
}

type resharing struct {
	bench.Resharing
	OfStoreRate float64 `json:"of_store_rate"`
}

type row struct {
	Name string `json:"name"`
	bench.Result
}

func (f *flags) run(cmd *cobra.Command) (err error) {
	if err := f.check(cmd); err != nil {
		return err
	}
	s := &setup{flags: f, bench: &bench.Bench{Workload: f.workload}}
	defer func() { err = errors.Join(err, s.tearDown(context.WithoutCancel(cmd.Context()))) }()
	if err := s.prepare(cmd); err != nil {
		return err
	}

	sampling, stop := context.WithCancel(cmd.Context())
	memory := make(chan int64, 1)
	go func() { memory <- bench.PeakMemory(sampling, s.pids) }()
	results, err := s.bench.Run(cmd.Context(), f.runs, func(run, target int) {
		if show.IsTerminal(cmd.ErrOrStderr()) {
			fmt.Fprintf(cmd.ErrOrStderr(), "run %d of %d: %s\n", run+1, f.runs, s.names[target])
		}
	})
	var reshared *resharing
	if err == nil && f.reshare {
		reshared, err = s.timeResharing(cmd, results[0].Store)
	}
	stop()
	if err != nil {
		return err
	}

	r := report{Result: results[0], Size: f.workload.Size, Concurrency: f.workload.Concurrency, Runs: f.runs, Plan: s.plan, NodeMemory: <-memory, Reshare: reshared}
	for i, result := range results[1:] {
		r.Beside = append(r.Beside, row{s.names[1+i], result})
	}
	if show.WantsJSON(cmd) {
		return show.JSON(cmd.OutOrStdout(), r)
	}
	return r.print(cmd.OutOrStdout())
}

func (r report) print(w io.Writer) error {
	fmt.Fprintf(w, "Objects of %s, %d at a time; medians of %s.\n\n", show.Bytes(r.Size), r.Concurrency, show.Count(r.Runs, "run"))
	table := show.Table(w)
	fmt.Fprintln(table, "\t\tMB/s\ta second\tp50 ms\tp99 ms\tstrew's rate against it")
	for _, phase := range []struct {
		name string
		of   func(bench.Result) bench.Figures
	}{
		{"store", func(r bench.Result) bench.Figures { return r.Store }},
		{"get", func(r bench.Result) bench.Figures { return r.Get }},
	} {
		for i, row := range append([]row{{"strew", r.Result}}, r.Beside...) {
			f, ratio := phase.of(row.Result), ""
			if i > 0 {
				ratio = fmt.Sprintf("%.2f ×", phase.of(r.Result).OperationsPerSecond/f.OperationsPerSecond)
			}
			fmt.Fprintf(table, "%s\t%s\t%.1f\t%.1f\t%.1f\t%.1f\t%s\n", phase.name, show.Text(row.Name), f.BytesPerSecond/1e6, f.OperationsPerSecond, f.P50, f.P99, ratio)
		}
	}
	if err := table.Flush(); err != nil {
		return err
	}
	if re := r.Reshare; re != nil {
		fmt.Fprintf(w, "\nThe nodes reshared %s in %.1f s: %.1f a second, or %.2f × the store rate.\n", show.Count(re.Objects, "object"), re.Seconds, re.OperationsPerSecond, re.OfStoreRate)
	}
	if r.NodeMemory > 0 {
		fmt.Fprintf(w, "\nNo node had more than %s of anonymous memory.\n", show.Bytes(r.NodeMemory))
	}
	return nil
}
