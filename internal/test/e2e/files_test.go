//go:build unix

package e2e

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/strew/strew/internal/test/must"
)

const (
	kiB = 1 << 10
	miB = 1 << 20
	giB = 1 << 30
)

// content returns the bytes that go with a seed.
func content(seed string, size int64) io.Reader {
	return io.LimitReader(rand.NewChaCha8(sha256.Sum256([]byte(seed))), size)
}

func digest(t *testing.T, r io.Reader) string {
	t.Helper()
	h := sha256.New()
	_, err := io.Copy(h, r)
	must.Succeed(t, err)
	return fmt.Sprintf("%x", h.Sum(nil))
}

func (u *user) write(name string, size int64) {
	u.Helper()
	must.Succeed(u.T, os.MkdirAll(filepath.Dir(u.path(name)), 0o700))
	f, err := os.Create(u.path(name))
	must.Succeed(u.T, err)
	_, err = io.Copy(f, content(name, size))
	must.Succeed(u.T, errors.Join(err, f.Close()))
}

func (u *user) digest(name string) string {
	u.Helper()
	f, err := os.Open(u.path(name))
	must.Succeed(u.T, err)
	defer f.Close() //nolint:errcheck // it is only read
	return digest(u.T, f)
}

// folder returns the digest of each file in a folder.
func (u *user) folder(name string) map[string]string {
	u.Helper()
	entries, err := os.ReadDir(u.path(name))
	must.Succeed(u.T, err)
	digests := map[string]string{}
	for _, e := range entries {
		digests[e.Name()] = u.digest(filepath.Join(name, e.Name()))
	}
	return digests
}

// fill stores a file of each size in a bucket, from a folder named after the bucket.
func (u *user) fill(bucket string, sizes ...int64) {
	u.Helper()
	for i, size := range sizes {
		u.write(fmt.Sprintf("%s/%d-%d", bucket, i, size), size)
	}
	u.must("store", "-r", bucket, "files", "--bucket", bucket)
}

// fillSchemes fills a bucket of each scheme, and returns their names.
func (u *user) fillSchemes() []string {
	u.Helper()
	u.must("bucket", "create", "shared", "--scheme", "share")
	u.must("bucket", "create", "replicated", "--scheme", "replicate")
	u.fill("default", 0, 1, 4*kiB, 100*kiB, miB+1, 3*miB)
	u.fill("shared", 0, 1, 4*kiB, 64*kiB)
	u.fill("replicated", 0, 1, 4*kiB, 300*kiB)
	return []string{"default", "shared", "replicated"}
}

// wantIntact fetches all that fill has stored, and compares it.
func (u *user) wantIntact(buckets ...string) {
	u.Helper()
	for _, bucket := range buckets {
		u.must("get", "-r", "files/", "fetched", "--bucket", bucket)
		if got, want := u.folder("fetched"), u.folder(bucket); len(want) == 0 || !maps.Equal(got, want) {
			u.Fatalf("bucket %s gave\n%v, want\n%v", bucket, got, want)
		}
		must.Succeed(u.T, os.RemoveAll(u.path("fetched")))
	}
}

// unhealthy returns what check has against the buckets.
func (u *user) unhealthy(buckets ...string) error {
	for _, bucket := range buckets {
		if o := u.run("check", "--bucket", bucket); o.code != 0 {
			return errors.New(o.String())
		}
	}
	return nil
}

func (u *user) awaitHealthy(buckets ...string) {
	u.Helper()
	must.Eventually(u.T, func() error { return u.unhealthy(buckets...) })
}

// eachFile visits the files under a directory, in which a node may be at work.
func eachFile(t *testing.T, dir string, visit func(path string, info fs.FileInfo)) {
	t.Helper()
	must.Succeed(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().IsRegular() {
			visit(path, info)
		}
		if errors.Is(err, fs.ErrNotExist) && path != dir {
			return nil
		}
		return err
	}))
}

// allocated returns the bytes in the disk blocks of all the nodes' files.
func (u *user) allocated() (bytes int64) {
	u.Helper()
	eachFile(u.T, filepath.Join(u.clusterDir, "data"), func(_ string, info fs.FileInfo) {
		bytes += 512 * info.Sys().(*syscall.Stat_t).Blocks
	})
	return bytes
}
