package recovercmd

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/server/offline"
)

type options struct{ to, prefix string }

// Command returns `recover`.
func Command() *cobra.Command {
	var o options
	cmd := &cobra.Command{
		Use:   "recover DATA_DIR... --to FOLDER",
		Short: "Get the objects out of stopped nodes' data directories",
		Long: `Get the objects out of the data directories of stopped nodes, with no cluster and
no certificates. It changes nothing in them. Name as many as you have.

  FOLDER/BUCKET/NAME                the objects that are known to be current
  FOLDER/_renamed/BUCKET/VERSION    those of them whose names cannot be paths
  FOLDER/_doubtful/BUCKET/NAME      versions that may be deleted, replaced or uncommitted
  FOLDER/_index.jsonl               each object's name, file, metadata, and any doubt

It takes every bucket, unless --bucket names one. The exit code is 5 if an object
is lost, and 7 if one is in doubt or names could be missing. For a cluster that still
runs, see strew cluster recover.`,
		Example: "  strew recover /mnt/disk*/strew --to rescued",
		Args:    cobra.MinimumNArgs(1),
		RunE:    o.run,
	}
	cmd.Flags().StringVar(&o.to, "to", "", "the `folder` to write, which must be new or empty")
	cmd.Flags().StringVar(&o.prefix, "prefix", "", "only the objects whose names begin with this `text`")
	return cmd
}

// A report is the outcome. It lists only the objects that need a look.
type report struct {
	Recovered int                `json:"recovered"`
	Bytes     int64              `json:"bytes"`
	Doubtful  int                `json:"doubtful"`
	Lost      int                `json:"lost"`
	Absent    []cluster.NodeName `json:"absent_nodes"`
	// Incomplete lists the buckets in which names could be missing.
	Incomplete []cluster.BucketName `json:"incomplete_buckets"`
	Problems   []entry              `json:"problems"`
}

func (o *options) run(cmd *cobra.Command, dirs []string) error {
	if err := checkFolder(o.to, dirs); err != nil {
		return err
	}
	stopped, err := offline.Open(cmd.Context(), dirs)
	if err != nil {
		return err
	}
	defer stopped.Close()
	buckets := stopped.Map.Buckets
	if flag := cmd.Flag("bucket"); flag != nil && flag.Changed {
		b := stopped.Map.BucketNamed(cluster.BucketName(flag.Value.String()))
		if b == nil {
			return errkind.NotFound.Errorf("the directories have no bucket %q; leave --bucket out to get them all", flag.Value)
		}
		buckets = []cluster.Bucket{*b}
	}
	for _, note := range stopped.Notes {
		show.Warn(cmd.ErrOrStderr(), "%s", note)
	}
	r := &report{Absent: append([]cluster.NodeName{}, stopped.Absent()...), Incomplete: []cluster.BucketName{}, Problems: []entry{}}
	for _, b := range buckets {
		if short := stopped.Unsettled(&b); !short.Empty() {
			r.Incomplete = append(r.Incomplete, b.Name)
			show.Warn(cmd.ErrOrStderr(), "bucket %s has too few replicas left in %d of its %d partitions, so names could be missing", b.Name, short.Len(), cluster.Partitions)
		}
	}
	if err := o.extract(cmd, stopped, buckets, r); err != nil {
		return err
	}
	if show.WantsJSON(cmd) {
		err = show.JSON(cmd.OutOrStdout(), r)
	} else {
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "recovered %s (%s) into %s; %d in doubt, %d lost\n",
			show.Count(r.Recovered, "object"), show.Bytes(r.Bytes), show.Word(o.to), r.Doubtful, r.Lost)
	}
	return errors.Join(r.exitError(o.to), err)
}

func (r *report) exitError(folder string) error {
	next := fmt.Sprintf("see %q", filepath.Join(folder, indexName))
	if len(r.Absent) > 0 {
		next += fmt.Sprintf(", and if you have the directory of %s, try again with that too", peers.List(r.Absent))
	}
	switch {
	case r.Lost > 0:
		return errkind.Damaged.Errorf("%s could not be recovered; %s", show.Count(r.Lost, "object"), next)
	case r.Doubtful > 0 || len(r.Incomplete) > 0:
		return errkind.CheckFailed.Errorf("the directories do not settle every name; %s", next)
	}
	return nil
}

// checkFolder refuses a folder in which other files could pass for recovered
// ones, or whose making would change a data directory.
func checkFolder(folder string, dirs []string) error {
	if folder == "" {
		return errkind.Invalid.Errorf("there is nowhere to put the objects; give --to a new folder")
	}
	if entries, err := os.ReadDir(folder); len(entries) > 0 || err != nil && !errors.Is(err, fs.ErrNotExist) {
		return errkind.Invalid.Errorf("%q is not an empty folder; give --to a new one", folder)
	}
	path, err := filepath.Abs(folder)
	for ; err == nil && path != filepath.Dir(path); path = filepath.Dir(path) {
		above, _ := os.Stat(path)
		if i := slices.IndexFunc(dirs, func(dir string) bool { info, _ := os.Stat(dir); return os.SameFile(info, above) }); i >= 0 {
			return errkind.Invalid.Errorf("%q is within the data directory %q; give --to a folder elsewhere", folder, dirs[i])
		}
	}
	return err
}
