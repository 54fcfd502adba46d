package setupcmd

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/plan"
)

type initOptions struct {
	dir                      string
	split, ifAbsent, gateway bool
	plan                     *plancmd.Flags
	auto                     *bool
}

type initReport struct {
	Config    string     `json:"config"`
	Authority string     `json:"authority"`
	Created   bool       `json:"created"`
	Nodes     []initNode `json:"nodes,omitempty"`
	// Added lists the files written besides a new cluster's own.
	Added []string `json:"added,omitempty"`
}

type initNode struct {
	cluster.Node
	File string `json:"file"`
}

// Init returns `cluster init`.
func Init() *cobra.Command {
	var o initOptions
	cmd := &cobra.Command{
		Use:   "init NAME=HOST:PORT...",
		Short: "Write the files that a new cluster's hosts need",
		Long: `Write the files of a new cluster: one for each node, admin.json for the strew
command, and authority.json, which issues certificates and belongs on no node.
It contacts no host, and overwrites nothing but another cluster's gateway.json.

A node is ` + NodeSyntax + `.
It gossips on the next port, over TCP and UDP, unless gossip= says otherwise.
` + ZoneHelp,
		Example: "  strew cluster init a=host-a:7400,zone=east b=host-b:7400,zone=west c=host-c:7400,zone=north",
		Args:    takes(1, -1, "the nodes, each as NAME=HOST:PORT"),
		RunE:    o.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.dir, "dir", "strew-cluster", "the `directory` to write to")
	flags.BoolVar(&o.split, "split", false, "give each node's file a folder of its own, and the other two the folder admin")
	flags.BoolVar(&o.ifAbsent, "if-absent", false, "keep the cluster whose files the directory has; with --split, issue again those that are missing")
	flags.BoolVar(&o.gateway, "gateway", false, "also write gateway.json, an admin's config for strew-s3, unless it is there and this cluster's")
	o.plan = plancmd.AddFlags(flags)
	o.auto = plancmd.AddAutoFlag(flags)
	return cmd
}

func (o *initOptions) path(name string) string {
	switch {
	case !o.split:
		return filepath.Join(o.dir, name+".json")
	case name == localcluster.AuthorityName:
		return filepath.Join(o.dir, localcluster.AdminName, name+".json")
	}
	return filepath.Join(o.dir, name, name+".json")
}

func (o *initOptions) run(cmd *cobra.Command, args []string) error {
	roster, err := ParseNodes(args)
	if err != nil {
		return err
	}
	goal, err := o.plan.Goal()
	if err != nil {
		return err
	}
	var inferred strings.Builder // no news if the directory turns out to have a cluster's files
	roster = InferZones(&inferred, roster, nil, nil)
	pl, err := admin.FirstPlan(cluster.RosterOf(roster), goal, *o.auto)
	if _, absent := os.Stat(o.path(localcluster.AdminName)); err != nil && o.ifAbsent && absent == nil {
		// The files may be those of a release that planned without zones.
		pl, err = cluster.ChoosePlan(plan.EvenRoster(len(roster), 0), goal)
	}
	if err != nil {
		fmt.Fprint(cmd.ErrOrStderr(), inferred.String())
		return err
	}
	if o.gateway && slices.ContainsFunc(roster, func(n cluster.Node) bool { return n.Name == gatewayName }) {
		return errkind.Invalid.Errorf("%s.json is the file of --gateway; give that node another name", gatewayName)
	}
	r := initReport{Config: o.path(localcluster.AdminName), Authority: o.path(localcluster.AuthorityName)}
	if err := o.writeFiles(cmd, &r, roster, goal, pl); err != nil {
		return err
	}
	if o.gateway {
		written, err := ensureGatewayFile(o.path, cmd.ErrOrStderr())
		if err != nil {
			return err
		}
		if written {
			r.Added = append(r.Added, o.path(gatewayName))
		}
	}
	if r.Created {
		fmt.Fprint(cmd.ErrOrStderr(), inferred.String())
		plantext.Warn(cmd.ErrOrStderr(), pl, cluster.RosterOf(roster), goal)
	}
	out := cmd.OutOrStdout()
	switch {
	case show.WantsJSON(cmd):
		return show.JSON(out, r)
	case r.Created:
		plantext.Explain(out, pl, cluster.RosterOf(roster), goal)
		err = r.write(out, PathsFor(roster, nil))
	default:
		fmt.Fprintf(out, "%s has a cluster's files already.\n", show.Word(o.dir))
	}
	for _, file := range r.Added {
		fmt.Fprintf(out, "Wrote %s.\n", show.Word(file))
	}
	return err
}

// writeFiles writes a new cluster's files, or those that an earlier one lacks.
func (o *initOptions) writeFiles(cmd *cobra.Command, r *initReport, roster []cluster.Node, goal plan.Goal, pl plan.Plan) error {
	files, err := config.NewCluster(roster, goal, pl, time.Now())
	if err != nil {
		return err
	}
	files.SetAuto(*o.auto)
	if o.split && o.ifAbsent {
		earlier, err := findExistingFiles(o.path, roster, cmd.ErrOrStderr())
		if err != nil {
			return err
		}
		if len(earlier.present) > 0 {
			r.Added, err = earlier.complete(roster, files.Nodes[0].Founding)
			return err
		}
	}
	// The admin's file is written last, so if it exists, all the others were written.
	if _, err := os.Stat(r.Config); err == nil {
		if o.ifAbsent {
			return nil
		}
		return errkind.Invalid.Errorf("%q has a cluster's files already; choose another --dir, or add nodes with strew cluster add", o.dir)
	}
	if err := localcluster.SaveFiles(files, o.path); err != nil {
		return err
	}
	r.Created = true
	for _, n := range roster {
		r.Nodes = append(r.Nodes, initNode{n, o.path(string(n.Name))})
	}
	return nil
}

func (r initReport) write(w io.Writer, paths HostPaths) error {
	fmt.Fprintf(w, "\n1. Copy each node's file to its host as %s. It holds a private key.\n", paths.Config)
	table := show.Table(w)
	fmt.Fprintln(table, "     FILE\tOPEN FOR TCP\tOPEN FOR TCP AND UDP")
	for _, n := range r.Nodes {
		fmt.Fprintf(table, "     %s\t%s\t%s\n", show.Word(n.File), n.Addr, n.Gossip)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	fmt.Fprintf(w, "2. Run this for each node, on its host. The cluster forms once every node has started.\n     %s\n", paths.Command())
	if paths.Legend != "" {
		fmt.Fprintf(w, "   %s\n", paths.Legend)
	}
	fmt.Fprintf(w, `3. Use it from any machine that reaches them all.
     export STREW_CONFIG=%s
     strew status

Keep %s safe and on no node: it adds nodes and issues credentials.
`, show.Word(r.Config), show.Word(r.Authority))
	return nil
}
