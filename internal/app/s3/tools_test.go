package s3

import (
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/feature/s3/transfermanager"
	tmtypes "github.com/aws/aws-sdk-go-v2/feature/s3/transfermanager/types"

	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
)

func TestTransferManager(t *testing.T) {
	g := newGateway(t)
	manager, data := transfermanager.New(g.Client), rigtest.Data(17<<20)
	up := must.Have(manager.UploadObject(t.Context(), &transfermanager.UploadObjectInput{Bucket: g.bucket, Key: new(film), Body: bytes.NewReader(data)}))
	if !strings.HasSuffix(*up.ETag, `-3"`) {
		t.Errorf("the ETag is %s, want one of three parts", *up.ETag)
	}
	got := tmtypes.NewWriteAtBuffer(make([]byte, len(data)))
	must.Have(manager.DownloadObject(t.Context(), &transfermanager.DownloadObjectInput{Bucket: g.bucket, Key: new(film), WriterAt: got}))
	if !bytes.Equal(got.Bytes(), data) {
		t.Error("the download differs")
	}
}

// rcloneEnvironment has nothing of the user's, so rclone knows only this gateway.
func rcloneEnvironment(home, url string) []string {
	return []string{
		"HOME=" + home, "AWS_EC2_METADATA_DISABLED=true", "RCLONE_CONFIG_STREW_TYPE=s3", "RCLONE_CONFIG_STREW_PROVIDER=Other",
		"RCLONE_CONFIG_STREW_ENDPOINT=" + url, "RCLONE_CONFIG_STREW_ACCESS_KEY_ID=" + accessKey, "RCLONE_CONFIG_STREW_SECRET_ACCESS_KEY=" + secretKey,
	}
}

func TestRclone(t *testing.T) {
	if _, err := exec.LookPath("rclone"); err != nil && os.Getenv("STREW_REQUIRE_TOOLS") == "1" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip("rclone is not installed")
	}
	g, home, tree, restored := newGateway(t), t.TempDir(), t.TempDir(), t.TempDir()
	remote := "strew:" + *g.bucket + "-made-by-rclone"
	rclone := func(args ...string) string {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), "rclone", append(args, "--retries=1", "--low-level-retries=1")...)
		cmd.Env = rcloneEnvironment(home, g.url)
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("rclone %v: %v\n%s", args, err, out)
		}
		return string(out)
	}

	files := map[string][]byte{"empty": nil, "a b+c&d.txt": []byte("text"), "deep/er/ü": rigtest.Data(70_000), "in parts": rigtest.Data(6 << 20), "goes": {1}}
	for name, data := range files {
		must.Succeed(t, os.MkdirAll(filepath.Dir(filepath.Join(tree, name)), 0o700))
		must.Succeed(t, os.WriteFile(filepath.Join(tree, name), data, 0o600))
	}
	rclone("sync", tree, remote, "--s3-upload-cutoff=5M")
	must.Succeed(t, os.Remove(filepath.Join(tree, "goes")))
	must.Succeed(t, os.Rename(filepath.Join(tree, "empty"), filepath.Join(tree, "renamed")))
	rclone("sync", tree, remote, "--track-renames")
	if out := rclone("check", tree, remote); !strings.Contains(out, "4 matching files") || strings.Contains(out, "could not be checked") {
		t.Errorf("rclone check: %s", out)
	}

	rclone("sync", remote, restored)
	must.Succeed(t, fs.WalkDir(os.DirFS(tree), ".", func(name string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() && !bytes.Equal(must.Have(os.ReadFile(filepath.Join(tree, name))), must.Have(os.ReadFile(filepath.Join(restored, name)))) {
			t.Errorf("%s differs", name)
		}
		return err
	}))
	rclone("purge", remote)
}
