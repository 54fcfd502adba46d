package s3

import (
	"bufio"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/aws-sdk-go-v2/feature/s3/transfermanager"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
)

const largeBytes = 1 << 30

// A trial is seven nodes and a gateway, each a process, for one client to try.
type trial struct {
	t          *testing.T
	cluster    *localcluster.Cluster
	pid        int
	url        string
	tree, back string // what is sent, and where it returns to
	home       string
}

const (
	botoClient = "import boto3, os, sys\nc, top = boto3.client('s3', endpoint_url=sys.argv[1]), sys.argv[2]\n"
	botoUp     = botoClient + `for folder, _, names in os.walk(top):
    for name in names:
        c.upload_file(os.path.join(folder, name), 'default', os.path.relpath(os.path.join(folder, name), top))`
	botoDown = botoClient + `for page in c.get_paginator('list_objects_v2').paginate(Bucket='default'):
    for o in page['Contents']:
        os.makedirs(os.path.dirname(os.path.join(top, o['Key'])), exist_ok=True)
        c.download_file('default', o['Key'], os.path.join(top, o['Key']))`
)

func TestClientsOutliveTwoNodes(t *testing.T) {
	tier.OnlyLong(t)
	tree := filepath.Join(t.TempDir(), "tree")
	must.Succeed(t, os.CopyFS(tree, os.DirFS(filepath.Join(strings.TrimSpace(string(must.Have(exec.Command("go", "env", "GOROOT").Output()))), "src", "net"))))
	large := must.Have(os.Create(filepath.Join(tree, "large")))
	must.Have(io.CopyN(large, rand.NewChaCha8([32]byte{}), largeBytes))
	must.Succeed(t, large.Close())
	want, python := digests(t, tree), cmp.Or(os.Getenv("PYTHON"), "python3")

	for name, c := range map[string]struct{ up, down func(*trial) }{
		"aws": {
			func(x *trial) { x.run("aws", "--endpoint-url", x.url, "s3", "sync", x.tree, "s3://default") },
			func(x *trial) { x.run("aws", "--endpoint-url", x.url, "s3", "sync", "s3://default", x.back) },
		},
		"rclone": {
			func(x *trial) { x.run("rclone", "sync", x.tree, "strew:default") },
			func(x *trial) {
				x.run("rclone", "sync", "strew:default", x.back)
				x.run("rclone", "check", x.tree, "strew:default")
			},
		},
		"restic": {
			func(x *trial) { x.run("restic", "init"); x.run("restic", "backup", ".") },
			func(x *trial) {
				x.run("restic", "check", "--read-data")
				x.run("restic", "restore", "latest", "--target", x.back)
			},
		},
		"boto3": {
			func(x *trial) { x.run(python, "-c", botoUp, x.url, x.tree) },
			func(x *trial) { x.run(python, "-c", botoDown, x.url, x.back) },
		},
		"sdk": {(*trial).sdkUp, (*trial).sdkDown},
	} {
		t.Run(name, func(t *testing.T) {
			x := newTrial(t, tree)
			x.killDuring(c.up)
			x.killDuring(c.down)
			if got := digests(t, x.back); !maps.Equal(got, want) {
				t.Errorf("the %d files that came back are not the %d that were sent", len(got), len(want))
			}
			t.Logf("%d files; the gateway's peak memory was %d MiB", len(want), figure(x.pid, "status", "VmHWM")>>10)
		})
	}
}

func newTrial(t *testing.T, tree string) *trial {
	x := &trial{t: t, cluster: must.Have(localcluster.Launch(t.Context(), localcluster.Options{Nodes: 7})), tree: tree, back: t.TempDir(), home: t.TempDir()}
	t.Cleanup(func() { must.Succeed(t, x.cluster.Destroy()) })
	cmd := exec.CommandContext(t.Context(), os.Args[0], gatewayCommand, "--config", x.cluster.ConfigFile(), "--listen", "127.0.0.1:0")
	cmd.Env = []string{accessKeyVariable + "=" + accessKey, secretKeyVariable + "=" + secretKey}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	log := bufio.NewReader(must.Have(cmd.StderrPipe()))
	must.Succeed(t, cmd.Start())
	first, _ := log.ReadString('\n')
	rest := make(chan []byte)
	go func() { rest <- must.Have(io.ReadAll(log)) }()
	t.Cleanup(func() {
		t.Logf("the gateway logged %q", <-rest)
		_ = cmd.Wait() // it has been killed
	})
	if x.pid, x.url = cmd.Process.Pid, regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(first); x.url == "" {
		t.Fatalf("the gateway began with %q", first)
	}
	return x
}

// run gives a client nothing of the user's settings, so it knows only this gateway.
func (x *trial) run(program string, args ...string) {
	cmd := exec.CommandContext(x.t.Context(), program, args...)
	cmd.Dir, cmd.Env = x.tree, append(rcloneEnvironment(x.home, x.url), "PATH="+os.Getenv("PATH"),
		"AWS_ACCESS_KEY_ID="+accessKey, "AWS_SECRET_ACCESS_KEY="+secretKey, "AWS_DEFAULT_REGION="+Region,
		"RESTIC_REPOSITORY=s3:"+x.url+"/default", "RESTIC_PASSWORD=password")
	if out, err := cmd.CombinedOutput(); err != nil {
		x.t.Fatalf("%s %.80q: %v\n%s", program, args, err, out[max(0, len(out)-2000):])
	}
}

func (x *trial) sdk() *s3.Client {
	return s3.New(sdkClient(x.url, new(http.Transport)).Options(), func(o *s3.Options) { o.Retryer = retry.NewStandard() })
}

func (x *trial) sdkUp() {
	must.Have(transfermanager.New(x.sdk()).UploadDirectory(x.t.Context(), &transfermanager.UploadDirectoryInput{Bucket: new("default"), Source: &x.tree, Recursive: new(true)}))
}

// sdkDown avoids DownloadDirectory, whose reader can deadlock on an object of many parts.
func (x *trial) sdkDown() {
	c := x.sdk()
	for pages := s3.NewListObjectsV2Paginator(c, &s3.ListObjectsV2Input{Bucket: new("default")}); pages.HasMorePages(); {
		for _, o := range must.Have(pages.NextPage(x.t.Context())).Contents {
			path := filepath.Join(x.back, *o.Key)
			must.Succeed(x.t, os.MkdirAll(filepath.Dir(path), 0o700))
			file := must.Have(os.Create(path))
			must.Have(transfermanager.New(c).DownloadObject(x.t.Context(), &transfermanager.DownloadObjectInput{Bucket: new("default"), Key: o.Key, WriterAt: file}))
			must.Succeed(x.t, file.Close())
		}
	}
}

// killDuring kills the busiest node when a third of the data has passed the gateway.
func (x *trial) killDuring(transfer func(*trial)) {
	nodes := slices.DeleteFunc(must.Have(x.cluster.List()), func(n localcluster.Node) bool { return n.State != localcluster.Running })
	before := map[int]int64{x.pid: figure(x.pid, "io", "wchar")}
	for _, n := range nodes {
		before[n.PID] = figure(n.PID, "io", "wchar")
	}
	written := func(pid int) int64 { return figure(pid, "io", "wchar") - before[pid] }

	going, end := context.WithCancel(x.t.Context())
	defer end()
	killed := make(chan error, 1)
	go func() {
		for ; going.Err() == nil; time.Sleep(20 * time.Millisecond) {
			if written(x.pid) > largeBytes/3 {
				busiest := slices.MaxFunc(nodes, func(a, b localcluster.Node) int { return cmp.Compare(written(a.PID), written(b.PID)) })
				killed <- x.cluster.Kill(x.t.Context(), busiest.Name)
				return
			}
		}
		killed <- errors.New("the transfer ended before a node was killed")
	}()
	transfer(x)
	end()
	must.Succeed(x.t, <-killed)
}

// figure reads a number from a process's file under /proc, or returns 0 if it has ended.
func figure(pid int, file, name string) int64 {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, file))
	if _, rest, ok := strings.Cut(string(text), name+":"); ok {
		return must.Have(strconv.ParseInt(strings.Fields(rest)[0], 10, 64))
	}
	return 0
}

func digests(t *testing.T, folder string) map[string]string {
	all := map[string]string{}
	must.Succeed(t, fs.WalkDir(os.DirFS(folder), ".", func(name string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		h, file := sha256.New(), must.Have(os.Open(filepath.Join(folder, name)))
		must.Have(io.Copy(h, file))
		all[name] = string(h.Sum(nil))
		return file.Close()
	}))
	return all
}
