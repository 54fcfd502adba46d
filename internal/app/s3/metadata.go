package s3

import (
	"context"
	"fmt"
	"maps"
	"mime"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/versity/versitygw/s3err"
	"golang.org/x/net/http/httpguts"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/plan"
)

// Users' metadata is stored under its own keys, and S3's under a prefix that no
// header's name can have.
const (
	gatewayPrefix = format.GatewayPrefix

	etagKey     = gatewayPrefix + "etag"     // without quotes
	checksumKey = gatewayPrefix + "checksum" // as checksum.String
	partsKey    = gatewayPrefix + "parts"    // as encodeSizes
	uploadKey   = gatewayPrefix + "upload"   // while pending: the algorithm and type of checksum that it began with

	// hashRoom is kept free in the metadata for an ETag and a checksum.
	hashRoom = 256
)

// keptHeaders come back with an object as they were sent.
var keptHeaders = []string{
	"cache-control", "content-disposition", "content-encoding", "content-language", "content-type",
	"expires", "x-amz-website-redirect-location",
}

// defaultContentType is that of an object that was sent without one. Tools that
// show folders keep each as an empty object whose name ends in a slash.
func defaultContentType(name format.Name, v *format.Version) string {
	if v.Size == 0 && strings.HasSuffix(string(name), "/") {
		return "application/x-directory"
	}
	return "binary/octet-stream"
}

// keepsHashes reports whether a bucket's records may hold hashes of the data.
func keepsHashes(b *cluster.Bucket) bool {
	return b != nil && !b.NoHashes && b.Plan.Scheme != plan.Share
}

// sentMetadata returns what a request wants kept with its object. User is what
// versitygw has gathered from the headers.
func sentMetadata(ctx context.Context, user map[string]string) (map[string]string, error) {
	metadata := map[string]string{}
	for name, value := range user {
		metadata[strings.Clone(name)] = strings.Clone(value)
	}
	for name, value := range amzHeaders(&requestCtx(ctx).Request) {
		name, ok := strings.CutPrefix(name, "x-amz-meta-")
		if _, gathered := metadata[name]; ok && !gathered {
			metadata[name] = value
		}
	}
	for name := range metadata {
		if !httpguts.ValidHeaderFieldName(name) {
			return nil, s3err.InvalidArgumentError{Description: "The name of metadata must be that of an HTTP header.", ArgumentName: "x-amz-meta-", ArgumentValue: name}
		}
	}
	for _, name := range keptHeaders {
		value := header(ctx, name)
		if name == "content-encoding" {
			value = withoutFraming(value)
		}
		if value != "" {
			metadata[gatewayPrefix+name] = value
		}
	}
	return metadata, checkRoom(metadata)
}

// withoutFraming takes from a Content-Encoding what only describes the request.
func withoutFraming(encoding string) string {
	framing := func(coding string) bool { return strings.EqualFold(strings.TrimSpace(coding), "aws-chunked") }
	return strings.TrimSpace(strings.Join(slices.DeleteFunc(strings.Split(encoding, ","), framing), ","))
}

// checkRoom refuses metadata before the data is sent, and not after.
func checkRoom(metadata map[string]string) error {
	size := hashRoom
	for name, value := range metadata {
		size += len(name) + len(value) + 2
	}
	if size > format.MaxMetadataBytes {
		return s3err.GetMetadataTooLargeErr(size, format.MaxMetadataBytes)
	}
	return objects.CheckMetadata(metadata)
}

// descriptiveMetadata returns a version's metadata without what was worked out from its data.
func descriptiveMetadata(v *format.Version) map[string]string {
	metadata := map[string]string{}
	maps.Copy(metadata, v.Metadata)
	for _, key := range []string{etagKey, checksumKey, partsKey, uploadKey} {
		delete(metadata, key)
	}
	return metadata
}

// userMetadata returns what can be sent as x-amz-meta-* headers, and counts the
// rest. Other clients of the cluster store any text.
func userMetadata(v *format.Version) (headers map[string]string, missing int) {
	headers = map[string]string{}
	for name, value := range v.Metadata {
		switch {
		case strings.HasPrefix(name, gatewayPrefix):
		case !httpguts.ValidHeaderFieldName(name):
			missing++
		case strings.ContainsFunc(value, func(r rune) bool { return r != '\t' && unicode.IsControl(r) }):
			headers[name] = mime.BEncoding.Encode("UTF-8", value)
		default:
			headers[name] = value
		}
	}
	return headers, missing
}

// etag returns a version's ETag, without quotes.
func etag(v *format.Version) string {
	if hash, ok := v.Metadata[etagKey]; ok {
		return hash
	}
	return opaqueETag(v.ID)
}

// opaqueETag has the form of a multipart ETag, which clients know not to be an
// MD5 of the data, and a count of parts that no upload has.
func opaqueETag(id format.ID) string { return id.String() + "-0" }

func quoted(etag string) *string { return new(`"` + etag + `"`) }

// modified is to the second, as that is all that HTTP's dates can say.
func modified(v *format.Version) time.Time { return time.Unix(0, v.Modified).Truncate(time.Second) }

// encodeSizes writes the sizes of parts in runs, as "8388608*127,4096*1". They are
// kept in the metadata because the first release, at a change of plan, stores an object
// again as one part.
func encodeSizes(parts []format.Part) string {
	var runs []string
	for len(parts) > 0 {
		n := 1
		for n < len(parts) && parts[n].Size == parts[0].Size {
			n++
		}
		runs, parts = append(runs, fmt.Sprintf("%d*%d", parts[0].Size, n)), parts[n:]
	}
	return strings.Join(runs, ",")
}

// partRange returns where a part of a version lies, counting from 1, and how many
// there are. The count is 0 if the version is not known to have come in parts.
func partRange(v *format.Version, number int) (from, to int64, count int) {
	start := int64(0)
	for run := range strings.SplitSeq(v.Metadata[partsKey], ",") {
		sizeText, nText, _ := strings.Cut(run, "*")
		size, sizeErr := strconv.ParseInt(sizeText, 10, 64)
		n, nErr := strconv.Atoi(nText)
		if sizeErr != nil || nErr != nil || size < 0 || n < 1 || n > multipart.MaxParts-count || size > (v.Size-start)/int64(n) {
			return 0, v.Size, 0
		}
		if before := number - 1 - count; before >= 0 && before < n {
			from = start + int64(before)*size
			to = from + size
		}
		start, count = start+int64(n)*size, count+n
	}
	if start != v.Size {
		return 0, v.Size, 0
	}
	return from, to, count
}
