package cli

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

func bucketCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bucket",
		Short: "Create, change, list and remove buckets",
		Long:  "A bucket is a named set of objects with one scheme and one plan.",
		Example: `  strew bucket create archive --target 99.999%
  strew store --bucket archive photo.jpg`,
	}
	cmd.AddCommand(bucketCreateCommand(), bucketSetCommand(), bucketLsCommand(), bucketRmCommand())
	return cmd
}

type bucketDocument struct {
	Name cluster.BucketName `json:"name"`
	planDocument
	Overhead  float64   `json:"overhead"`
	Goal      plan.Goal `json:"goal"`
	Migrating bool      `json:"migrating"`
	Hashes    bool      `json:"hashes"`
	zonesDocument

	RefreshSeconds int64 `json:"refresh_seconds"`
	Auto           bool  `json:"auto"`
}

func describeBucket(roster plan.Roster, b cluster.Bucket) bucketDocument {
	return bucketDocument{b.Name, describePlan(b.Plan), b.Plan.Overhead(), b.Goal, b.Migrating, !b.NoHashes, describeZones(roster, b.Plan), b.RefreshSeconds, b.Auto}
}

func bucketCreateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create NAME",
		Short: "Create a bucket with the best plan for what you ask",
		Long: `Create a bucket. What the flags do not pin is optimized for the cluster's nodes;
strew plan with the same flags shows the alternatives. A target out of reach exits 7.

With --auto, the nodes change the plan when the roster or their measured availability
calls for it. A target out of reach then gets the plan that comes nearest.`,
		Example: `  strew bucket create archive --target 99.999%
  strew bucket create photos --auto --target 99.99% --max-overhead 2
  strew bucket create secrets --scheme share --threshold 3`,
		Args: takes(1, 1),
	}
	cmd.Flags().SortFlags = false
	flags := plancmd.AddFlags(cmd.Flags())
	auto := plancmd.AddAutoFlag(cmd.Flags())
	hashes := addHashesFlag(cmd)
	refresh := addRefreshFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		goal, err := flags.Goal()
		if err != nil {
			return err
		}
		return withPeers(cmd, func(p *peers.Peers) error {
			if err := admin.CheckRefresh(p.Map(), goal.Scheme, refresh.age); err != nil {
				return err
			}
			b, err := admin.CreateBucket(cmd.Context(), p, cluster.BucketName(args[0]), goal, admin.Auto(*auto))
			if err != nil {
				return err
			}
			b.NoHashes = !*hashes
			if b.NoHashes {
				if err := admin.SetHashes(cmd.Context(), p, b.Name, false); err != nil {
					return fmt.Errorf("bucket %s was created, but keeps hashes until strew bucket set %[1]s --hashes=false succeeds: %w", b.Name, err)
				}
			}
			refresh.applyTo(&b)
			if b.RefreshSeconds != 0 {
				if err := admin.SetRefresh(cmd.Context(), p, b.Name, refresh.age); err != nil {
					return fmt.Errorf("bucket %s was created, but has no schedule until strew bucket set %[1]s --refresh %s succeeds: %w", b.Name, refresh, err)
				}
			}
			roster := p.Map().Roster()
			err = result(cmd, describeBucket(roster, b), "created bucket %s", b.Name)
			if !show.WantsJSON(cmd) {
				plantext.Explain(cmd.OutOrStdout(), b.Plan, roster, b.Goal)
			}
			plantext.Warn(cmd.ErrOrStderr(), b.Plan, roster, b.Goal)
			return err
		})
	}
	return cmd
}

func addHashesFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("hashes", true, "keep the MD5 and checksums of objects stored through S3 (one node could confirm a guessed value)")
}

func bucketLsCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "ls",
		Short:   "List the buckets and their plans",
		Example: "  strew bucket ls",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withPeers(cmd, func(p *peers.Peers) error {
				buckets, err := admin.Buckets(cmd.Context(), p)
				if err != nil {
					return err
				}
				return writeBuckets(cmd, p.Map().Roster(), buckets)
			})
		},
	}
}

func writeBuckets(cmd *cobra.Command, roster plan.Roster, buckets []cluster.Bucket) error {
	if show.WantsJSON(cmd) {
		documents := []bucketDocument{}
		for _, b := range buckets {
			documents = append(documents, describeBucket(roster, b))
		}
		return show.JSON(cmd.OutOrStdout(), map[string][]bucketDocument{"buckets": documents})
	}
	table := show.Table(cmd.OutOrStdout())
	zoned := roster.Zones() > 0
	refreshed := slices.ContainsFunc(buckets, func(b cluster.Bucket) bool { return b.RefreshSeconds != 0 })
	fmt.Fprintf(table, "BUCKET\tOVERHEAD\tS3 HASHES\t%s%sPLAN\n", show.When(refreshed, "REFRESH\t"), show.When(zoned, "A ZONE DOWN\t"))
	for _, b := range buckets {
		zoneDown := show.When(zoned, describeZones(roster, b.Plan).zoneDownInWords()+"\t")
		refresh := show.When(refreshed, cmp.Or(refreshInWords(b), "never")+"\t")
		fmt.Fprintf(table, "%s\t%.3g\t%s\t%s%s%s%s\n", b.Name, b.Plan.Overhead(), cmp.Or(show.When(b.NoHashes, "no"), "yes"), refresh, zoneDown, plantext.Brief(b.Plan), show.When(b.Auto, " (auto)")+show.When(b.Migrating, " (migrating)"))
	}
	return table.Flush()
}

func bucketRmCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "rm NAME",
		Short: "Remove an empty bucket",
		Long:  "Remove a bucket. If it has objects, nothing changes and the exit code is 6.",
		Example: `  strew rm -r --all --bucket scratch
  strew bucket rm scratch`,
		Args: takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withPeers(cmd, func(p *peers.Peers) error {
				if err := admin.RemoveBucket(cmd.Context(), p, cluster.BucketName(args[0])); err != nil {
					return err
				}
				return result(cmd, removedDocument{args[0], true}, "removed bucket %s", args[0])
			})
		},
	}
}
