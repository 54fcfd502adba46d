package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/app/cli/files"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
)

func getCommand() *cobra.Command {
	var recursive bool
	var part byteRange
	cmd := &cobra.Command{
		Use:   "get NAME [FILE]",
		Short: "Get an object, or all those under a prefix",
		Long: `Get an object. FILE is replaced only by a complete, verified copy. A FILE of -
is standard output. If FILE is a folder or is left out, the file is named after
what follows NAME's last slash.

With -r, NAME is a prefix and FILE a folder: photos/2026/a.jpg under the prefix
photos becomes FILE/2026/a.jpg, or photos/2026/a.jpg if FILE is left out. Nothing
is written outside the folder or through a link. An object that fails, or whose
name cannot be a path, is listed and does not stop the rest.`,
		Example: `  strew get photo.jpg
  strew get backups/shop.sql - | psql shop
  strew get film.mp4 head.mp4 --range 0-1048575
  strew get -r photos/ ~/Restored`,
		Args: takes(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch path := optional(args, 1, "."); {
			case path == "":
				return errkind.Invalid.Errorf("the destination is empty; give a path, or leave it out")
			case recursive && (path == "-" || part.text != ""):
				return errkind.Invalid.Errorf("-r gets whole objects into a folder, so it goes with neither - nor --range; leave one out")
			}
			defer catchPipeAndHangup(cmd)()
			return withBucket(cmd, func(bucket *client.Bucket) error {
				if recursive {
					return getFolder(cmd, bucket, args[0], optional(args, 1, ""))
				}
				return getFile(cmd, bucket, args[0], optional(args, 1, "."), part)
			})
		},
	}
	cmd.Flags().BoolVarP(&recursive, "recursive", "r", false, "get all the objects whose names begin with NAME")
	cmd.Flags().Var(&part, "range", "get only the bytes `FIRST-LAST`, counted from 0 and inclusive; FIRST- is all the rest")
	return cmd
}

// catchPipeAndHangup turns a closed pipe into an error and a hangup into an
// interrupt. Either would end the process with temporary files left behind.
func catchPipeAndHangup(cmd *cobra.Command) (restore func()) {
	pipe := make(chan os.Signal, 1)
	signal.Notify(pipe, syscall.SIGPIPE)
	if signal.Ignored(syscall.SIGHUP) { // under nohup
		return func() { signal.Stop(pipe) }
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
	cmd.SetContext(ctx)
	return func() {
		stop()
		signal.Stop(pipe)
	}
}

// byteRange is --range.
type byteRange struct {
	text           string
	offset, length int64 // as in client.GetOptions
}

func (r *byteRange) String() string { return r.text }
func (r *byteRange) Type() string   { return "range" }
func (r *byteRange) Set(text string) error {
	from, to, dashed := strings.Cut(text, "-")
	first, firstErr := strconv.ParseUint(from, 10, 63)
	last, lastErr := strconv.ParseUint(cmp.Or(to, strconv.FormatInt(math.MaxInt64, 10)), 10, 63)
	switch {
	case !dashed || firstErr != nil || lastErr != nil:
		return errors.New("write it as FIRST-LAST, like 0-1023")
	case last < first:
		return errors.New("the last byte is before the first")
	}
	*r = byteRange{text, int64(first), int64(min(last-first+1, math.MaxInt64))}
	return nil
}

func getFile(cmd *cobra.Command, bucket *client.Bucket, name, path string, part byteRange) error {
	to, err := destination(cmd, name, path)
	if err != nil {
		return err
	}
	defer to.Close()
	bar := cmd.ErrOrStderr()
	if to.Path == "" && !isRegular(cmd.OutOrStdout()) {
		bar = io.Discard // the data, or what a pipe makes of it, may go to the same screen
	}
	progress := show.StartTransfer(bar, shortName(name))
	to.Counter = &progress.Done
	got, err := fetch(cmd.Context(), bucket, name, to, client.GetOptions{Offset: part.offset, Length: part.length, Found: func(o client.Object) {
		progress.Total.Store(min(o.Size-part.offset, cmp.Or(part.length, o.Size)))
	}})
	progress.Stop()
	if err != nil || to.Path == "" {
		return err
	}
	document := struct {
		listedDocument
		File  string `json:"file"`
		Bytes int64  `json:"bytes"`
	}{listed(got), to.Path, progress.Done.Load()}
	return result(cmd, document, "got %s (%s) into %s", show.Text(name), show.Bytes(document.Bytes), show.Text(to.Path))
}

func fetch(ctx context.Context, bucket *client.Bucket, name string, to *files.Destination, o client.GetOptions) (client.Object, error) {
	got, err := bucket.Get(ctx, name, to, o)
	if err != nil {
		return got, err
	}
	return got, to.Commit()
}

func destination(cmd *cobra.Command, name, path string) (*files.Destination, error) {
	info, err := os.Stat(path)
	switch {
	case path == "-" || err == nil && isStandardOutput(info):
		if show.WantsJSON(cmd) {
			return nil, errkind.Invalid.Errorf("the object and --json would both go to standard output; give a file, or leave out --json")
		}
		return files.StandardOutput(cmd.OutOrStdout()), nil
	case err == nil && info.IsDir():
		folder, err := files.OpenFolder(path)
		if err != nil {
			return nil, err
		}
		defer folder.Close()
		return folder.Create(files.SafeName(name))
	}
	return files.Create(cmd.Context(), path)
}

// isStandardOutput recognizes a path like /dev/stdout. Such a file must not be replaced,
// and the command's own messages must stay out of it. /dev/null is an exception, as
// messages do no harm there.
func isStandardOutput(info os.FileInfo) bool {
	out, err := os.Stdout.Stat()
	null, _ := os.Stat(os.DevNull)
	return err == nil && os.SameFile(info, out) && !os.SameFile(info, null)
}

func isRegular(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}

// getFolder writes to path, or if that is empty to the working directory.
func getFolder(cmd *cobra.Command, bucket *client.Bucket, prefix, path string) error {
	run := newRecursiveRun(cmd, "got", show.StartTransfer(cmd.ErrOrStderr(), "getting"))
	layout := folderLayout{prefix: prefix, named: path != ""}
	var folder *files.Folder
	for o, err := range bucket.List(run.ctx, prefix) {
		if err == nil && folder == nil {
			if folder, err = files.OpenFolder(cmp.Or(path, ".")); err == nil {
				defer folder.Close()
			}
		}
		if err != nil {
			return run.finish(err)
		}
		if relative, err := layout.place(o.Name); err != nil {
			run.fail(o.Name, err)
		} else if !run.start(o.Name, o.Size, func() (int64, error) { return getEntry(run, bucket, o, folder, relative) }) {
			break
		}
	}
	if folder == nil && prefix != "" {
		return run.finish(nothingUnder(prefix))
	}
	return run.finish(nil)
}

func nothingUnder(prefix string) error {
	return errkind.NotFound.Errorf("no object's name begins with %q; see strew ls", prefix)
}

func getEntry(run *recursiveRun, bucket *client.Bucket, o client.Object, folder *files.Folder, path string) (int64, error) {
	if o.Size == 0 && strings.HasSuffix(o.Name, "/") { // how S3 tools note a folder
		if path == "" {
			return 0, nil
		}
		return 0, folder.Mkdir(strings.TrimSuffix(path, "/"))
	}
	to, err := folder.Create(path)
	if err != nil {
		return 0, err
	}
	defer to.Close()
	to.Counter = &run.progress.Done
	got, err := fetch(run.ctx, bucket, o.Name, to, client.GetOptions{})
	if errors.Is(err, client.ErrNotFound) {
		return 0, errGone
	}
	return got.Size, err
}

// A folderLayout turns the names under a prefix, in byte order, into paths.
type folderLayout struct {
	prefix string
	named  bool     // the user named a folder, which stands for the prefix
	above  []string // the names so far that later ones may begin with
}

// place returns the path for a name. If one object would be a file where a later one needs
// a folder, the later one is refused here, so that the outcome does not depend on which
// download is quicker.
func (l *folderLayout) place(name string) (string, error) {
	for len(l.above) > 0 && !strings.HasPrefix(name, l.above[len(l.above)-1]) {
		l.above = l.above[:len(l.above)-1]
	}
	path := l.path(name)
	for _, other := range l.above {
		if name[len(other)] == '/' && strings.HasPrefix(path, l.path(other)+"/") && files.CheckPath(l.path(other)) == nil {
			return "", fmt.Errorf("the object %q is the file where this one needs a folder; get -r %q into another folder", other, other+"/")
		}
	}
	l.above = append(l.above, name)
	return path, nil
}

func (l *folderLayout) path(name string) string {
	stem := strings.TrimSuffix(l.prefix, "/")
	if rest, within := strings.CutPrefix(name, stem+"/"); within && l.prefix != "" && (l.named || stem == "") {
		return rest
	}
	return name[strings.LastIndex(stem, "/")+1:]
}
