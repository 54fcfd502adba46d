//go:build unix

package faults

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
)

type credential struct{ Config, Name, Serial, State string }

func (s *site) issue(args ...string) credential {
	s.t.Helper()
	stdout, _ := s.admin(0, append([]string{"credential", "issue", "--json", "--to", filepath.Join(s.t.TempDir(), "c.json")}, args...)...)
	return decode[credential](s.t, stdout)
}

func (s *site) nodeFile(node cluster.NodeName) *config.Node {
	return must.Have(config.LoadNode(filepath.Join(s.Dir(), string(node)+".json")))
}

// askWith returns what a node says to the bearer of a credential.
func (s *site) askWith(credential pki.Credential, node cluster.NodeName) error {
	p := must.Have(peers.New(peers.Defaults(), credential, must.Have(config.LoadClient(s.ConfigFile())).Nodes, nil))
	defer p.Close()
	_, err := peers.CallWithin(s.t.Context(), p, time.Minute, node, wire.Map, 0, &wire.None{})
	return err
}

func TestCredentialsAreIssuedAndRevoked(t *testing.T) {
	s := launch(t, 3)
	s.admin(0, "bucket", "create", "photos")
	s.put("default", "a", 10)
	s.put("photos", "a", 10)
	app := s.issue("app", "--read", "default", "--write", "photos", "--lifetime", "90d")
	if mode := must.Have(os.Stat(app.Config)).Mode(); mode != 0o600 {
		t.Errorf("the file has mode %v", mode)
	}
	strew(t, 0, "get", "a", "-", "--config", app.Config)
	strew(t, 8, "rm", "a", "--config", app.Config)
	strew(t, 0, "get", "a", "-", "--bucket", "photos", "--config", app.Config)
	strew(t, 0, "rm", "a", "--bucket", "photos", "--config", app.Config)
	strew(t, 8, "credential", "revoke", "admin", "--config", app.Config, "--authority", s.AuthorityFile())

	open, again := s.open(app.Config).Bucket("default"), s.issue("app", "--read", "*")
	must.Have(open.Stat(t.Context(), "a"))
	s.admin(0, "credential", "revoke", "app", "--older")
	if _, err := open.Stat(t.Context(), "a"); !errors.Is(err, client.ErrDenied) {
		t.Errorf("an open connection gave %v", err)
	}
	strew(t, 0, "stat", "a", "--config", again.Config)
	s.admin(0, "credential", "revoke", "--unlisted", strings.ToUpper(again.Serial))
	strew(t, 8, "stat", "a", "--config", again.Config)
	stdout, _ := s.admin(0, "credential", "ls", "--all", "--json")
	var states []string
	for _, c := range decode[struct{ Credentials []credential }](t, stdout).Credentials {
		states = append(states, c.Name+" "+c.State)
	}
	if want := []string{"node1 valid", "node2 valid", "node3 valid", "admin valid", "app revoked", "app revoked"}; !slices.Equal(states, want) {
		t.Errorf("ls shows %q", states)
	}

	for _, c := range []struct {
		code       int
		args, want string
	}{
		{2, "revoke admin", "without an admin"},
		{2, "revoke node2", "is in the roster"},
		{3, "revoke nobody", "no credential named"},
		{3, "revoke " + strings.Repeat("4", 32), "--unlisted"},
		{2, "revoke --unlisted app", "not a serial"},
		{2, "issue x", "allow nothing"},
		{2, "issue x --admin --read default", "every right"},
		{2, "issue x --read Photos", "cannot name a bucket"},
		{2, "issue x --admin --lifetime 4000000000y", "to 100y"},
		{2, "issue node1 --admin", "a node's name"},
		{2, "issue x --admin --to " + app.Config, "exists"},
		{2, "issue x --admin --authority " + s.ConfigFile(), "authority file"},
	} {
		_, stderr := s.admin(c.code, append([]string{"credential"}, strings.Fields(c.args)...)...)
		contains(t, stderr, c.want)
	}

	// An admin whose config is lost comes back from the authority.
	second := filepath.Join(t.TempDir(), "second.json")
	strew(t, 0, "credential", "issue", "second", "--admin", "--to", second, "--config", second, "--authority", s.AuthorityFile())
	strew(t, 0, "credential", "revoke", "admin", "--config", second, "--authority", s.AuthorityFile())
	s.admin(8, "status")
	must.Succeed(t, os.Chmod(second, 0o640))
	_, stderr := strew(t, 2, "status", "--config", second)
	contains(t, stderr, "chmod")
}

func TestARemovedNodesCertificateIsRevokedByItsName(t *testing.T) {
	s := launch(t, 3)
	added := must.Have(s.Add(t.Context(), 1))[0]
	s.admin(0, "cluster", "wait")
	old := s.nodeFile(added).Credential
	s.admin(0, "cluster", "remove", string(added))
	must.Succeed(t, s.askWith(old, "node1"))
	s.admin(0, "credential", "revoke", string(added))
	if err := s.askWith(old, "node1"); !errors.Is(err, errkind.Denied) {
		t.Errorf("the old certificate got %v", err)
	}
}

// load stores and reads until it is stopped, and reports each failure.
func load(t *testing.T, c *client.Client, operations *atomic.Int64) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		bucket := c.Bucket("default")
		for i := 0; wait.Sleep(ctx, 20*time.Millisecond) == nil; i++ {
			want, got := fmt.Sprint("value ", i), new(bytes.Buffer)
			_, err := bucket.Store(t.Context(), "busy", strings.NewReader(want), client.StoreOptions{})
			if err == nil {
				_, err = bucket.Get(t.Context(), "busy", got, client.GetOptions{})
			}
			if operations.Add(2); err != nil || got.String() != want {
				t.Errorf("under load: got %q, %v; want %q", got, err, want)
			}
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

type renewal struct {
	Done          bool
	Round, Rounds int
	Restart       []struct{ Name cluster.NodeName }
	Reissue       []credential
}

func (s *site) renew(code int, flags ...string) renewal {
	s.t.Helper()
	stdout, _ := s.admin(code, append([]string{"cluster", "renew", "--json"}, flags...)...)
	return decode[renewal](s.t, stdout)
}

// roll restarts nodes as the command says to.
func (s *site) roll(nodes ...cluster.NodeName) {
	for _, node := range nodes {
		s.admin(0, "cluster", "can-stop", string(node), "--wait", "2m")
		must.Succeed(s.t, s.Stop(s.t.Context(), node))
		must.Succeed(s.t, s.Start(s.t.Context(), node))
		must.Succeed(s.t, s.AwaitReady(s.t.Context()))
	}
	p := must.Have(s.Connect(s.t.Context()))
	defer p.Close()
	// Gossip must hold the nodes together also while they have different keys.
	must.Eventually(s.t, func() error {
		for _, node := range s.nodes {
			if reply, err := p.AskMap(s.t.Context(), node); err != nil || len(reply.Down) > 0 {
				return fmt.Errorf("%s does not hear all others: %v, %w", node, reply, err)
			}
		}
		return nil
	})
}

func TestEverythingIsRenewedUnderLoad(t *testing.T) {
	s := launch(t, 5)
	var operations atomic.Int64
	app, first := s.issue("app", "--write", "default"), s.nodeFile("node1")
	stop := load(t, s.open(app.Config), &operations)
	expectRound := func(r renewal, round, restart int) {
		t.Helper()
		if r.Done || r.Round != round || r.Rounds != 3 || len(r.Restart) != restart {
			t.Fatalf("got %+v; want round %d of 3 with %d nodes to restart", r, round, restart)
		}
	}

	expectRound(s.renew(0, "--gossip-key", "--ca"), 1, 5)
	s.roll(s.nodes[:2]...)
	must.Succeed(t, os.Remove(filepath.Join(s.Dir(), "node5.json"))) // it is written again
	expectRound(s.renew(7), 1, 3)
	s.roll(s.nodes[2:]...)

	if r := s.renew(0); len(r.Restart) != 0 || len(r.Reissue) != 2 {
		t.Fatalf("got %+v; want the admin and the client to be issued again", r)
	}
	expectRound(s.renew(7), 1, 0)
	newApp := s.open(s.issue("app", "--write", "default").Config)
	stop()
	stop = load(t, newApp, &operations)
	s.admin(0, "credential", "revoke", "app", "admin", "--older")

	expectRound(s.renew(0), 2, 5)
	s.roll(s.nodes[:2]...)
	s.roll(s.nodes[2:]...)
	between := s.nodeFile("node1")
	expectRound(s.renew(0), 3, 5)
	s.roll(s.nodes[:2]...)
	s.roll(s.nodes[2:]...)
	if r := s.renew(0); !r.Done {
		t.Fatalf("got %+v; want the end", r)
	}
	stop()
	t.Log("operations:", operations.Load())

	last := s.nodeFile("node1")
	if len(last.GossipKeys) != 1 || bytes.Equal(last.GossipKeys[0], first.GossipKeys[0]) || strings.Contains(last.Credential.CA, first.Credential.CA) {
		t.Error("a node still has the old gossip key or CA")
	}
	first.Credential.CA += last.Credential.CA
	if err := s.askWith(first.Credential, "node2"); err == nil || wire.Answered(err) {
		t.Errorf("a certificate of the old CA got %v", err)
	}
	if err := s.askWith(between.Credential, "node2"); !errors.Is(err, errkind.Denied) {
		t.Errorf("a certificate of the second round got %v", err)
	}
	p := must.Have(s.Connect(t.Context()))
	defer p.Close()
	if p.Refresh(t.Context(), p.Map()); len(p.Map().Revoked) != 5 {
		t.Errorf("the map lists %d revoked certificates; want only the second round's 5", len(p.Map().Revoked))
	}
}

func TestExpiredCertificatesAreRenewedOffline(t *testing.T) {
	t.Parallel()
	s := launch(t, 1)
	s.put("default", "a", 10)
	must.Succeed(t, s.Down(t.Context()))
	file, admin, then := s.nodeFile("node1"), must.Have(config.LoadClient(s.ConfigFile())), time.Now().Add(-time.Hour)
	ca := must.Have(config.LoadAuthority(s.AuthorityFile())).CA
	file.Credential = must.Have(ca.Issue(pki.Identity{Role: pki.Node, Name: "node1", Expires: then.Add(time.Minute)}, then))
	admin.Credential = must.Have(ca.Issue(pki.Identity{Role: pki.Admin, Name: "admin", Expires: then.Add(time.Minute)}, then))
	must.Succeed(t, errors.Join(file.Replace(filepath.Join(s.Dir(), "node1.json")), admin.Replace(s.ConfigFile()), s.Start(t.Context(), "node1")))
	_, stderr := s.admin(8, "cluster", "renew")
	contains(t, stderr, "--offline")
	stdout, _ := s.admin(0, "cluster", "renew", "--offline")
	contains(t, stdout, "round 1 of 1")
	must.Succeed(t, errors.Join(s.Down(t.Context()), s.Up(t.Context())))
	if r := s.renew(0); !r.Done {
		t.Errorf("got %+v; want the end", r)
	}
	s.admin(0, "get", "a", "-")
}
