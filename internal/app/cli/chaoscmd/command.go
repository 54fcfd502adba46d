package chaoscmd

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/simulate"
)

// Command returns `chaos` and its experiments.
func Command() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "chaos",
		Short: "Check the predictions by breaking a throw-away cluster",
		Long: `Check the predictions by breaking a throw-away cluster.

Each experiment starts a cluster of its own, and never touches the configured
one. It exits 7 when the cluster and the prediction disagree.`,
		Example: `  strew chaos availability --nodes 5
  strew chaos safety --duration 1m`,
	}
	cmd.AddCommand(availabilityCommand(), safetyCommand())
	return cmd
}

// sharedFlags are those of every experiment.
type sharedFlags struct {
	cmd     *cobra.Command
	on      string
	nodes   int
	zones   int
	seed    uint64
	report  string
	planned *plancmd.Flags
}

func addSharedFlags(cmd *cobra.Command) *sharedFlags {
	f, fs := &sharedFlags{cmd: cmd}, cmd.Flags()
	fs.SortFlags = false
	fs.StringVar(&f.on, "on", string(simulate.Processes), "`kind` of cluster: model, memory, processes or docker")
	fs.IntVar(&f.nodes, "nodes", 7, "number of nodes")
	fs.IntVar(&f.zones, "zones", 0, "deal the nodes to this many zones")
	fs.Uint64Var(&f.seed, "seed", 0, "seed of the experiment's choices (default a random one)")
	fs.StringVar(&f.report, "report", "", "write a self-contained report to this .html `file`")
	f.planned = plancmd.AddFlags(fs)
	kinds := []string{string(simulate.Model), string(simulate.Memory), string(simulate.Processes), string(simulate.Docker)}
	_ = cmd.RegisterFlagCompletionFunc("on", cobra.FixedCompletions(kinds, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
	return f
}

// cluster returns what the flags ask for. It makes sure that the report can be
// written, so that no run is wasted.
func (f *sharedFlags) cluster() (simulate.Cluster, error) {
	c := simulate.Cluster{On: simulate.Kind(f.on), Nodes: f.nodes, Zones: f.zones, Seed: f.seed}
	if !f.cmd.Flags().Changed("seed") {
		c.Seed = uint64(rand.Uint32()) // short enough to type, and exact in any JSON reader
	}
	var err error
	switch {
	case f.on == "":
		err = errkind.Invalid.Errorf("--on is empty; choose model, memory, processes or docker")
	case f.nodes < 1:
		err = errkind.Invalid.Errorf("a cluster cannot have %d nodes; give --nodes 1 or more", f.nodes)
	case f.cmd.Flags().Changed("report"):
		err = checkReportPath(f.report)
	}
	if err == nil {
		c.Goal, err = f.planned.Goal()
	}
	return c, err
}

func checkReportPath(path string) error {
	if ext := strings.ToLower(filepath.Ext(path)); ext != ".html" && ext != ".htm" {
		return errkind.Invalid.Errorf("cannot write the report to %q; give a file name that ends in .html", path)
	}
	_, absent := os.Lstat(path)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return errkind.Invalid.Errorf("cannot write the report to %q: %w; name a file in a folder that you can write to", path, errors.Unwrap(err))
	}
	if err := file.Close(); err != nil || absent == nil {
		return err
	}
	return os.Remove(path)
}

// saveReport writes the page if --report was given. The file is not touched
// until the whole page has been drawn. It is then written in place, which is what
// checkReportPath has tried, and which keeps the file's links and its mode.
func (f *sharedFlags) saveReport(draw func(io.Writer) error) error {
	if f.report == "" {
		return nil
	}
	var page bytes.Buffer
	if err := draw(&page); err != nil {
		return fmt.Errorf("draw the report: %w", err)
	}
	if err := os.WriteFile(f.report, page.Bytes(), 0o666); err != nil {
		return fmt.Errorf("write the report to %q: %w", f.report, errors.Unwrap(err))
	}
	fmt.Fprintf(f.cmd.ErrOrStderr(), "The report is in %q.\n", f.report)
	return nil
}
