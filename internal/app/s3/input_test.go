package s3

import (
	"bufio"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/strew/strew/internal/test/must"
)

// TestRefusals sends what must be refused, at an object that must stay as it is.
func TestRefusals(t *testing.T) {
	g := newGateway(t)
	g.put("x", []byte("old"))
	for _, c := range []struct {
		code, method, path string
		headers            []string
	}{
		{"BadDigest", "PUT", "/x", []string{"Content-MD5", "gdyb21LQTcIANtvYMT7QVQ=="}},
		{"InvalidDigest", "PUT", "/x", []string{"Content-MD5", "short"}},
		{"XAmzContentSHA256Mismatch", "PUT", "/x", []string{"X-Amz-Content-Sha256", strings.Repeat("0", 64)}},
		{"MalformedTrailerError", "PUT", "/x", []string{"X-Amz-Trailer", "x-amz-checksum-crc32"}},
		{"IncompleteBody", "PUT", "/x", []string{"X-Amz-Decoded-Content-Length", "2"}},
		{"MetadataTooLarge", "PUT", "/x", []string{"X-Amz-Meta-Long", strings.Repeat("a", 2048)}},
		{"InvalidRequest", "PUT", "/x", []string{"X-Amz-Meta-Latin", "\xe9"}},
		{"InvalidArgument", "PUT", "/x?x-amz-meta-s3:etag=1", nil},
		{"InvalidArgument", "PUT", "/x", []string{"If-Match", ""}},
		{"InvalidArgument", "DELETE", "/x", []string{"If-Match", ""}},
		{"KeyTooLongError", "PUT", "/" + strings.Repeat("a", 1025), nil},
		{"InvalidURI", "PUT", "/%ff", nil},
		{"InvalidArgument", "DELETE", "/x?versionId=1", nil},
		{"InvalidArgument", "GET", "?encoding-type=base64", nil},
		{"InvalidRequest", "DELETE", "?uploadId=1", nil},
		{"NoSuchUpload", "PUT", "/x?partNumber=1&uploadId=1", nil},

		{"NotImplemented", "PUT", "/x", []string{"X-Amz-Server-Side-Encryption", "AES256"}},
		{"NotImplemented", "PUT", "/x", []string{"X-Amz-Server-Side-Encryption-Customer-Algorithm", "AES256"}},
		{"NotImplemented", "PUT", "/x", []string{"X-Amz-Acl", "public-read"}},
		{"NotImplemented", "PUT", "/x", []string{"X-Amz-Grant-Read", "id=someone"}},
		{"NotImplemented", "PUT", "/x", []string{"X-Amz-Tagging", "a=b"}},
		{"NotImplemented", "PUT", "/x", []string{"X-Amz-Storage-Class", "GLACIER"}},
		{"NotImplemented", "PUT", "/x", []string{"X-Amz-Object-Lock-Legal-Hold", "ON"}},
		{"NotImplemented", "PUT", "/x", []string{"X-Amz-Write-Offset-Bytes", "3"}},
		{"NotImplemented", "PUT", "/x?x-amz-acl=public-read", nil},
		{"NotImplemented", "PUT", "/x?renameObject", nil},
		{"NotImplemented", "PUT", "/x?tagging", nil},
		{"NotImplemented", "PUT", "?versioning", nil},
		{"NotImplemented", "PUT", "-2", []string{"X-Amz-Bucket-Object-Lock-Enabled", "true"}},
		{"NotImplemented", "DELETE", "/x?acl", nil},
		{"NotImplemented", "DELETE", "?metadataTable", nil},
		{"NotImplemented", "GET", "/x?torrent", nil},
		{"NotImplemented", "GET", "/x?acl", nil},
		{"NotImplemented", "POST", "", []string{"Content-Type", "multipart/form-data; boundary=b"}},
		{"NotImplemented", "POST", "/x?uploads", []string{"If-None-Match", "*"}},
		{"NotImplemented", "PUT", "/x?partNumber=1&uploadId=1", []string{"If-Match", "a"}},
		{"NotImplemented", "DELETE", "/x?uploadId=1", []string{"If-Match", "a"}},
		{"NotImplemented", "POST", "?delete", []string{"If-Match", "a"}},
		{"NotImplemented", "PUT", "/x", []string{"Content-Range", "bytes 3-5/6"}},
		{"NotImplemented", "PUT", "/x?x-amz-copy-source=default/y", nil},
		{"NotImplemented", "DELETE", "/x?x-amz-if-match-size=1", nil},
		{"NotImplemented", "POST", "/x?uploads&x-amz-checksum-algorithm=SHA256", nil},
	} {
		if a := g.do(c.method, c.path, "new", c.headers...); a.code() != c.code {
			t.Errorf("%.200q: %d %.300s", c, a.status, a.body)
		}
	}
	if a := g.do("POST", "?delete", strings.Repeat(" ", maxMessageBytes/2), "X-Amz-Checksum-Crc32", "AAAAAA=="); a.code() != "BadDigest" {
		t.Errorf("a long message: %+v", a)
	}
	long := g.request("POST", "?delete", "")
	if a := g.sendRaw(long, fmt.Sprint("Content-Length: ", maxMessageBytes+1), strings.Repeat(" ", 16<<10)); a.code() != "MaxMessageLengthExceeded" {
		t.Errorf("a message that is too long: %+v", a)
	}
	g.expectData("x", []byte("old"))
}

func TestOnlyTheKeysOpen(t *testing.T) {
	g := newGateway(t)
	for code, spoil := range map[string]func(string) string{
		"AccessDenied":          func(string) string { return "" },
		"InvalidAccessKeyId":    func(s string) string { return strings.Replace(s, accessKey, "other", 1) },
		"SignatureDoesNotMatch": func(s string) string { return s[:len(s)-8] + "00000000" },
	} {
		for _, r := range []*http.Request{g.request("PUT", "/x", "data"), g.request("GET", "", ""), g.request("GET", "-missing", "")} {
			r.Header.Set("Authorization", spoil(r.Header.Get("Authorization")))
			if a := do(t, r); a.code() != code || a.status != http.StatusForbidden {
				t.Errorf("%s %s: %+v, want %s", r.Method, r.URL, a, code)
			}
		}
	}
	wantCode(t, "what was refused", errOf(g.head("x")), "NotFound")
}

// sendRaw sends a request's head with a line of framing, then these bytes and no more.
func (g gateway) sendRaw(r *http.Request, framing, body string) answer {
	g.t.Helper()
	conn := must.Have(net.Dial("tcp", r.URL.Host)).(*net.TCPConn)
	defer conn.Close() //nolint:errcheck // it has been read
	var head strings.Builder
	must.Succeed(g.t, r.Header.Write(&head))
	fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: %s\r\n%s\r\n%s\r\n%s", r.Method, r.URL.RequestURI(), r.URL.Host, framing, &head, body)
	must.Succeed(g.t, conn.CloseWrite())
	return readAnswer(g.t, conn, r)
}

func readAnswer(t *testing.T, conn net.Conn, r *http.Request) answer {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), r)
	must.Succeed(t, err)
	defer response.Body.Close() //nolint:errcheck // it has been read
	return answer{response.StatusCode, response.Header, string(must.Have(io.ReadAll(response.Body)))}
}

func TestAShortBodyStoresNothing(t *testing.T) {
	g := newGateway(t)
	data := strings.Repeat("x", 700_000)
	id := *must.Have(g.CreateMultipartUpload(t.Context(), &s3.CreateMultipartUploadInput{Bucket: g.bucket, Key: new("x")})).UploadId
	for _, path := range []string{"/x", "/x?partNumber=1&uploadId=" + id} {
		if a := g.sendRaw(g.request("PUT", path, data), "Content-Length: 700000", data[1:]); a.code() != "IncompleteBody" {
			t.Errorf("%s: %+v", path, a)
		}
	}
	wantCode(t, "the object", errOf(g.head("x")), "NotFound")
	if parts := must.Have(g.ListParts(t.Context(), &s3.ListPartsInput{Bucket: g.bucket, Key: new("x"), UploadId: &id})).Parts; len(parts) > 0 {
		t.Errorf("the upload has %d parts", len(parts))
	}
}

func TestSignedChunks(t *testing.T) {
	g := newGateway(t)
	chunks := []string{strings.Repeat("a", 64<<10), strings.Repeat("b", 20_000), ""}
	data := strings.Join(chunks, "")
	send := func(spoil func(frames []string) []string) answer {
		r := g.request("PUT", "/x", "", "X-Amz-Content-Sha256", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD",
			"Content-Encoding", "aws-chunked", "X-Amz-Decoded-Content-Length", strconv.Itoa(len(data)))
		_, seed, _ := strings.Cut(r.Header.Get("Authorization"), "Signature=")
		signer := v4.NewStreamSigner(keys, "s3", Region, must.Have(hex.DecodeString(seed)))
		var frames []string
		for _, chunk := range chunks {
			signature := must.Have(signer.GetSignature(t.Context(), nil, []byte(chunk), must.Have(time.Parse("20060102T150405Z", r.Header.Get("X-Amz-Date")))))
			frames = append(frames, fmt.Sprintf("%x;chunk-signature=%x\r\n%s\r\n", len(chunk), signature, chunk))
		}
		body := strings.Join(spoil(frames), "")
		return g.sendRaw(r, fmt.Sprint("Content-Length: ", len(body)), body)
	}
	altered := func(frames []string) []string {
		frames[1] = strings.Replace(frames[1], "bbbbbbbbbbbb", "cccccccccccc", 1)
		return frames
	}
	unended := func(frames []string) []string {
		return []string{frames[0], strings.TrimSuffix(altered(frames)[1], "\r\n")}
	}
	if a, b := send(altered), send(unended); a.code() != "SignatureDoesNotMatch" || b.code() != "IncompleteBody" {
		t.Errorf("an altered chunk: %+v, and with the body ending there: %+v", a, b)
	}
	wantCode(t, "what was refused", errOf(g.head("x")), "NotFound")

	if a := send(func(frames []string) []string { return frames }); a.status != http.StatusOK {
		t.Fatalf("%+v", a)
	}
	if got := g.expectData("x", []byte(data)); got.ContentEncoding != nil {
		t.Errorf("the object has the encoding %s", *got.ContentEncoding)
	}
}

// TestTrailersInChunkedRequests sends as boto3 does over TLS, several times on one connection.
func TestTrailersInChunkedRequests(t *testing.T) {
	g := newGateway(t)
	conn := must.Have(net.Dial("tcp", strings.TrimPrefix(g.url, "http://")))
	defer conn.Close() //nolint:errcheck // it has been read
	responses := bufio.NewReader(conn)
	rightMD5, otherMD5 := []string{"Content-MD5", "JfnnlDI7RTiF9RgfG2JNCw=="}, []string{"Content-MD5", "br52yftBG+l7Ow1It5GnyQ=="}
	for _, c := range []struct {
		data    string
		status  int
		headers []string
	}{
		{"123456789", 200, nil}, {"987654321", 400, nil}, {"123456789", 200, rightMD5},
		{"123456789", 400, otherMD5}, {"987654321", 400, otherMD5},
	} {
		r := g.request("PUT", "/x", "", append(c.headers, "X-Amz-Content-Sha256", "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
			"X-Amz-Trailer", "x-amz-checksum-crc32", "X-Amz-Decoded-Content-Length", "9")...)
		r.Body, r.ContentLength = io.NopCloser(strings.NewReader("9\r\n"+c.data+"\r\n0\r\nx-amz-checksum-crc32:y/Q5Jg==\r\n\r\n")), -1
		must.Succeed(t, r.Write(conn))
		response, err := http.ReadResponse(responses, r)
		must.Succeed(t, err)
		body := must.Have(io.ReadAll(response.Body))
		if must.Succeed(t, response.Body.Close()); response.StatusCode != c.status {
			t.Fatalf("%s: %s %s", c.data, response.Status, body)
		}
		if got := g.expectData("x", []byte("123456789")); aws.ToString(got.ChecksumCRC32) != "y/Q5Jg==" {
			t.Error("the trailer's checksum was not kept")
		}
	}
}

func TestHashesOfALargeBodyAreCompared(t *testing.T) {
	g := newGateway(t)
	data := strings.Repeat("x", 3*asyncBlockBytes+1)
	sum := md5.Sum([]byte(data))
	part := "/x?partNumber=1&uploadId=" + *g.begin("x", "", "")
	for code, headers := range map[string][]string{
		"BadDigest":                 {"Content-MD5", base64.StdEncoding.EncodeToString(sum[:])},
		"XAmzContentSHA256Mismatch": {"X-Amz-Content-Sha256", fmt.Sprintf("%X", sha256.Sum256([]byte(data)))},
	} {
		for _, path := range []string{"/x", part} {
			right, wrong := g.do("PUT", path, data, headers...), g.do("PUT", path, data[1:]+"y", headers...)
			if right.header.Get("ETag") != md5ETag([]byte(data)) || wrong.code() != code {
				t.Errorf("%s with %s: %+v, then %+v", path, headers[0], right, wrong)
			}
		}
	}
	g.expectData("x", []byte(data))
}

func TestARefusedUploadGetsItsAnswer(t *testing.T) {
	g := newGateway(t)
	g.put("x", nil)
	data := strings.Repeat("x", 16<<20) // more than sockets buffer
	r := g.request("PUT", "/x", data, "If-None-Match", "*", "X-Amz-Content-Sha256", fmt.Sprintf("%x", sha256.Sum256([]byte(data))))
	if a := g.sendRaw(r, fmt.Sprint("Content-Length: ", len(data)), data); a.code() != "PreconditionFailed" {
		t.Errorf("%+v", a)
	}
}
