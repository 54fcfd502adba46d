package recovercmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/app/cli/files"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/server/offline"
)

// No bucket's name begins with an underscore.
const (
	indexName      = "_index.jsonl"
	renamedFolder  = "_renamed"
	doubtfulFolder = "_doubtful"
)

// workers is enough to share the syncs of small files, and bounds the memory of large ones.
const workers = 4

// An entry is one line of the index.
type entry struct {
	Bucket   cluster.BucketName `json:"bucket"`
	Name     format.Name        `json:"name"`
	File     string             `json:"file,omitempty"` // within the folder, with slashes
	Size     int64              `json:"size"`
	Version  string             `json:"version,omitempty"`
	Modified time.Time          `json:"modified,omitzero"`
	Metadata map[string]string  `json:"metadata,omitempty"`
	Doubt    offline.Doubt      `json:"doubt,omitempty"`
	Error    string             `json:"error,omitempty"`
}

// An extraction writes the objects into the folder.
type extraction struct {
	stopped  *offline.Cluster
	folder   *files.Folder
	progress *show.Progress
	words    io.Writer // nil under --json

	mu     sync.Mutex
	index  *files.Destination
	report *report
}

func (o *options) extract(cmd *cobra.Command, stopped *offline.Cluster, buckets []cluster.Bucket, r *report) (err error) {
	x := &extraction{stopped: stopped, report: r}
	// The objects were encrypted until now, so only the owner may enter the folder.
	if err := os.MkdirAll(o.to, 0o700); err != nil {
		return errkind.Invalid.Errorf("the folder cannot be made (%w); give --to another", err)
	}
	if x.folder, err = files.OpenFolder(o.to); err != nil {
		return err
	}
	defer x.folder.Close()
	// The index appears last, so a folder without one is unfinished.
	if x.index, err = x.folder.Create(indexName); err != nil {
		return err
	}
	defer x.index.Close()
	x.progress = show.StartTransfer(cmd.ErrOrStderr(), "recovering")
	defer x.progress.Stop()
	if !show.WantsJSON(cmd) {
		x.words = x.progress.Beside(cmd.OutOrStdout())
	}
	for i := range buckets {
		if err := x.bucket(cmd.Context(), &buckets[i], o.prefix); err != nil {
			return err
		}
	}
	return x.index.Commit()
}

func (x *extraction) bucket(ctx context.Context, b *cluster.Bucket, prefix string) error {
	if err := x.folder.Mkdir(string(b.Name)); err != nil {
		return err
	}
	work, ctx := errgroup.WithContext(ctx)
	work.SetLimit(workers)
	certain, doubtful := layout{}, layout{}
	for found, err := range x.stopped.Objects(b, prefix) {
		if err = errors.Join(err, ctx.Err()); err != nil {
			work.Go(func() error { return err })
			break
		}
		under, layout := "", &certain
		if found.Doubt != "" {
			under, layout = doubtfulFolder, &doubtful
		}
		ownName := found.Err == nil && !found.Earlier && layout.claim(string(found.Key.Name))
		work.Go(func() error { return x.object(ctx, b.Name, found, under, ownName) })
	}
	return work.Wait()
}

// A layout is the names so far that later ones, in byte order, may begin with.
type layout []string

// claim reports whether a name's path is free, whichever file is written first:
// no earlier name is a file where this one needs a folder.
func (l *layout) claim(name string) bool {
	for len(*l) > 0 && !strings.HasPrefix(name, (*l)[len(*l)-1]) {
		*l = (*l)[:len(*l)-1]
	}
	for _, file := range *l {
		if strings.HasPrefix(name, file+"/") {
			return false
		}
	}
	*l = append(*l, name)
	return true
}

// object writes one object and its line of the index. It returns an error only if the
// folder cannot be written.
func (x *extraction) object(ctx context.Context, bucket cluster.BucketName, found offline.Found, under string, ownName bool) error {
	e, err := entry{Bucket: bucket, Name: found.Key.Name, Doubt: found.Doubt}, found.Err
	if v := found.Version; v != nil {
		e.Size, e.Version, e.Modified, e.Metadata = v.Size, v.ID.String(), time.Unix(0, v.Modified).UTC(), v.Metadata
		if ownName {
			e.File = path.Join(under, string(bucket)) + "/" + string(e.Name)
			err = x.write(ctx, found, e.File)
		}
		// This may be the last chance to get the object. If its name cannot be written as
		// a path, it is written under its version instead.
		ownName = ownName && (err == nil || errors.Is(err, errkind.Damaged))
		if !ownName {
			e.File = path.Join(under, renamedFolder, string(bucket), e.Version)
			err = x.write(ctx, found, e.File)
		}
	}
	if errors.Is(err, errkind.Damaged) {
		e.File, e.Error = "", err.Error()
	} else if err != nil {
		return err
	}
	return x.record(e, ownName)
}

func (x *extraction) write(ctx context.Context, found offline.Found, file string) error {
	if folder, ok := strings.CutSuffix(file, "/"); ok && found.Version.Size == 0 {
		return x.folder.Mkdir(folder)
	}
	to, err := x.folder.Create(file)
	if err != nil {
		return err
	}
	defer to.Close()
	to.Counter = &x.progress.Done
	if err := x.stopped.Copy(ctx, found, to); err != nil {
		return err
	}
	return to.Commit()
}

func (x *extraction) record(e entry, ownName bool) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	name, words := show.Text(string(e.Bucket)+"/"+string(e.Name)), ""
	switch r := x.report; {
	case e.Error != "":
		r.Lost++
		words = fmt.Sprintf("lost %s: %s", name, show.Line(e.Error))
	case e.Doubt != "":
		r.Doubtful++
		words = fmt.Sprintf("doubtful %s, as %s: %s", name, show.Text(e.File), e.Doubt)
	default:
		r.Recovered++
		r.Bytes += e.Size
		if !ownName {
			words = fmt.Sprintf("renamed %s, as %s: its name cannot be a path here", name, e.File)
		}
	}
	if words != "" && x.words != nil {
		fmt.Fprintln(x.words, words)
	} else if words != "" {
		x.report.Problems = append(x.report.Problems, e)
	}
	return show.JSON(x.index, e)
}
