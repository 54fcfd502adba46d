package s3

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/versity/versitygw/s3err"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
)

// The conditions are read from the headers here, because versitygw drops one
// that it cannot parse, and a write would then go ahead unconditionally.

// matches reports whether a header's list of ETags, or its "*", covers a version.
func matches(list string, v *format.Version) bool {
	for tag := range strings.SplitSeq(list, ",") {
		if tag = strings.Trim(strings.TrimSpace(tag), `"`); tag == "*" || tag == etag(v) {
			return true
		}
	}
	return false
}

func parseDate(text string) (time.Time, bool) {
	date, err := http.ParseTime(text)
	for _, layout := range []string{time.RFC1123, time.RFC3339} {
		if err != nil {
			date, err = time.Parse(layout, text)
		}
	}
	return date, err == nil
}

// readConditions are those of a get, or of the source of a copy.
type readConditions struct{ match, noneMatch, modifiedSince, unmodifiedSince string }

func sentReadConditions(ctx context.Context, prefix string) readConditions {
	return readConditions{
		header(ctx, prefix+"If-Match"), strings.ReplaceAll(header(ctx, prefix+"If-None-Match"), `W/"`, `"`),
		header(ctx, prefix+"If-Modified-Since"), header(ctx, prefix+"If-Unmodified-Since"),
	}
}

var errNotModified = s3err.GetAPIError(s3err.ErrNotModified)

// check follows HTTP: an ETag takes the place of a date, and a date that is
// malformed or yet to come says nothing.
func (c readConditions) check(v *format.Version, now time.Time) error {
	if c.match != "" && !matches(c.match, v) {
		return s3err.GetPreconditionFailedErr(s3err.ConditionIfMatch)
	}
	if date, ok := parseDate(c.unmodifiedSince); ok && c.match == "" && modified(v).After(date) {
		return s3err.GetPreconditionFailedErr(s3err.ConditionIfUnmodifiedSince)
	}
	if c.noneMatch != "" && matches(c.noneMatch, v) {
		return errNotModified
	}
	if date, ok := parseDate(c.modifiedSince); ok && c.noneMatch == "" && !date.After(now) && !modified(v).After(date) {
		return errNotModified
	}
	return nil
}

// writeCondition returns that of a put, a copy or the completion of an upload.
func writeCondition(ctx context.Context) (objects.Condition, error) {
	match, noneMatch := header(ctx, "If-Match"), header(ctx, "If-None-Match")
	switch {
	case header(ctx, "If-Unmodified-Since") != "":
		return nil, notImplemented("strew does not support If-Unmodified-Since on a write. Use If-Match.")
	case noneMatch != "" && strings.Trim(noneMatch, `"`) != "*":
		return nil, s3err.GetNotImplementedErr("If-None-Match", s3err.NmpAdditionalMessageIfNoneMatch)
	case noneMatch != "" && match != "":
		return nil, s3err.GetNotImplementedErr("If-Match,If-None-Match", s3err.NmpAdditionalMessageMultipleCondHeaders)
	case noneMatch != "":
		return func(current *format.Version) error {
			if current != nil {
				return s3err.GetPreconditionFailedErr(s3err.ConditionIfNoneMatch)
			}
			return nil
		}, nil
	case match != "":
		return func(current *format.Version) error {
			if current == nil {
				return objects.ErrNoObject
			}
			return expectation{etag: match}.check(current)
		}, nil
	}
	return nil, nil
}

// An expectation is what a write wants of the version that it replaces. Each
// field is as in a header, and empty if anything will do.
type expectation struct{ etag, size, modified string }

func (e expectation) check(v *format.Version) error {
	switch {
	case e.etag != "" && !matches(e.etag, v):
		return s3err.GetPreconditionFailedErr(s3err.ConditionIfMatch)
	case e.modified != "" && !modifiedAt(e.modified, v):
		return s3err.GetPreconditionFailedErr(s3err.ConditionIfMatchLastModTime)
	case e.size != "" && e.size != strconv.FormatInt(v.Size, 10):
		return s3err.GetPreconditionFailedErr(s3err.ConditionIfMatchSize)
	}
	return nil
}

func modifiedAt(text string, v *format.Version) bool {
	date, ok := parseDate(text)
	return ok && date.Unix() == modified(v).Unix()
}
