package cli

import (
	"bufio"
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/show"
)

func lsCommand() *cobra.Command {
	var uploads bool
	cmd := &cobra.Command{
		Use:   "ls [PREFIX]",
		Short: "List objects",
		Long: `List the objects whose names begin with PREFIX, in byte order. A listing is
complete, or the command fails.

A name with characters that cannot be printed is shown quoted, with escapes.
With --json each object is one line, and its name is exact.

An S3 multipart upload is no object until it is completed. With --uploads the
unfinished ones are listed instead, with when they began, their size and their ID.`,
		Example: `  strew ls
  strew ls photos/ --json | jq -r .name
  strew ls --uploads`,
		Args: takes(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if uploads {
				return listUploads(cmd, optional(args, 0, ""))
			}
			return withBucket(cmd, func(bucket *client.Bucket) error { return list(cmd, bucket, optional(args, 0, "")) })
		},
	}
	cmd.Flags().BoolVar(&uploads, "uploads", false, "list unfinished uploads instead of objects")
	return cmd
}

type listedDocument struct {
	Name     string         `json:"name"`
	Size     int64          `json:"size"`
	Version  client.Version `json:"version"`
	Modified time.Time      `json:"modified"`
}

func listed(o client.Object) listedDocument {
	return listedDocument{o.Name, o.Size, o.Version, o.Modified.UTC()}
}

func list(cmd *cobra.Command, bucket *client.Bucket, prefix string) error {
	out, asJSON := bufio.NewWriter(cmd.OutOrStdout()), show.WantsJSON(cmd)
	for o, err := range bucket.List(cmd.Context(), prefix) {
		switch {
		case err != nil:
		case asJSON:
			err = show.JSON(out, listed(o))
		default:
			_, err = fmt.Fprintf(out, "%s  %8s  %s\n", o.Modified.Format(time.DateTime), show.Bytes(o.Size), show.Text(o.Name))
		}
		if err != nil {
			return cmp.Or(err, out.Flush())
		}
	}
	return out.Flush()
}
