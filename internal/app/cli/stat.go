package cli

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
)

func statCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "stat NAME",
		Short: "Show an object's size, version, plan and nodes",
		Long: `Show an object's size, version, plan and nodes. It reads only the record;
strew check looks at the seats.`,
		Example: `  strew stat photo.jpg
  strew stat photo.jpg --json | jq -r .version`,
		Args: takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withBucket(cmd, func(bucket *client.Bucket) error {
				o, err := bucket.Stat(cmd.Context(), args[0])
				switch {
				case err != nil:
					return err
				case show.WantsJSON(cmd):
					return show.JSON(cmd.OutOrStdout(), describe(o))
				}
				return writeObject(cmd.OutOrStdout(), o)
			})
		},
	}
}

type planDocument struct {
	plan.Plan
	W int `json:"w"`
}

func describePlan(pl plan.Plan) planDocument { return planDocument{pl, pl.WriteQuorum()} }

type objectDocument struct {
	listedDocument
	planDocument
	Holders      []string          `json:"holders"`
	ReplicaNodes []string          `json:"replica_nodes"`
	Dealing      client.Dealing    `json:"dealing,omitempty"`
	Dealt        time.Time         `json:"dealt,omitzero"`
	Metadata     map[string]string `json:"metadata,omitempty"`
}

func describe(o client.Object) objectDocument {
	return objectDocument{listed(o), describePlan(o.Plan), orEmpty(o.Holders), orEmpty(o.Replicas), o.Dealing, o.Dealt.UTC(), o.Metadata}
}

func writeObject(w io.Writer, o client.Object) error {
	table, pl := show.Table(w), o.Plan
	fmt.Fprintf(table, "Name\t%s\n", show.Text(o.Name))
	fmt.Fprintf(table, "Size\t%s%s\n", show.Bytes(o.Size), show.When(o.Size >= 1024, " ("+humanize.Comma(o.Size)+" bytes)"))
	fmt.Fprintf(table, "Version\t%s\n", o.Version)
	fmt.Fprintf(table, "Modified\t%s\n", o.Modified.Format(time.DateTime+" MST"))
	fmt.Fprintf(table, "Scheme\t%s\n", pl.Scheme)
	secret := "Value"
	if pl.Scheme == plan.Disperse {
		secret = "Key"
		fmt.Fprintf(table, "Data\tany %d of %s\n", pl.M, show.Count(pl.N, "piece"))
	}
	if pl.Scheme != plan.Replicate {
		fmt.Fprintf(table, "%s\tany %d of %s (design: %s)\n", secret, pl.Threshold, show.Count(pl.N, "seat"), plantext.DesignName(pl))
		fmt.Fprintf(table, "Dealing\t%s, made %s\n", o.Dealing, o.Dealt.Format(time.DateTime+" MST"))
		fmt.Fprintf(table, "Holders\t%s\n", strings.Join(o.Holders, " "))
	}
	fmt.Fprintf(table, "Record\t%s\n", plantext.Quorums(pl))
	fmt.Fprintf(table, "Replicas\t%s\n", strings.Join(o.Replicas, " "))
	for _, key := range slices.Sorted(maps.Keys(o.Metadata)) {
		fmt.Fprintf(table, "Metadata\t%s: %s\n", show.Text(key), show.Text(o.Metadata[key]))
	}
	return table.Flush()
}
