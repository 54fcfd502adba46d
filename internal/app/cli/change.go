package cli

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
)

// An objectRef names an object of any bucket.
type objectRef struct {
	Bucket cluster.BucketName `json:"bucket"`
	Name   format.Name        `json:"name"`
}

func (r objectRef) String() string {
	return fmt.Sprintf("%s in bucket %s", show.Text(string(r.Name)), r.Bucket)
}

// awaitChange shows the change under way until it has ended.
func awaitChange(cmd *cobra.Command, p *peers.Peers) error {
	progress := show.StartProgress(cmd.ErrOrStderr(), "waiting")
	defer progress.Stop()
	var last admin.ChangeProgress
	err := admin.AwaitChange(cmd.Context(), p, admin.Watcher{
		Progress: func(now admin.ChangeProgress) {
			progress.Caption("moving " + string(now.Stage))
			progress.Done.Store(int64(now.Done))
			progress.Total.Store(int64(now.Total))
			if now.Stage != last.Stage && !progress.Visible() {
				fmt.Fprintf(progress, "moving %s\n", now.Stage)
			}
			for _, obstacle := range now.Obstacles {
				if !slices.Contains(last.Obstacles, obstacle) {
					show.Warn(progress, "the change is waiting: %s", obstacle)
				}
			}
			last = now
		},
	})
	if err != nil {
		show.Warn(progress, "the nodes go on with the change; strew status shows how far it is, and strew cluster wait follows it")
	}
	return err
}

// findLost lists the objects that no node's return would make readable.
func findLost(cmd *cobra.Command, p *peers.Peers) ([]objectRef, error) {
	progress := show.StartProgress(cmd.ErrOrStderr(), "looking for lost objects")
	defer progress.Stop()
	damaged := []objectRef{}
	for _, b := range p.Map().Buckets {
		for f, err := range (heal.Survey{Bucket: b.ID, Partitions: cluster.AllPartitions()}).Findings(cmd.Context(), p) {
			if err != nil {
				return damaged, err
			}
			if ref := (objectRef{b.Name, f.Key.Name}); f.Lost {
				damaged = append(damaged, ref)
				fmt.Fprintf(progress, "lost %s: %s\n", ref, show.Line(objectProblem(f)))
			}
			for _, v := range f.Record.Pending {
				if f.IsLost(v) {
					show.Warn(progress, "an unfinished upload of %s is lost; to end it, run %s", objectRef{b.Name, f.Key.Name}, heal.EndUpload(b.Name, v.ID))
				}
			}
		}
	}
	return damaged, nil
}

// migrate shows the progress of the nodes until a bucket's objects follow its plan.
func migrate(cmd *cobra.Command, p *peers.Peers, bucket cluster.BucketName, work heal.MigrationProgress) (heal.MigrationProgress, error) {
	progress := show.StartProgress(cmd.ErrOrStderr(), "migrating")
	defer progress.Stop()
	told := map[string]bool{}
	done, err := admin.Migrate(cmd.Context(), p, bucket, admin.Watcher{}, heal.Migration{
		Work: work,
		Waiting: func(why string) {
			progress.Caption("waiting for room")
			if !told[why] {
				told[why] = true
				fmt.Fprintf(progress, "the migration is waiting %s\n", why)
			}
		},
		Progress: func(now heal.MigrationProgress) {
			progress.Caption(fmt.Sprintf("migrated %d of %s", now.ObjectsDone, show.Count(now.Objects, "object")))
			const objectCost = 64 << 10 // the fixed work for an object, counted as bytes moved
			progress.Done.Store(now.BytesDone + objectCost*int64(now.ObjectsDone))
			progress.Total.Store(now.Bytes + objectCost*int64(now.Objects))
		},
		Failed: func(name format.Name, err error) {
			fmt.Fprintf(progress, "failed %s: %s\n", objectRef{bucket, name}, show.Line(err.Error()))
		},
	})
	if err != nil && done.Failed == 0 {
		show.Warn(progress, "new objects follow the new plan, but stored ones may not yet; the nodes go on by themselves, and strew bucket set %s follows them", bucket)
	}
	return done, err
}
