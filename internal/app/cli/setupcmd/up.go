package setupcmd

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/nodecmd"
	"github.com/strew/strew/plan"
)

type upOptions struct {
	localcluster.Options
	dir    *localDir
	plan   *plancmd.Flags
	auto   *bool
	tuning func() []string
}

func upCommand(d *localDir) *cobra.Command {
	o := upOptions{dir: d}
	cmd := &cobra.Command{
		Use:   "up",
		Short: "Start the cluster, or start it again, and return when it serves",
		Long: `Start a cluster on free loopback ports, and return when it serves. Its nodes
run on until strew local down.

If the directory has a cluster, its stopped nodes are started again on their old
ports. The flags for the nodes' times and limits are remembered.`,
		Example: `  strew local up
  strew local up --nodes 9 --zones 3 --target 99.999% --away 30s`,
		Args: takes(0, 0, "no arguments"),
		RunE: o.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&o.Nodes, "nodes", localcluster.DefaultNodes, "how many nodes")
	flags.IntVar(&o.Zones, "zones", 0, "spread the nodes over this many zones")
	flags.BoolVar(&o.Monitor, "monitor", false, "have each node serve /metrics, /healthz and /readyz on a port of its own")
	o.plan = plancmd.AddFlags(flags)
	o.auto = plancmd.AddAutoFlag(flags)
	o.tuning = nodecmd.AddTuningFlags(flags)
	return cmd
}

func (o *upOptions) run(cmd *cobra.Command, _ []string) error {
	c, created, err := o.openOrCreate(cmd)
	if err != nil {
		return err
	}
	defer c.Close()
	bucket, err := c.Founding()
	if created && err != nil {
		return err
	}
	if !created {
		if err := o.reconcile(cmd, c); err != nil {
			return err
		}
	}
	if err := c.Up(cmd.Context()); err != nil {
		return err
	}
	if created {
		plantext.Warn(cmd.ErrOrStderr(), bucket.Plan, plan.EvenRoster(o.Nodes, o.Zones), bucket.Goal)
	}
	return report(cmd, c, func(w io.Writer, l listing) error {
		if created {
			plantext.Explain(w, bucket.Plan, plan.EvenRoster(o.Nodes, o.Zones), bucket.Goal)
			fmt.Fprintln(w)
		}
		if err := l.write(w); err != nil {
			return err
		}
		if inUse(l.Config) {
			fmt.Fprintln(w, "The cluster serves. Try: strew store FILE")
		} else {
			fmt.Fprintln(w, "The cluster serves. To use it: export STREW_CONFIG="+show.Word(l.Config))
		}
		return nil
	})
}

// inUse reports whether commands without --config would use this config.
func inUse(config string) bool {
	path := os.Getenv("STREW_CONFIG")
	if path == "" {
		path, _ = localcluster.DefaultConfig()
	}
	path, err := filepath.Abs(path)
	return err == nil && path == config
}

func (o *upOptions) openOrCreate(cmd *cobra.Command) (c *localcluster.Cluster, created bool, err error) {
	if o.Nodes < 1 {
		return nil, false, errkind.Invalid.Errorf("a local cluster cannot have %d nodes; choose 1 to %d", o.Nodes, localcluster.MaxNodes)
	}
	dir, err := o.dir.path()
	if err != nil {
		return nil, false, err
	}
	if c, err = localcluster.Open(dir); !errors.Is(err, localcluster.ErrNone) {
		return c, false, err
	}
	if o.Goal, err = o.plan.Goal(); err != nil {
		return nil, false, err
	}
	o.Auto, o.NodeFlags = *o.auto, o.tuning()
	if c, err = localcluster.Create(cmd.Context(), dir, o.Options); !errors.Is(err, localcluster.ErrExists) {
		return c, true, err
	}
	c, err = localcluster.Open(dir) // another command got there first
	return c, false, err
}

// reconcile refuses the flags that an existing cluster cannot follow, and keeps the others.
func (o *upOptions) reconcile(cmd *cobra.Command, c *localcluster.Cluster) error {
	nodes, err := c.List()
	if err != nil {
		return err
	}
	const anew = "or start anew after strew local down --destroy"
	if cmd.Flags().Changed("nodes") && o.Nodes != len(nodes) {
		return errkind.Invalid.Errorf("the cluster in %q has %s, not %d; leave out --nodes, grow it with strew local add, %s", c.Dir(), show.Count(len(nodes), "node"), o.Nodes, anew)
	}
	zones := map[cluster.Zone]bool{}
	for _, n := range nodes {
		zones[n.Zone] = true
	}
	delete(zones, "")
	if cmd.Flags().Changed("zones") && o.Zones != len(zones) {
		return errkind.Invalid.Errorf("the cluster in %q has %s, not %d; leave out --zones, %s", c.Dir(), show.Count(len(zones), "zone"), o.Zones, anew)
	}
	if autoGiven := cmd.Flags().Changed("auto"); o.plan.Changed() || autoGiven {
		bucket, err := c.Founding()
		if err != nil {
			return err
		}
		goal, err := o.plan.Over(bucket.Goal)
		if err != nil {
			return err
		}
		sameReads := goal.ReadShare() == bucket.Goal.ReadShare()
		goal.Reads = bucket.Goal.Reads // a pointer, which != would compare by address
		if !sameReads || goal != bucket.Goal || autoGiven && *o.auto != bucket.Auto {
			return errkind.Invalid.Errorf("the cluster in %q was made with other plan flags; leave them out and use strew bucket set, %s", c.Dir(), anew)
		}
	}
	changed := false
	if len(o.tuning()) > 0 {
		changed, err = c.SetNodeFlags(cmd.Context(), o.tuning()...)
	}
	if err == nil && cmd.Flags().Changed("monitor") {
		var switched bool
		switched, err = c.SetMonitor(cmd.Context(), o.Monitor)
		changed = changed || switched
	}
	if changed && slices.ContainsFunc(nodes, func(n localcluster.Node) bool { return n.State != localcluster.Stopped }) {
		show.Warn(cmd.ErrOrStderr(), "the nodes that are running keep their old flags until strew local down and up")
	}
	return err
}
