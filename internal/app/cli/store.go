package cli

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/app/cli/files"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/rpc/peers"
)

func storeCommand() *cobra.Command {
	var recursive bool
	var o client.StoreOptions
	cmd := &cobra.Command{
		Use:   "store FILE [NAME]",
		Short: "Store a file, a folder or standard input",
		Long: `Store a file under NAME, which is by default the file's own name. A FILE of -
is standard input. A file that changes while it is read is not stored.

With -r, FILE is a folder and each file in it is stored as NAME/its/path, or as
its/path if NAME is "". Links, devices and empty folders are skipped and listed.
A file that fails is listed too, and does not stop the rest.`,
		Example: `  strew store photo.jpg
  strew store -r ~/Pictures photos
  pg_dump shop | strew store - backups/shop.sql --if-absent`,
		Args: takes(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case o.IfVersion != "" && (recursive || o.IfAbsent):
				return errkind.Invalid.Errorf("--if-version is about one object that exists, so it goes with neither -r nor --if-absent; leave one out")
			case args[0] == "-" && recursive:
				return errkind.Invalid.Errorf("standard input is not a folder; leave out -r")
			case args[0] == "-" && len(args) == 1:
				return errkind.Invalid.Errorf("standard input has no name; give one, as in strew store - NAME")
			case recursive:
				return storeFolder(cmd, args[0], optional(args, 1, folderName(args[0])), o)
			}
			return storeFile(cmd, args[0], optional(args, 1, filepath.Base(args[0])), o)
		},
	}
	cmd.Flags().BoolVarP(&recursive, "recursive", "r", false, "store all the files in a folder")
	cmd.Flags().BoolVar(&o.IfAbsent, "if-absent", false, "store only if the name has no object")
	cmd.Flags().Var((*versionFlag)(&o.IfVersion), "if-version", "store only if the object is at this version")
	return cmd
}

func storeFile(cmd *cobra.Command, path, name string, o client.StoreOptions) (err error) {
	var source *files.Source
	if path == "-" {
		source = files.From(cmd.Context(), cmd.InOrStdin())
	} else if source, err = files.Open(cmd.Context(), path); err != nil {
		return err
	}
	defer source.Close()
	return withBucket(cmd, func(bucket *client.Bucket) error {
		bar := cmd.ErrOrStderr()
		if in, ok := cmd.InOrStdin().(*os.File); ok && path == "-" && show.IsTerminal(in) {
			bar = io.Discard // it would be drawn over what is typed
		}
		progress := show.StartTransfer(bar, shortName(name))
		progress.Total.Store(source.Size)
		source.Counter = &progress.Done
		stored, err := bucket.Store(cmd.Context(), name, source, o)
		progress.Stop()
		if err != nil {
			return err
		}
		if len(stored.Lacking) > 0 {
			show.Warn(cmd.ErrOrStderr(), "%s is stored but degraded: its part has not reached %s, so it survives fewer failures than planned until that is mended; see strew status",
				show.Text(name), peers.List(nodeNames(stored.Lacking)))
		}
		document := struct {
			objectDocument
			Lacking []string `json:"lacking"`
		}{describe(stored.Object), orEmpty(stored.Lacking)}
		return result(cmd, document, "stored %s (%s) as version %s", show.Text(name), show.Bytes(stored.Size), stored.Version)
	})
}

// shortName leaves room for the bar beside it.
func shortName(name string) string {
	const maxRunes = 24
	if runes := []rune(name); len(runes) > maxRunes {
		return "…" + string(runes[len(runes)-maxRunes+1:])
	}
	return name
}

// folderName returns a folder's own name, also if the path is like "." or "..".
func folderName(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	return strings.Trim(filepath.Base(path), string(filepath.Separator))
}

func storeFolder(cmd *cobra.Command, folder, prefix string, o client.StoreOptions) error {
	if info, err := os.Stat(folder); err != nil {
		return errkind.Invalid.Errorf("cannot read %q: %w; check the path", folder, errors.Unwrap(err))
	} else if !info.IsDir() {
		return errkind.Invalid.Errorf("%q is not a folder; leave out -r", folder)
	}
	if prefix != "" && !strings.HasSuffix(prefix, "/") {
		prefix += "/"
	}
	return withBucket(cmd, func(bucket *client.Bucket) error {
		run := newRecursiveRun(cmd, "stored", show.StartTransfer(cmd.ErrOrStderr(), "storing"))
		if run.progress.Visible() {
			go setProgressTotal(run, folder)
		}
		for entry := range files.Walk(folder) {
			switch {
			case run.ctx.Err() != nil:
				return run.finish(nil)
			case entry.Err != nil:
				run.fail(entry.Path, entry.Err)
			case entry.Skipped != "":
				run.skip(entry.Path, entry.Skipped)
			default:
				run.start(entry.Path, entry.Info.Size(), func() (int64, error) { return storeEntry(run, bucket, entry, prefix+entry.Relative, o) })
			}
		}
		return run.finish(nil)
	})
}

func storeEntry(run *recursiveRun, bucket *client.Bucket, entry files.Entry, name string, o client.StoreOptions) (int64, error) {
	source, err := files.OpenFound(entry.Path, entry.Info)
	if err != nil {
		return 0, err
	}
	defer source.Close()
	source.Counter = &run.progress.Done
	stored, err := bucket.Store(run.ctx, name, source, o)
	if len(stored.Lacking) > 0 {
		run.noteDegraded()
	}
	return stored.Size, err
}

// setProgressTotal adds up the folder for the progress bar, while the first files are
// already being stored.
func setProgressTotal(run *recursiveRun, folder string) {
	var total int64
	for entry := range files.Walk(folder) {
		if run.ctx.Err() != nil {
			return
		}
		if entry.Err == nil && entry.Skipped == "" {
			total += entry.Info.Size()
		}
	}
	run.progress.Total.Store(total)
}
