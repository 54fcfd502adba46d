package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	sigv4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/strew/strew/internal/base/buffer"
)

// S3 is a bucket of an S3 endpoint as a target. It sends each object in one
// request and hashes nothing, so that its own work is as little as S3 allows.
type S3 struct {
	Bucket               *url.URL // path-style
	AccessKey, SecretKey string
	Region               string
	Encrypt              bool // ask for server-side encryption
	Client               *http.Client
}

var signer = sigv4.NewSigner()

func (s S3) do(ctx context.Context, method, name string, data *io.SectionReader, w io.Writer) (err error) {
	const unsigned = "UNSIGNED-PAYLOAD"
	req, err := http.NewRequestWithContext(ctx, method, s.Bucket.JoinPath(name).String(), nil)
	if err != nil {
		return err
	}
	if data != nil && data.Size() > 0 {
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(io.NewSectionReader(data, 0, data.Size())), nil }
		req.Body, req.ContentLength = io.NopCloser(data), data.Size()
	}
	if data != nil && s.Encrypt {
		req.Header.Set("X-Amz-Server-Side-Encryption", "AES256")
	}
	req.Header.Set("X-Amz-Content-Sha256", unsigned)
	keys := aws.Credentials{AccessKeyID: s.AccessKey, SecretAccessKey: s.SecretKey}
	if err := signer.SignHTTP(ctx, keys, req, unsigned, "s3", s.Region, time.Now()); err != nil {
		return err
	}
	response, err := s.Client.Do(req)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, response.Body.Close()) }()
	if response.StatusCode/100 != 2 {
		text, _ := io.ReadAll(io.LimitReader(response.Body, 300)) // the status alone will do
		return fmt.Errorf("%s %s: %s %q", method, req.URL, response.Status, text)
	}
	room := buffer.Get(64 << 10)
	defer buffer.Put(room)
	_, err = io.CopyBuffer(w, response.Body, room)
	return err
}

// Store puts an object.
func (s S3) Store(ctx context.Context, name string, data *io.SectionReader) error {
	return s.do(ctx, http.MethodPut, name, data, io.Discard)
}

// Get gets it.
func (s S3) Get(ctx context.Context, name string, w io.Writer) error {
	return s.do(ctx, http.MethodGet, name, nil, w)
}

// Remove deletes it.
func (s S3) Remove(ctx context.Context, name string) error {
	return s.do(ctx, http.MethodDelete, name, nil, io.Discard)
}

// Create makes the bucket.
func (s S3) Create(ctx context.Context) error { return s.do(ctx, http.MethodPut, "", nil, io.Discard) }

// Destroy removes the bucket, which must be empty.
func (s S3) Destroy(ctx context.Context) error { return s.Remove(ctx, "") }
