//go:build unix

package faults

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/strew/strew/internal/app/cli"
	"github.com/strew/strew/internal/lab/damage"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/test/must"
)

// shows reports whether text has the start of a secret in any form that Go prints bytes in.
func shows(text string, secret []byte) bool {
	part := secret[:12]
	forms := []string{
		string(part), hex.EncodeToString(part), fmt.Sprintf("%X", part), strings.Trim(fmt.Sprintf("%d", part), "[]"),
		strings.Trim(fmt.Sprintf("%q", part[:8]), `"`),
	}
	for shift := range 3 {
		forms = append(forms, base64.StdEncoding.EncodeToString(secret[shift:][:12]))
	}
	for _, form := range forms {
		if strings.Contains(text, form) {
			return true
		}
	}
	return false
}

// scrape appends all that the running nodes tell anyone who asks.
func (s *site) scrape(to *bytes.Buffer) {
	for _, node := range must.Have(s.List()) {
		for _, path := range []string{"/metrics", "/healthz", "/readyz"} {
			if node.State == localcluster.Running {
				response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(must.Have(http.NewRequestWithContext(s.t.Context(), http.MethodGet, "http://"+node.Monitor+path, nil)))
				must.Succeed(s.t, err)
				must.Have(to.ReadFrom(response.Body))
				must.Succeed(s.t, response.Body.Close())
			}
		}
	}
}

func TestNoSecretReachesALogAMetricOrAnError(t *testing.T) {
	s := launchWith(t, localcluster.Options{Nodes: 5, NodeFlags: []string{"--log-level=debug", "--sweep=300ms"}, Monitor: true})
	s.addSchemes()
	secrets := map[string][]byte{}
	for bucket, size := range map[string]int{"default": 100 << 10, "share": 500, "replicate": 500} {
		s.put(bucket, "a", size)
		secrets["the value in "+bucket] = s.want[address{bucket, "a"}]
		key := format.Key{Bucket: s.bucketID(bucket), Name: "a"}
		now := must.Have(records.Read(t.Context(), s.peers, key))
		v := now.Record.Current
		source := seats.Source{Peers: s.peers, Epoch: now.Map.Epoch, Key: key, Version: v}
		for seat, holder := range v.Holders {
			secrets["the secret in "+bucket] = must.Have(source.Secret(t.Context()))
			for i, chunk := range must.Have(source.Spans(t.Context(), holder, []format.Span{v.Subshares(seat)}, 1<<20)).Chunks {
				secrets[fmt.Sprintf("subshare %d of seat %d in %s", i, seat, bucket)] = chunk
			}
		}
	}
	seed := func(key string) []byte {
		block, _ := pem.Decode([]byte(key))
		return block.Bytes[len(block.Bytes)-32:]
	}
	authority := must.Have(config.LoadAuthority(s.AuthorityFile()))
	secrets["the gossip key"], secrets["the CA's key"] = authority.GossipKeys[0], seed(authority.CA.Key)
	secrets["the admin's key"] = seed(must.Have(config.LoadClient(s.ConfigFile())).Credential.Key)
	for _, node := range s.nodes {
		secrets["the key of "+string(node)] = seed(s.nodeFile(node).Credential.Key)
	}
	if file := string(must.Have(os.ReadFile(s.AuthorityFile()))); !shows(file, secrets["the gossip key"]) || !shows(file, secrets["the CA's key"]) {
		t.Fatal("the search is blind")
	}

	var said, scraped bytes.Buffer
	run := func(args ...string) int { return cli.Run(t.Context(), args, strings.NewReader(""), &said, &said) }
	tour := func() (failures int) {
		for _, bucket := range []string{"default", "share", "replicate"} {
			for _, args := range [][]string{{"get", "a", filepath.Join(t.TempDir(), "a")}, {"stat", "a", "--json"}, {"check"}, {"repair"}, {"rm", "a", "--if-version", strings.Repeat("0", 32)}} {
				failures += min(1, run(append(args, "--bucket", bucket, "--config", s.ConfigFile())...))
			}
		}
		return failures
	}
	for i, kind := range []damage.Kind{damage.Chunk, damage.Record, damage.Key} {
		must.Have(kind.Do(s.DataDir(s.nodes[0]), uint64(i)))
	}
	tour()
	s.awaitHealth()
	s.scrape(&scraped)
	must.Succeed(t, s.Wipe(t.Context(), s.nodes[1]))
	tour()
	s.awaitHealth()
	s.scrape(&scraped)
	run("credential", "ls", "--config", s.ConfigFile())
	must.Succeed(t, s.Kill(t.Context(), s.nodes[1:]...))
	if run("status", "--config", s.ConfigFile()); tour() != 15 {
		t.Error("commands succeed with one node of five")
	}
	s.scrape(&scraped)
	run("recover", s.DataDir("node2"), s.DataDir("node3"), "--to", t.TempDir())

	// Files that were cut or edited in the middle of a key.
	for _, path := range []string{s.ConfigFile(), s.AuthorityFile()} {
		whole := string(must.Have(os.ReadFile(path)))
		at := strings.Index(whole, "BEGIN PRIVATE KEY") + 25
		for _, text := range []string{whole[:at+70], whole[:at] + `"` + whole[at:], whole[:at] + "\n" + whole[at:], whole[:at] + whole[at+1:], whole[:at] + `","` + whole[at:]} {
			broken := filepath.Join(t.TempDir(), "broken.json")
			must.Succeed(t, os.WriteFile(broken, []byte(text), 0o600))
			if run("status", "--config", broken) != 2 || run("credential", "ls", "--config", s.ConfigFile(), "--authority", broken) != 2 {
				t.Error("a broken file was not refused as such")
			}
		}
	}

	texts := map[string]string{"the commands' output": said.String(), "the metrics and probes": scraped.String()}
	for _, node := range s.nodes {
		texts[string(node)+"'s log"] = string(must.Have(os.ReadFile(s.LogFile(node))))
	}
	contains(t, texts["node1's log"], "level=DEBUG")
	contains(t, scraped.String(), `{bucket="share"}`)
	for where, text := range texts {
		for what, secret := range secrets {
			if shows(text, secret) {
				t.Errorf("%s shows %s", where, what)
			}
		}
	}
}
