package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

type bucketSet struct {
	flags         *plancmd.Flags
	reset, dryRun bool
	auto, hashes  *bool
	refresh       *refreshFlag
}

func bucketSetCommand() *cobra.Command {
	var o bucketSet
	cmd := &cobra.Command{
		Use:   "set [NAME]",
		Short: "Change a bucket's plan, for stored objects too",
		Long: `Change what a bucket asks for, and give it the best plan for that on today's nodes.
What the flags leave out stays as it was asked before, unless --reset is given.

New objects follow the plan at once. The command returns when stored ones do too.
The nodes migrate them, without assembling any key, and go on if the command is
interrupted. Run it again to follow them. While an upgrade is unfinished, it returns
without them, and they follow once every node is upgraded.

An object's old seats go only after the nodes' grace period, so on full disks the
migration waits for that space, and leaves a part of it to clients. A plan that the
objects cannot fit is refused with exit code 7.`,
		Example: `  strew bucket set archive --target 99.9999% --dry-run
  strew bucket set archive --m 8 --n 12
  strew bucket set archive --auto
  strew bucket set archive --reset`,
		Args: takes(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			name := optional(args, 0, session.Bucket(cmd))
			if cmd.Flags().Changed("bucket") && name != session.Bucket(cmd) {
				return errkind.Invalid.Errorf("%q and --bucket %q are different buckets; name one", name, session.Bucket(cmd))
			}
			return withPeers(cmd, func(p *peers.Peers) error { return o.run(cmd, p, cluster.BucketName(name)) })
		},
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().BoolVar(&o.dryRun, "dry-run", false, "say what would change and how much would move, and change nothing")
	cmd.Flags().BoolVar(&o.reset, "reset", false, "forget the earlier pins, limits and target")
	o.flags = plancmd.AddFlags(cmd.Flags())
	o.auto = plancmd.AddAutoFlag(cmd.Flags())
	o.hashes = addHashesFlag(cmd)
	o.refresh = addRefreshFlag(cmd)
	return cmd
}

type replanDocument struct {
	bucketDocument
	DryRun  bool          `json:"dry_run"`
	Before  predictedPlan `json:"before"`
	After   predictedPlan `json:"after"`
	Objects int           `json:"objects"`
	Bytes   int64         `json:"bytes"`
}

type predictedPlan struct {
	planDocument
	Overhead            float64 `json:"overhead"`
	Unavailability      float64 `json:"unavailability"`
	ReadUnavailability  float64 `json:"read_unavailability"`
	WriteUnavailability float64 `json:"write_unavailability"`
	Error               float64 `json:"unavailability_error,omitzero"`
	zonesDocument
}

func describePrediction(roster plan.Roster, pl plan.Plan, p plan.Prediction) predictedPlan {
	return predictedPlan{describePlan(pl), pl.Overhead(), p.Unavailability, p.ReadUnavailability, p.WriteUnavailability, p.Error, describeZones(roster, pl)}
}

func (o *bucketSet) run(cmd *cobra.Command, p *peers.Peers, name cluster.BucketName) error {
	ctx := cmd.Context()
	p.Refresh(ctx, p.Map()) // the flags amend the latest goal
	_, found, err := p.Bucket(ctx, name)
	if err != nil {
		return err
	}
	b, roster := *found, p.Map().Roster()
	if o.reset {
		b.Goal = plan.Goal{Scheme: b.Goal.Scheme}
	}
	if b.Goal, err = o.flags.Over(b.Goal); err != nil {
		return err
	}
	hashesGiven := cmd.Flags().Changed("hashes")
	if hashesGiven {
		b.NoHashes = !*o.hashes
	}
	if err := admin.CheckRefresh(p.Map(), b.Plan.Scheme, o.refresh.age); err != nil {
		return err
	}
	o.refresh.applyTo(&b)
	var options []admin.BucketOption
	autoGiven := cmd.Flags().Changed("auto")
	if autoGiven {
		b.SetAuto(*o.auto)
		options = append(options, admin.Auto(*o.auto))
	}
	if (hashesGiven || o.refresh.given || autoGiven) && !o.flags.Changed() && !o.reset { // these alone leave the plan as it is
		if err := o.setOptions(cmd, p, name); err != nil {
			return err
		}
		return result(cmd, describeBucket(roster, b), "bucket %s %s", name, o.optionsInWords(cmd, b))
	}

	var r admin.Replan
	var work heal.MigrationProgress
	if o.dryRun {
		r, work, err = admin.TryBucket(ctx, p, name, b.Goal, options...)
	} else if r, err = admin.SetBucket(ctx, p, name, b.Goal, options...); err == nil {
		err = o.setOptions(cmd, p, name)
	}
	if err != nil {
		return err
	}
	b.Plan = r.To
	d := replanDocument{DryRun: o.dryRun, Before: describePrediction(roster, r.From, r.Before), After: describePrediction(roster, r.To, r.After), Objects: work.Objects, Bytes: work.Bytes}
	if !show.WantsJSON(cmd) {
		d.writePlans(cmd.OutOrStdout())
	}
	plantext.Warn(cmd.ErrOrStderr(), b.Plan, roster, r.Bucket.PlannedGoal())
	if o.dryRun {
		d.bucketDocument = describeBucket(roster, b)
		return result(cmd, d, "would migrate %s, writing %s; nothing has changed", show.Count(d.Objects, "object"), show.Bytes(d.Bytes))
	}

	if err := awaitChange(cmd, p); err != nil {
		return fmt.Errorf("stored objects do not follow the plan yet; the nodes go on by themselves, and strew bucket set %s follows them: %w", name, err)
	}
	if now := p.Map().Bucket(b.ID); now != nil && now.Migrating && p.Map().CheckReshares() != nil {
		b.Migrating = true
		d.bucketDocument = describeBucket(roster, b)
		return result(cmd, d, "new objects of bucket %s follow its plan, and stored ones will after the upgrade; %s", name, heal.UpgradeAdvice)
	}
	if work, err = migrate(cmd, p, name, r.Work); err != nil {
		return err
	}
	b.Migrating = false
	d.bucketDocument, d.Objects, d.Bytes = describeBucket(roster, b), work.ObjectsDone, work.BytesDone
	return result(cmd, d, "bucket %s follows its plan: migrated %s, writing %s", name, show.Count(d.Objects, "object"), show.Bytes(d.Bytes))
}

// setOptions applies the flags that are no part of the plan.
func (o *bucketSet) setOptions(cmd *cobra.Command, p *peers.Peers, name cluster.BucketName) error {
	if o.dryRun {
		return nil
	}
	if cmd.Flags().Changed("hashes") {
		if err := admin.SetHashes(cmd.Context(), p, name, *o.hashes); err != nil {
			return err
		}
	}
	if cmd.Flags().Changed("auto") {
		if err := admin.SetAuto(cmd.Context(), p, name, *o.auto); err != nil {
			return err
		}
	}
	if o.refresh.given {
		return admin.SetRefresh(cmd.Context(), p, name, o.refresh.age)
	}
	return nil
}

func (o *bucketSet) optionsInWords(cmd *cobra.Command, b cluster.Bucket) string {
	var clauses []string
	if cmd.Flags().Changed("hashes") {
		clauses = append(clauses, fmt.Sprintf("%s %shashes of new objects stored through S3", cmp.Or(show.When(o.dryRun, "would keep"), "keeps"), show.When(b.NoHashes, "no ")))
	}
	if o.refresh.given {
		clauses = append(clauses, refreshClause(b, o.dryRun))
	}
	if cmd.Flags().Changed("auto") {
		clauses = append(clauses, autoClause(b, o.dryRun))
	}
	return strings.Join(clauses, ", and ")
}

func (d replanDocument) writePlans(w io.Writer) {
	table := show.Table(w)
	zoned := d.After.SurvivesZone != nil
	fmt.Fprintf(table, "\tPLAN\tDESIGN\tOVERHEAD\tAVAILABILITY\tDOWN A YEAR%s\n", show.When(zoned, "\tA ZONE DOWN"))
	row := func(label string, o predictedPlan) {
		fmt.Fprintf(table, "%s\t%s\t%s\t%.3g\t%s\t%s%s\n", label, plantext.Brief(o.Plan), cmp.Or(plantext.DesignName(o.Plan), "-"), o.Overhead, show.Availability(o.Unavailability), plantext.Downtime(o.Unavailability),
			show.When(zoned, "\t"+o.zoneDownInWords()))
	}
	if d.Before.Plan == d.After.Plan {
		row("unchanged", d.After)
	} else {
		row("before", d.Before)
		row("after", d.After)
	}
	_ = table.Flush() // the line that follows reports a broken output
}
