package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
)

func rmCommand() *cobra.Command {
	var recursive, all, uploads bool
	var uploadID string
	var o client.RemoveOptions
	cmd := &cobra.Command{
		Use:   "rm NAME",
		Short: "Remove an object, or all those under a prefix",
		Long: `Remove an object for good.

With -r, NAME is a prefix, and what goes is what strew ls NAME lists: the prefix
photos covers photos/a.jpg and also photoshop.txt, so end a folder's name with a
slash. Emptying a whole bucket takes -r --all.

With --uploads, the unfinished uploads of those names are ended instead, and objects
stay. --upload-id ends a single one, and needs no NAME; see strew ls --uploads.`,
		Example: `  strew rm photo.jpg
  strew rm -r photos/2019/
  strew rm -r --all --bucket scratch
  strew rm --uploads film.mkv`,
		Args: takes(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			name := optional(args, 0, "")
			oneUpload := cmd.Flags().Changed("upload-id")
			switch {
			case (uploads || oneUpload) && o.IfVersion != "":
				return errkind.Invalid.Errorf("--if-version is about an object, so it does not go with --uploads or --upload-id; leave one out")
			case oneUpload && (recursive || all):
				return errkind.Invalid.Errorf("--upload-id is about one upload, so it does not go with -r or --all; leave one out")
			case oneUpload:
				id, err := parseUploadID(uploadID)
				if err != nil {
					return err
				}
				return endUploads(cmd, uploadChoice{name: name, prefix: name == "", id: id})
			case recursive && o.IfVersion != "":
				return errkind.Invalid.Errorf("--if-version is about one object, so it does not go with -r; leave one out")
			case all && (!recursive || name != ""):
				return errkind.Invalid.Errorf("--all empties the bucket; give it with -r and no name")
			case recursive && name == "" && !all:
				return errkind.Invalid.Errorf("an empty prefix would remove every object of bucket %q; add --all if that is what you want", session.Bucket(cmd))
			case len(args) == 0 && !all:
				return takes(1, 1)(cmd, args)
			case uploads:
				return endUploads(cmd, uploadChoice{name: name, prefix: recursive})
			}
			return withBucket(cmd, func(bucket *client.Bucket) error {
				if recursive {
					return removeUnder(cmd, bucket, name)
				}
				if err := bucket.Remove(cmd.Context(), name, o); err != nil {
					return err
				}
				return result(cmd, removedDocument{name, true}, "removed %s", show.Text(name))
			})
		},
	}
	cmd.Flags().BoolVarP(&recursive, "recursive", "r", false, "remove all the objects whose names begin with NAME")
	cmd.Flags().BoolVar(&all, "all", false, "with -r, remove every object of the bucket")
	cmd.Flags().Var((*versionFlag)(&o.IfVersion), "if-version", "remove only if the object is at this version")
	cmd.Flags().BoolVar(&uploads, "uploads", false, "end unfinished uploads instead of removing objects")
	cmd.Flags().StringVar(&uploadID, "upload-id", "", "end only the unfinished upload with this `ID`")
	return cmd
}

type removedDocument struct {
	Name    string `json:"name"`
	Removed bool   `json:"removed"`
}

func removeUnder(cmd *cobra.Command, bucket *client.Bucket, prefix string) error {
	run := newRecursiveRun(cmd, "removed", show.StartProgress(cmd.ErrOrStderr(), "removing"))
	found := false
	for o, err := range bucket.List(run.ctx, prefix) {
		if err != nil {
			return run.finish(err)
		}
		found = true
		remove := func() (int64, error) {
			err := bucket.Remove(run.ctx, o.Name, client.RemoveOptions{})
			if errors.Is(err, client.ErrNotFound) {
				return 0, errGone
			}
			return o.Size, err
		}
		if !run.start(o.Name, 0, remove) {
			break
		}
	}
	if !found && prefix != "" {
		return run.finish(nothingUnder(prefix))
	}
	return run.finish(nil)
}
