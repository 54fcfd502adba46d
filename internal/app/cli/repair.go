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
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

func repairCommand() *cobra.Command {
	var r heal.Repair
	cmd := &cobra.Command{
		Use:   "repair [PREFIX]",
		Short: "Mend damaged seats and replicas now",
		Long: `Verify the objects under PREFIX, and mend all that can be mended. The nodes do the
same by themselves, more slowly.

A piece is rebuilt from other pieces. Subshares come straight from a repair set of
other holders. Where no repair set is left, the nodes reshare the key. Neither way
assembles it.

With --redeal they reshare even where a repair set might still come up. The flag
also lets this client assemble the key of an unfinished upload that a gateway of the
first release began, if that has more seats than there are nodes.

An object that fails does not stop the rest. The exit code is then 5 if one is
damaged beyond repair, and 4 if too few nodes answered.`,
		Example: `  strew repair --dry-run
  strew repair photos/ --redeal`,
		Args: takes(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			right := pki.Write
			if r.DryRun {
				right = pki.Read
			}
			return inBucket(cmd, right, func(p *peers.Peers, bucket cluster.BucketID) error {
				r.Bucket, r.Prefix = bucket, optional(args, 0, "")
				return repair(cmd, p, r)
			})
		},
	}
	cmd.Flags().BoolVar(&r.DryRun, "dry-run", false, "say what would be done, and change nothing")
	cmd.Flags().BoolVar(&r.Redeal, "redeal", false, "do not wait for a repair set, and assemble an old upload's key here if nothing else helps")
	return cmd
}

type repairDocument struct {
	DryRun   bool           `json:"dry_run"`
	Objects  int            `json:"objects"`
	Repaired int            `json:"repaired"`
	Failed   int            `json:"failed"`
	Waiting  int            `json:"waiting"`
	Seats    []seatDocument `json:"seats"`
	Replicas int            `json:"replicas"`
	Redealt  []string       `json:"redealt"`
	Problems []problem      `json:"problems"`
}

type seatDocument struct {
	Name      string             `json:"name"`
	Seat      int                `json:"seat"`
	Node      cluster.NodeName   `json:"node"`
	From      cluster.NodeName   `json:"from,omitempty"`
	RepairSet []cluster.NodeName `json:"repair_set"`
}

// A repairLog prints each outcome as it comes, or under --json keeps it for the document.
type repairLog struct {
	repairDocument
	asJSON        bool
	out, warnings io.Writer
	seats         int
	worst         errkind.Kind
}

func repair(cmd *cobra.Command, p *peers.Peers, r heal.Repair) error {
	progress := show.StartProgress(cmd.ErrOrStderr(), "checking")
	log := &repairLog{asJSON: show.WantsJSON(cmd), out: progress.Beside(cmd.OutOrStdout()), warnings: progress}
	log.DryRun, r.Done = r.DryRun, log.note
	r.Progress = func(now heal.RepairProgress) {
		if r.DryRun || now.Repaired+now.Failed == 0 {
			progress.Caption("checked " + show.Count(now.Checked, "object"))
			return
		}
		progress.Caption(fmt.Sprintf("repaired %d of %s", now.Repaired, show.Count(now.Found, "object")))
		progress.Done.Store(int64(now.Repaired + now.Failed))
		progress.Total.Store(int64(now.Found))
	}
	end, runErr := r.Run(cmd.Context(), p)
	progress.Stop()
	if runErr != nil {
		runErr = worse(log.worst, errkind.Of(runErr)).Errorf("repair: %w", runErr)
		if end.Repaired+end.Failed == 0 {
			return runErr
		}
	}

	d := log.repairDocument
	d.Objects, d.Repaired, d.Failed, d.Waiting = end.Checked, end.Repaired, end.Failed, end.Waiting
	d.Seats, d.Redealt, d.Problems = orEmpty(d.Seats), orEmpty(d.Redealt), orEmpty(d.Problems)
	slices.SortStableFunc(d.Seats, func(a, b seatDocument) int { return cmp.Compare(a.Name, b.Name) })
	done := "nothing to repair" + show.When(d.Waiting > 0, " now")
	if d.Repaired+d.Failed > 0 {
		done = fmt.Sprintf("%s %d (%s, %s), %d failed", log.tense("repaired", "would repair"), d.Repaired,
			show.Count(log.seats, "seat"), show.Count(d.Replicas, "replica"), d.Failed)
	}
	err := result(cmd, d, "checked %s: %s", show.Count(d.Objects, "object"), done)
	if d.Waiting > 0 {
		show.Warn(cmd.ErrOrStderr(), "%s must wait for a node that is down, which keeps its seats until it has been away for too long; see strew status", show.Count(d.Waiting, "object"))
	}
	if end.LostUploads > 0 {
		show.Warn(cmd.ErrOrStderr(), "nothing can mend %s; strew check says which, and strew rm --upload-id ends one", show.Count(end.LostUploads, "unfinished upload"))
	}
	if runErr == nil && d.Failed > 0 {
		return log.worst.Errorf("%s cannot be repaired; the lines above say which, and why", show.Count(d.Failed, "object"))
	}
	return cmp.Or(runErr, err)
}

func (l *repairLog) tense(done, dryRun string) string {
	if l.DryRun {
		return dryRun
	}
	return done
}

func (l *repairLog) note(o heal.Outcome) {
	name := show.Text(string(o.Name))
	l.seats += len(o.Seats)
	l.Replicas += o.Replicas
	for _, seat := range o.Seats {
		if l.asJSON {
			l.Seats = append(l.Seats, seatDocument{string(o.Name), seat.Seat, seat.Node, seat.From, orEmpty(seat.RepairSet)})
		} else {
			fmt.Fprintf(l.out, "%s: %s\n", name, l.seatInWords(seat))
		}
	}
	if o.Replicas > 0 && !l.asJSON {
		fmt.Fprintf(l.out, "%s: %s %s\n", name, l.tense("updated", "would update"), show.Count(o.Replicas, "replica"))
	}
	if o.Redealt {
		l.Redealt = append(l.Redealt, string(o.Name))
	}
	if o.Redealt && !l.asJSON {
		fmt.Fprintf(l.out, "%s: %s\n", name, l.tense("reshared", "would reshare"))
	}
	if o.Resealed {
		show.Warn(l.warnings, "REDEAL %s: the key of its unfinished upload %s assembled on this machine", name, l.tense("was", "would be"))
	}
	if o.Err != nil {
		l.worst = worse(l.worst, errkind.Of(o.Err))
		l.Problems = append(l.Problems, problem{string(o.Name), "failed", o.Err.Error()})
		fmt.Fprintf(l.warnings, "failed %s: %s\n", name, show.Line(o.Err.Error()))
	}
}

func (l *repairLog) seatInWords(seat heal.RepairedSeat) string {
	what := fmt.Sprintf("%s seat %d on %s", l.tense("mended", "would mend"), seat.Seat, seat.Node)
	if seat.From != "" {
		what = fmt.Sprintf("%s seat %d from %s to %s", l.tense("moved", "would move"), seat.Seat, seat.From, seat.Node)
	}
	if len(seat.RepairSet) == 0 {
		return what + show.When(seat.From == "" && !seat.Reshared, " (its piece only)")
	}
	return what + ", repair set " + peers.List(slices.Compact(slices.Sorted(slices.Values(seat.RepairSet))))
}
