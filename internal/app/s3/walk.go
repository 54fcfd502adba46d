package s3

import (
	"context"
	"iter"
	"net/http"
	"net/url"
	"strings"

	"github.com/versity/versitygw/s3err"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/pki"
)

// A listing asks for one page of a bucket's names.
type listing struct {
	prefix, delimiter string
	after             string
	maxEntries        int32
	// versions returns those of a record that the listing is about.
	versions func(format.Name, format.Record) []*format.Version
	// resumed is set if the name in after may have versions left to list.
	resumed bool
}

// An entry is a version, or without one a common prefix.
type entry struct {
	name    string
	version *format.Version
}

// A page is what a listing found.
type page struct {
	entries   []entry
	truncated bool
	encoded   bool // names are to be written as in a URL
}

const (
	// maxPageNameBytes keeps a response within versitygw's 4 MiB, however its names are escaped.
	maxPageNameBytes = 512 << 10
	// A common prefix is read through for this many names. Asking the nodes for
	// what comes after it costs more than a few names, and less than many.
	readThrough = 64
)

func (b *backend) list(ctx context.Context, bucket string, l listing) (p page, err error) {
	switch encoding := parameter(ctx, "encoding-type"); encoding {
	case "url":
		p.encoded = true
	case "":
	default:
		return p, s3err.InvalidArgumentError{Description: "Invalid Encoding Method specified in Request", ArgumentName: "encoding-type", ArgumentValue: encoding}
	}
	err = b.inBucket(bucket, pki.Read, func(id cluster.BucketID) error {
		if l.maxEntries == 0 || len(l.prefix) > format.MaxNameBytes {
			return nil
		}
		nameBytes := 0
		for e, err := range b.walk(id, l) {
			if err != nil {
				return err
			}
			nameBytes += len(e.name)
			if len(p.entries) == int(l.maxEntries) || nameBytes > maxPageNameBytes {
				p.truncated = true
				break
			}
			if !p.encoded && strings.ContainsFunc(e.name, notXML) {
				return apiError(http.StatusBadRequest, "InvalidRequest", "The key "+escape(e.name)+" has a character that XML cannot carry. List with encoding-type=url.")
			}
			p.entries = append(p.entries, e)
		}
		return nil
	})
	return p, err
}

// walk yields all of a listing's entries, in byte order.
func (b *backend) walk(bucket cluster.BucketID, l listing) iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		// No name is longer, so the rest of a marker decides nothing.
		from, expect := l.after[:min(len(l.after), format.MaxNameBytes)], int(l.maxEntries)+1
		if l.resumed {
			from = justBefore(from)
		}
		if l.delimiter != "" {
			expect = min(expect, 2*readThrough)
		}
		passed, within := l.after, 0 // the last common prefix, and the names seen under it
	scan:
		for listed, err := range records.List(b.lifetime, b.peers, bucket, l.prefix, from, expect) {
			if err != nil {
				yield(entry{}, err)
				return
			}
			name, versions := string(listed.Name), l.versions(listed.Name, listed.Record)
			if len(versions) == 0 || name < l.after {
				continue
			}
			common, rolled := l.commonPrefix(name)
			switch {
			case !rolled:
				for _, v := range versions {
					if !yield(entry{name, v}, nil) {
						return
					}
				}
			case common > passed:
				passed, within = common, 0
				if !yield(entry{name: common}, nil) {
					return
				}
			default:
				within++
				if within >= readThrough && len(common) < format.MaxNameBytes {
					from, within = common+"\xff", 0 // a byte that UTF-8 never has
					goto scan
				}
			}
		}
	}
}

// justBefore returns bytes that sort shortly before a name.
func justBefore(name string) string {
	start, last := name[:len(name)-1], name[len(name)-1]
	if last == 0 || len(name) == format.MaxNameBytes {
		return start
	}
	return start + string([]byte{last - 1, 0xff})
}

func (l listing) commonPrefix(name string) (string, bool) {
	if i := strings.Index(name[len(l.prefix):], l.delimiter); l.delimiter != "" && i >= 0 {
		return name[:len(l.prefix)+i+len(l.delimiter)], true
	}
	return "", false
}

// last returns the entry that the next page comes after, or the zero one at the end.
func (p page) last() entry {
	if !p.truncated {
		return entry{}
	}
	return p.entries[len(p.entries)-1]
}

// text returns a name as the response gives it.
func (p page) text(name string) string {
	if p.encoded {
		return escape(name)
	}
	return name
}

var pathLike = strings.NewReplacer("%2F", "/", "+", "%20")

// escape gives a form that decodes alike as a path and as a query.
func escape(name string) string { return pathLike.Replace(url.QueryEscape(name)) }

// notXML reports whether a character is one that encoding/xml replaces in silence.
func notXML(r rune) bool {
	return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xfffe || r == 0xffff
}
