package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/plan"
)

func reshareCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "reshare [PREFIX]",
		Short: "Have the nodes give objects new dealings",
		Long: `Have the nodes share the key of each object and unfinished upload under PREFIX
anew, and wait until they have. No key is assembled, here or on any node. Subshares
that were copied before are of no use together with the new ones.

The key and the data stay the same, so this does not lock out whoever already has a
key or enough seats. For that, store the object again.

An object that fails does not stop the rest. The exit code is then 5 if one is
damaged beyond repair, and 4 if too few nodes answered.`,
		Example: `  strew reshare
  strew reshare payroll/ --bucket secrets --json`,
		Args: takes(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return inBucket(cmd, pki.Write, func(p *peers.Peers, bucket cluster.BucketID) error {
				if b := p.Map().Bucket(bucket); b != nil && b.Plan.Scheme == plan.Replicate {
					show.Warn(cmd.ErrOrStderr(), "bucket %s has the scheme replicate, which shares no secret", b.Name)
					return result(cmd, reshareDocument{Problems: []problem{}, Complete: true}, "nothing to reshare")
				}
				return reshare(cmd, p, objects.ReshareAll{Bucket: bucket, Prefix: optional(args, 0, "")})
			})
		},
	}
}

type reshareDocument struct {
	Objects  int       `json:"objects"` // that have a new dealing
	Uploads  int       `json:"uploads"` // likewise
	Skipped  int       `json:"skipped"` // overwritten or removed meanwhile
	Failed   int       `json:"failed"`
	Problems []problem `json:"problems"`
	Complete bool      `json:"complete"` // false if some names were never tried
}

// A reshareLog counts the outcomes, and prints each failure as it comes.
type reshareLog struct {
	reshareDocument
	warnings io.Writer
	worst    errkind.Kind
}

func reshare(cmd *cobra.Command, p *peers.Peers, r objects.ReshareAll) error {
	progress := show.StartProgress(cmd.ErrOrStderr(), "resharing")
	log := &reshareLog{warnings: progress}
	r.Done = func(o objects.ReshareOutcome) {
		log.note(o)
		progress.Caption("reshared " + show.Count(log.Objects, "object"))
	}
	runErr := r.Run(cmd.Context(), p)
	progress.Stop()
	d := log.reshareDocument
	if runErr != nil {
		runErr = worse(log.worst, errkind.Of(runErr)).Errorf("reshare: %w", runErr)
		if d.Objects+d.Uploads+d.Failed == 0 {
			return runErr
		}
	}

	d.Complete = runErr == nil
	d.Problems = orEmpty(d.Problems)
	slices.SortStableFunc(d.Problems, func(a, b problem) int { return cmp.Compare(a.Name, b.Name) })
	err := result(cmd, d, "reshared %s%s, %d failed%s", show.Count(d.Objects, "object"),
		show.When(d.Uploads > 0, " and "+show.Count(d.Uploads, "unfinished upload")), d.Failed,
		show.When(d.Skipped > 0, fmt.Sprintf("; %d had been overwritten or removed meanwhile", d.Skipped)))
	if runErr == nil && d.Failed > 0 {
		return log.worst.Errorf("%s could not be reshared; the lines above say which, and why", show.Count(d.Failed, "object"))
	}
	return cmp.Or(runErr, err)
}

func (l *reshareLog) note(o objects.ReshareOutcome) {
	isUpload := o.Upload != format.ID{}
	switch {
	case o.Err != nil:
		why := show.When(isUpload, fmt.Sprintf("upload %s: ", o.Upload)) + o.Err.Error()
		l.Failed++
		l.worst = worse(l.worst, errkind.Of(o.Err))
		l.Problems = append(l.Problems, problem{string(o.Name), "failed", why})
		fmt.Fprintf(l.warnings, "failed %s: %s\n", show.Text(string(o.Name)), show.Line(why))
	case o.Gone:
		l.Skipped++
	case isUpload:
		l.Uploads++
	default:
		l.Objects++
	}
}
