//go:build unix

package faults

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/app/cli"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/test/must"
)

func TestMain(m *testing.M) {
	localcluster.RunNodeIfAsked()
	runStrewIfAsked()
	os.Exit(m.Run())
}

type address struct{ bucket, name string }

// A site is a cluster of real processes, and what it should hold.
type site struct {
	*localcluster.Cluster
	t      *testing.T
	nodes  []cluster.NodeName
	client *client.Client
	peers  *peers.Peers
	want   map[address][]byte // nil for a removed object
	random *rand.ChaCha8
}

func launch(t *testing.T, nodes int, flags ...string) *site {
	t.Helper()
	return launchWith(t, localcluster.Options{Nodes: nodes, NodeFlags: flags})
}

func launchWith(t *testing.T, o localcluster.Options) *site {
	t.Helper()
	c, err := localcluster.Launch(t.Context(), o)
	must.Succeed(t, err)
	s := &site{Cluster: c, t: t, nodes: must.Have(c.Names()), want: map[address][]byte{}, random: rand.NewChaCha8([32]byte{})}
	t.Cleanup(func() {
		for _, node := range s.nodes {
			if log, _ := os.ReadFile(c.LogFile(node)); t.Failed() {
				t.Logf("%s's log ends:\n%s", node, log[max(0, len(log)-2500):])
			}
		}
		must.Succeed(t, c.Destroy())
	})
	s.client, s.peers = s.open(c.ConfigFile()), must.Have(c.Connect(t.Context()))
	t.Cleanup(s.peers.Close)
	return s
}

func (s *site) open(config string) *client.Client {
	s.t.Helper()
	c, err := client.Open(s.t.Context(), config)
	must.Succeed(s.t, err)
	s.t.Cleanup(func() { _ = c.Close() })
	return c
}

// strew runs a command, which must end with this exit code, and returns all that it wrote.
func strew(t *testing.T, code int, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, errs bytes.Buffer
	if got := cli.Run(t.Context(), args, strings.NewReader(""), &out, &errs); got != code {
		t.Fatalf("strew %.200q exited %d, want %d:\n%s%s", args, got, code, &out, &errs)
	}
	return out.String(), errs.String()
}

// admin runs a command with the admin's config.
func (s *site) admin(code int, args ...string) (stdout, stderr string) {
	s.t.Helper()
	return strew(s.t, code, append(args, "--config", s.ConfigFile())...)
}

func decode[T any](t *testing.T, text string) (document T) {
	t.Helper()
	must.Succeed(t, json.Unmarshal([]byte(text), &document))
	return document
}

func contains(t *testing.T, text, want string) {
	t.Helper()
	if !strings.Contains(text, want) {
		t.Errorf("%q lacks %q", text, want)
	}
}

// addSchemes adds a bucket for each other scheme, named after it.
func (s *site) addSchemes() {
	s.admin(0, "bucket", "create", "share", "--scheme", "share")
	s.admin(0, "bucket", "create", "replicate", "--scheme", "replicate")
}

func (s *site) data(size int) []byte {
	data := make([]byte, size)
	_, _ = s.random.Read(data)
	return data
}

func (s *site) store(bucket, name string, size int) (stored client.Stored, err error) {
	data := s.data(size)
	if stored, err = s.client.Bucket(bucket).Store(s.t.Context(), name, bytes.NewReader(data), client.StoreOptions{}); err == nil {
		s.want[address{bucket, name}] = data
	}
	return stored, err
}

func (s *site) put(bucket, name string, size int) client.Stored {
	s.t.Helper()
	stored, err := s.store(bucket, name, size)
	must.Succeed(s.t, err)
	return stored
}

func (s *site) remove(bucket, name string) {
	s.t.Helper()
	must.Succeed(s.t, s.client.Bucket(bucket).Remove(s.t.Context(), name, client.RemoveOptions{}))
	s.want[address{bucket, name}] = nil
}

// awaitHealth returns when every node is ready, and has reread all of its seats
// and replicas and found them whole. That includes tombstones, which a check skips:
// damage to one must not be left to meet the next.
func (s *site) awaitHealth() {
	s.t.Helper()
	must.Eventually(s.t, func() error {
		status, err := admin.Nodes(s.t.Context(), s.peers)
		if err != nil {
			return err
		}
		for _, n := range status.Nodes {
			if !n.Alive || n.Report.Waiting != "" {
				return fmt.Errorf("%s is not ready: %s", n.Name, n.Report.Waiting)
			}
		}
		for _, b := range status.Map.Buckets {
			survey := heal.Survey{Bucket: b.ID, Partitions: cluster.AllPartitions(), Deep: true}
			for f, err := range survey.Findings(s.t.Context(), s.peers) {
				if err != nil {
					return err
				}
				if len(f.Corrupt) > 0 || f.Err != nil || f.Exists() && !f.Healthy() {
					return fmt.Errorf("%s/%s is not healthy: silent %v, behind %v, corrupt %v, seats %v, %w", b.Name, f.Key.Name, f.Silent, f.Behind, f.Corrupt, f.Seats, f.Err)
				}
			}
		}
		return nil
	})
}

func (s *site) bucketID(name string) cluster.BucketID {
	_, b, err := s.peers.Bucket(s.t.Context(), cluster.BucketName(name))
	must.Succeed(s.t, err)
	return b.ID
}
