package s3

import (
	"iter"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/gofiber/fiber/v3"
	"github.com/valyala/fasthttp"
	"github.com/versity/versitygw/s3err"
)

// maxMessageBytes bounds a body that is not an object's data, which is read into
// memory. The longest is the list of 10,000 parts, or of 1,000 names.
const maxMessageBytes = 8 << 20

// parameters lists the query parameters that a method may have. versitygw takes
// an operation that it does not know for the plain one: DELETE /bucket?acl would
// remove the bucket, and PUT /bucket/name?renameObject would empty the object.
var parameters = map[string][]string{
	http.MethodGet:    slices.Concat(readParameters, listParameters),
	http.MethodHead:   readParameters,
	http.MethodPut:    {"partNumber", "uploadId"},
	http.MethodPost:   {"delete", "uploads", "uploadId"},
	http.MethodDelete: {"uploadId", "versionId"},
}

var (
	readParameters = []string{
		"partNumber", "versionId", "response-cache-control", "response-content-disposition",
		"response-content-encoding", "response-content-language", "response-content-type", "response-expires",
	}
	listParameters = []string{
		"list-type", "prefix", "delimiter", "encoding-type", "marker", "continuation-token", "start-after", "fetch-owner",
		"max-keys", "max-buckets", "bucket-region", "versions", "key-marker", "version-id-marker",
		"uploads", "upload-id-marker", "max-uploads", "uploadId", "part-number-marker", "max-parts",
		// What is true of every bucket and object here.
		"location", "acl", "policy", "versioning", "object-lock", "tagging",
	}
	amzParameters = []string{
		"x-amz-algorithm", "x-amz-credential", "x-amz-date", "x-amz-expires", "x-amz-security-token", "x-amz-signature", "x-amz-signedheaders",
		"x-amz-checksum-mode", "x-amz-content-sha256",
		// These ask for nothing.
		"x-amz-request-payer", "x-amz-sdk-checksum-algorithm", "x-amz-user-agent",
	}
	// versitygw tells the senders of these to sign with version 4.
	oldSignature = []string{"AWSAccessKeyId", "Signature", "Expires"}
)

// unsupported lists the beginnings of headers that ask for what strew does not
// do, each with the values that ask for nothing.
var unsupported = map[string][]string{
	"x-amz-acl":                                {"private", "bucket-owner-read", "bucket-owner-full-control"},
	"x-amz-bucket-object-lock-enabled":         {"false"},
	"x-amz-copy-source-server-side-encryption": nil,
	"x-amz-grant-":                             nil,
	"x-amz-mfa":                                nil,
	"x-amz-object-lock-":                       nil,
	"x-amz-rename-source":                      nil,
	"x-amz-server-side-encryption":             nil,
	"x-amz-storage-class":                      {"standard"},
	"x-amz-tagging":                            nil,
	"x-amz-write-offset-bytes":                 nil,
}

var errForm = notImplemented("strew does not support uploads from forms. Use a presigned PUT.")

// guard refuses a request that asks for more than the gateway will do.
func guard(c fiber.Ctx) error {
	r, method := &c.RequestCtx().Request, c.Method()
	if path, err := url.PathUnescape(string(r.URI().PathOriginal())); err != nil || !utf8.ValidString(path) {
		return s3err.GetAPIError(s3err.ErrInvalidURI)
	}
	allowed, known := parameters[method]
	if !known {
		return nil // versitygw refuses the method
	}
	query := r.URI().QueryArgs()
	for key := range query.All() {
		name := string(key)
		switch lower := strings.ToLower(name); {
		case strings.HasPrefix(lower, "x-amz-") && !readFromQuery(r, lower):
			return notImplemented("strew does not support %.100s as a parameter. Send it as a header.", lower)
		case !slices.Contains(allowed, name) && !slices.Contains(oldSignature, name) && !strings.HasPrefix(lower, "x-") && name != "":
			return notImplemented("strew does not support %s with the parameter %.100q.", method, name)
		}
	}
	if err := checkWriteHeaders(r); err != nil {
		return err
	}
	for name, value := range amzHeaders(r) {
		for start, harmless := range unsupported {
			if strings.HasPrefix(name, start) && name != "x-amz-tagging-directive" && value != "" && !slices.Contains(harmless, strings.ToLower(value)) {
				return notImplemented("strew does not support %.100s: %.100q.", name, value)
			}
		}
	}

	switch length, onObject := r.Header.ContentLength(), namesObject(r); {
	case !onObject && method == http.MethodPost && len(r.Header.MultipartFormBoundary()) > 0:
		return errForm
	case !onObject && (method == http.MethodPut || method == http.MethodDelete) && (query.Has("uploadId") || query.Has("partNumber") || query.Has("versionId")):
		return apiError(http.StatusBadRequest, "InvalidRequest", "A key must be specified.")
	case carriesData(r):
	case length == chunkedLength:
		return s3err.GetAPIError(s3err.ErrMissingContentLength)
	case length > maxMessageBytes:
		return s3err.GetMaxMessageLengthExceeded(maxMessageBytes)
	}
	return nil
}

// readFromQuery reports whether an x-amz-* header is honoured when a presigned URL carries
// it in its query. The guard refuses the others: a copy whose source was overlooked would
// store an empty object.
func readFromQuery(r *fasthttp.Request, name string) bool {
	if algorithm, ok := strings.CutPrefix(name, "x-amz-checksum-"); ok && algorithms[types.ChecksumAlgorithm(strings.ToUpper(algorithm))] != nil {
		return carriesData(r)
	}
	for start := range unsupported {
		if strings.HasPrefix(name, start) {
			return true // by the guard itself
		}
	}
	return strings.HasPrefix(name, "x-amz-meta-") || slices.Contains(amzParameters, name)
}

// checkWriteHeaders refuses the headers of HTTP that a write would overlook.
func checkWriteHeaders(r *fasthttp.Request) error {
	if r.Header.IsGet() || r.Header.IsHead() {
		return nil
	}
	if len(r.Header.Peek("Content-Range")) > 0 {
		return notImplemented("strew does not support Content-Range on a write. Use a multipart upload.")
	}
	// Of the requests of an upload, only the one that completes it has a condition.
	query := r.URI().QueryArgs()
	conditional := namesObject(r) && !query.Has("uploads") && query.Has("uploadId") == r.Header.IsPost()
	for _, name := range []string{"If-Match", "If-None-Match", "If-Unmodified-Since"} {
		switch values := r.Header.PeekAll(name); {
		case len(values) == 0:
		case !conditional:
			return notImplemented("strew supports %s only where an object is put, copied, completed or deleted by itself.", name)
		case len(values) > 1 || len(values[0]) == 0:
			return s3err.InvalidArgumentError{Description: "A condition must be given once, and cannot be empty.", ArgumentName: name}
		}
	}
	return nil
}

func namesObject(r *fasthttp.Request) bool {
	path, _ := url.PathUnescape(string(r.URI().PathOriginal()))
	_, name, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	return name != ""
}

// carriesData reports whether a request's body is an object or a part of one.
func carriesData(r *fasthttp.Request) bool {
	query := r.URI().QueryArgs()
	return r.Header.IsPut() && namesObject(r) && len(r.Header.Peek("X-Amz-Copy-Source")) == 0 && query.Has("uploadId") == query.Has("partNumber")
}

// amzHeaders yields a request's x-amz-* headers, with their names in lower case.
// A presigned URL may carry them in its query.
func amzHeaders(r *fasthttp.Request) iter.Seq2[string, string] {
	const start = "x-amz-"
	return func(yield func(name, value string) bool) {
		for _, fields := range []iter.Seq2[[]byte, []byte]{r.Header.All(), r.URI().QueryArgs().All()} {
			for name, value := range fields {
				if len(name) > len(start) && strings.EqualFold(string(name[:len(start)]), start) && !yield(strings.ToLower(string(name)), string(value)) {
					return
				}
			}
		}
	}
}
