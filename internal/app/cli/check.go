package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

func checkCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check [PREFIX]",
		Short: "Verify every seat and replica",
		Long: `Have the nodes reread every seat and replica of the objects under PREFIX, and
list those that are not healthy. A degraded object can be read, but survives fewer
failures than planned. A lost one cannot be read now.

The exit code is 7 unless all are healthy. Unfinished uploads are reread too, but
they are no objects, so what is wrong with one is only a warning.`,
		Example: `  strew check
  strew check photos/ --bucket archive --json`,
		Args: takes(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return inBucket(cmd, pki.Read, func(p *peers.Peers, bucket cluster.BucketID) error {
				return check(cmd, p, bucket, optional(args, 0, ""))
			})
		},
	}
}

type checkDocument struct {
	Objects  int       `json:"objects"`
	Healthy  int       `json:"healthy"`
	Degraded int       `json:"degraded"`
	Lost     int       `json:"lost"`
	Problems []problem `json:"problems"`

	Uploads        int       `json:"uploads,omitempty"`
	UploadProblems []problem `json:"upload_problems,omitempty"`
}

func check(cmd *cobra.Command, p *peers.Peers, bucket cluster.BucketID, prefix string) error {
	progress := show.StartProgress(cmd.ErrOrStderr(), "checking")
	defer progress.Stop()
	out, d := progress.Beside(cmd.OutOrStdout()), checkDocument{Problems: []problem{}}
	repairable := false
	for f, err := range heal.Check(cmd.Context(), p, bucket, prefix) {
		if err != nil {
			return fmt.Errorf("check: %w", err)
		}
		d.Uploads += len(f.Record.Pending)
		for _, found := range uploadProblems(f) {
			d.UploadProblems = append(d.UploadProblems, found)
			show.Warn(progress, "%s upload of %s: %s", found.State, show.Text(found.Name), found.Problem)
		}
		if !f.HasObject() {
			continue
		}
		d.Objects++
		progress.Caption("checked " + show.Count(d.Objects, "object"))
		if f.ObjectHealthy() {
			d.Healthy++
			continue
		}
		found := problem{string(f.Key.Name), "degraded", objectProblem(f)}
		if f.Margin < 0 {
			found.State = "lost"
			d.Lost++
		} else {
			d.Degraded++
		}
		repairable = repairable || f.Repairable() && !f.Lost
		if show.WantsJSON(cmd) {
			d.Problems = append(d.Problems, found)
		} else {
			fmt.Fprintf(out, "%s %s: %s\n", found.State, show.Text(found.Name), show.Line(found.Problem))
		}
	}
	progress.Stop()
	err := result(cmd, d, "checked %s: %d healthy, %d degraded, %d lost%s", show.Count(d.Objects, "object"), d.Healthy, d.Degraded, d.Lost,
		show.When(d.Uploads > 0, "; and "+show.Count(d.Uploads, "unfinished upload")))
	if d.Healthy == d.Objects {
		return err
	}
	next := "see strew status"
	if repairable {
		next = "run strew repair"
	}
	return errkind.CheckFailed.Errorf("the check failed for %d of %s; %s", d.Objects-d.Healthy, show.Count(d.Objects, "object"), next)
}

// uploadProblems lists the uploads of a name whose seats are not all whole.
func uploadProblems(f *heal.Finding) (problems []problem) {
	for _, v := range f.Record.Pending {
		switch {
		case f.IsLost(v):
			text := fmt.Sprintf("%s; to end it, run %s", versionProblem(f, v), heal.EndUpload(f.Bucket.Name, v.ID))
			problems = append(problems, problem{string(f.Key.Name), "lost", text})
		case len(f.SeatsOf(v)) > 0:
			problems = append(problems, problem{string(f.Key.Name), "degraded", versionProblem(f, v)})
		}
	}
	return problems
}

// objectProblem says what keeps an object from being healthy.
func objectProblem(f *heal.Finding) string {
	if f.Err != nil {
		return f.Err.Error()
	}
	return versionProblem(f, f.Record.Current)
}

func versionProblem(f *heal.Finding, v *format.Version) string {
	if f.IsLost(v) {
		return "damaged beyond repair: " + f.LossOf(v)
	}
	var down, damaged []cluster.NodeName
	for _, seat := range f.SeatsOf(v) {
		if seat.Down {
			down = append(down, seat.Holder())
		} else {
			damaged = append(damaged, seat.Holder())
		}
	}
	var clauses []string
	add := func(what string, nodes []cluster.NodeName) {
		if len(nodes) > 0 {
			clauses = append(clauses, what+" "+peers.List(slices.Compact(slices.Sorted(slices.Values(nodes)))))
		}
	}
	add("seat missing or damaged on", damaged)
	add("record damaged on", f.Corrupt)
	add("record behind on", f.Behind)
	add("no answer from", append(down, f.Silent...))
	if margin := f.MarginOf(v); margin >= 0 {
		clauses = append(clauses, "it survives "+show.Margin(margin))
	}
	return strings.Join(clauses, "; ")
}
