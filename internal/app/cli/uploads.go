package cli

import (
	"bufio"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

// An upload is a multipart upload that has not been completed.
type upload struct {
	key     format.Key
	version *format.Version
}

type uploadDocument struct {
	Name  format.Name `json:"name"`
	ID    string      `json:"upload_id"`
	Size  int64       `json:"size"`
	Parts int         `json:"parts"`
	Began time.Time   `json:"began"`
}

func (u upload) document() uploadDocument {
	v := u.version
	return uploadDocument{u.key.Name, v.ID.String(), v.Size, len(v.Parts), time.Unix(0, v.Modified).UTC()}
}

// uploadsUnder yields the uploads whose names have a prefix, and ends at the first error.
func uploadsUnder(ctx context.Context, p *peers.Peers, bucket cluster.BucketID, prefix string) iter.Seq2[upload, error] {
	return func(yield func(upload, error) bool) {
		for listed, err := range records.List(ctx, p, bucket, prefix, "", 0) {
			if err != nil {
				yield(upload{}, err)
				return
			}
			for _, v := range listed.Record.Pending {
				if !yield(upload{format.Key{Bucket: bucket, Name: listed.Name}, v}, nil) {
					return
				}
			}
		}
	}
}

func listUploads(cmd *cobra.Command, prefix string) error {
	return inBucket(cmd, pki.Read, func(p *peers.Peers, bucket cluster.BucketID) error {
		out := bufio.NewWriter(cmd.OutOrStdout())
		for u, err := range uploadsUnder(cmd.Context(), p, bucket, prefix) {
			switch {
			case err != nil:
			case show.WantsJSON(cmd):
				err = show.JSON(out, u.document())
			default:
				d := u.document()
				_, err = fmt.Fprintf(out, "%s  %8s  %s  %s\n", d.Began.Local().Format(time.DateTime), show.Bytes(d.Size), d.ID, show.Text(string(d.Name)))
			}
			if err != nil {
				return cmp.Or(err, out.Flush())
			}
		}
		return out.Flush()
	})
}

// An uploadChoice says which uploads rm ends.
type uploadChoice struct {
	name   string
	prefix bool      // name is a prefix
	id     format.ID // if not zero, only this one
}

// parseUploadID also takes an ID as the S3 gateway gives it, with a check of the name at its end.
func parseUploadID(text string) (id format.ID, err error) {
	const nameCheckBytes = 4
	raw, err := hex.DecodeString(text)
	copy(id[:], raw)
	rightLength := len(raw) == len(id) || len(raw) == len(id)+nameCheckBytes
	if err != nil || !rightLength || id == (format.ID{}) {
		return id, errkind.Invalid.Errorf("%q is not the ID of an upload; see strew ls --uploads", text)
	}
	return id, nil
}

type endedDocument struct {
	Uploads     int   `json:"uploads"`
	UploadBytes int64 `json:"upload_bytes"`
}

// endUploads aborts uploads. One that cannot be aborted does not stop the rest.
func endUploads(cmd *cobra.Command, choice uploadChoice) error {
	return inBucket(cmd, pki.Write, func(p *peers.Peers, bucket cluster.BucketID) error {
		var ended endedDocument
		var failure error
		ctx, uploader := cmd.Context(), multipart.New(p)
		for u, err := range uploadsUnder(ctx, p, bucket, choice.name) {
			if err != nil {
				failure = cmp.Or(failure, err)
				break
			}
			if !choice.prefix && string(u.key.Name) != choice.name {
				break // the name itself comes before all that begin with it
			}
			if choice.id != (format.ID{}) && choice.id != u.version.ID {
				continue
			}
			switch err := uploader.Abort(ctx, u.key, u.version.ID, nil); {
			case err == nil:
				ended.Uploads++
				ended.UploadBytes += u.version.Size
			case !errors.Is(err, multipart.ErrNoUpload): // ErrNoUpload means that it has ended meanwhile
				failure = cmp.Or(failure, fmt.Errorf("the upload of %q: %w", u.key.Name, err))
			}
			if choice.id == u.version.ID || ctx.Err() != nil {
				break
			}
		}
		if ended.Uploads == 0 && failure != nil {
			return failure
		}
		if everything := (uploadChoice{prefix: true}); ended.Uploads == 0 && choice != everything {
			return errkind.NotFound.Errorf("there is no such unfinished upload; see strew ls --uploads")
		}
		return cmp.Or(failure, result(cmd, ended, "ended %s of %s", show.Count(ended.Uploads, "unfinished upload"), show.Bytes(ended.UploadBytes)))
	})
}
