package config

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

func roster(size int) (nodes []cluster.Node) {
	for i := 1; i <= size; i++ {
		name := fmt.Sprint("node", i)
		nodes = append(nodes, cluster.Node{Name: cluster.NodeName(name), Addr: name + ":7400", Gossip: name + ":7401"})
	}
	return nodes
}

var (
	now       = time.Now()
	threeFold = plan.Plan{Scheme: plan.Replicate, Replicas: 3, ReadQuorum: 2}
	sample    = must.Have(NewCluster(roster(3), plan.Goal{Scheme: plan.Replicate, Reads: new(0.5)}, threeFold, now))
	nodeText  = string(must.Have(encode(sample.Nodes[0])))
)

func wantInvalid(t *testing.T, err error, want string) {
	t.Helper()
	if !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func roundTrip[F interface {
	Save(string) error
	Replace(string) error
}](t *testing.T, f, other F, load func(string) (F, error)) {
	path := filepath.Join(t.TempDir(), "new", "folder", "file.json")
	holds := func(want F) {
		t.Helper()
		if got, err := load(path); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("loaded %v, %v; want %v", got, err, want)
		}
		if mode := must.Have(os.Stat(path)).Mode(); mode != 0o600 && runtime.GOOS != "windows" {
			t.Errorf("the mode is %v", mode)
		}
		if entries := must.Have(os.ReadDir(filepath.Dir(path))); len(entries) != 1 {
			t.Errorf("the folder holds %v", entries)
		}
	}
	if err := f.Save(path); err != nil {
		t.Fatal(err)
	}
	if err := other.Save(path); !errors.Is(err, fs.ErrExist) || !errors.Is(err, errkind.Invalid) {
		t.Errorf("saving over it: %v", err)
	}
	holds(f)
	if err := other.Replace(path); err != nil {
		t.Fatal(err)
	}
	holds(other)
}

func TestFilesComeBack(t *testing.T) {
	other := must.Have(NewCluster(roster(4), plan.Goal{}, threeFold, now))
	roundTrip(t, sample.Nodes[0], must.Have(sample.Authority.NewNode(roster(1000)[999], roster(999), now)), LoadNode)
	roundTrip(t, sample.Admin, other.Admin, LoadClient)
	roundTrip(t, sample.Authority, other.Authority, func(path string) (*Authority, error) { return load(path, new(Authority)) })
}

// The files in testdata were written in format 1, and must always load. Their
// credentials are filled in here, so that the repository holds no private key.
func TestFormatOneLoads(t *testing.T) {
	fill := func(path string, c pki.Credential) []byte {
		values := map[string]string{"CLUSTER": string(sample.Admin.Cluster), "CA": c.CA, "CERTIFICATE": c.Certificate, "KEY": c.Key}
		return []byte(os.Expand(string(must.Have(os.ReadFile(path))), func(name string) string {
			return strings.ReplaceAll(values[name], "\n", `\n`)
		}))
	}
	node, client := new(Node), new(Client)
	if err := errors.Join(
		decode(fill("testdata/node.json", sample.Nodes[0].Credential), node),
		decode(fill("testdata/client.json", sample.Admin.Credential), client),
	); err != nil {
		t.Fatal(err)
	}
	if node.Self() != roster(1)[0] || node.Founding.Bucket.Plan != threeFold || client.Nodes[2] != (Seed{"node3", "node3:7400"}) {
		t.Errorf("got %v, %v and %v", node.Self(), node.Founding, client.Nodes)
	}
}

func TestOnlyOneOfRacingSavesWins(t *testing.T) {
	path := filepath.Join(t.TempDir(), "node.json")
	var racing sync.WaitGroup
	var winner atomic.Pointer[Node]
	for _, node := range sample.Nodes {
		racing.Go(func() {
			if node.Save(path) == nil && winner.Swap(node) != nil {
				t.Error("two saves succeeded")
			}
		})
	}
	racing.Wait()
	if got := must.Have(LoadNode(path)); !reflect.DeepEqual(got, winner.Load()) {
		t.Errorf("the file holds %v, not the winner's", got)
	}
}

func TestWhatCannotBeLoadedIsNotSaved(t *testing.T) {
	path := filepath.Join(t.TempDir(), "client.json")
	wantInvalid(t, (&Client{Nodes: sample.Admin.Nodes}).Save(path), "missing or damaged")
	_, err := LoadClient(path)
	if wantInvalid(t, err, "strew cluster init"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%v does not match fs.ErrNotExist", err)
	}
	_, err = LoadClient(filepath.Dir(path))
	wantInvalid(t, err, "cannot read a client's config")
}

func TestIssuing(t *testing.T) {
	for i, node := range sample.Nodes {
		if node.Self() != roster(3)[i] || !reflect.DeepEqual(node.Founding, sample.Nodes[0].Founding) || node.Founding.Bucket.Name != cluster.DefaultBucket {
			t.Errorf("founder %d is %v with %v", i, node.Self(), node.Founding)
		}
	}
	moved := cluster.Node{Name: "node2", Addr: "[::1]:1", Gossip: "[::1]:2"}
	node := must.Have(sample.Authority.NewNode(moved, roster(3), now))
	if node.Self() != moved || len(node.Roster) != 3 || node.Founding != nil || !reflect.DeepEqual(node.GossipKeys, sample.Nodes[0].GossipKeys) {
		t.Errorf("a later node has the roster %v and founding %v", node.Roster, node.Founding)
	}
	reader := pki.Identity{Role: pki.Client, Name: "reader", Grants: []pki.Grant{{Bucket: "b", Rights: pki.Read}}}
	id := must.Have(must.Have(sample.Authority.NewClient(reader, sample.Admin.Nodes, now)).Credential.Identity())
	if !id.May("b", pki.Read) || id.May("b", pki.Write) || id.Cluster != sample.Admin.Cluster {
		t.Errorf("a client is %+v", id)
	}
	_, err := sample.Authority.NewClient(pki.Identity{Role: pki.Node, Name: "n"}, sample.Admin.Nodes, now)
	wantInvalid(t, err, "a client's or an admin's")
	_, err = sample.Authority.NewClient(reader, nil, now)
	wantInvalid(t, err, "has 0 entries")

	for want, nodes := range map[string][]cluster.Node{
		"1 to 1000 nodes":     nil,
		"two nodes are named": append(roster(3), roster(1)...),
		"3 distinct nodes":    roster(2),
		"given twice":         append(roster(3), cluster.Node{Name: "x", Addr: "node1:7401", Gossip: "x:2"}),
		"port from 1":         append(roster(3), cluster.Node{Name: "x", Addr: "x:0", Gossip: "x:2"}),
		`"a/b:1"`:             append(roster(3), cluster.Node{Name: "x", Addr: "a/b:1", Gossip: "x:2"}),
	} {
		_, err := NewCluster(nodes, plan.Goal{}, threeFold, now)
		wantInvalid(t, err, want)
	}
}

func TestEditorsEncodingsAreRead(t *testing.T) {
	windows := "\ufeff" + strings.ReplaceAll(nodeText, "\n", "\r\n")
	for name, data := range map[string][]byte{
		"UTF-8":  []byte(windows),
		"UTF-16": must.Have(binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(windows)))),
	} {
		if got := new(Node); decode(data, got) != nil || !reflect.DeepEqual(got, sample.Nodes[0]) {
			t.Errorf("%s was not read: %v", name, decode(data, new(Node)))
		}
	}
}

func TestBadFilesAreExplained(t *testing.T) {
	edit := func(old, by string) string { return strings.Replace(nodeText, old, by, 1) }
	key := base64.StdEncoding.EncodeToString(sample.Nodes[0].GossipKeys[0])
	for _, c := range []struct{ text, want string }{
		{"", "does not begin with {"},
		{sample.Admin.Credential.Key, "does not begin with {"},
		{"// mine\n" + nodeText, "begins with a comment"},
		{edit(`"kind": "node"`, `"kind": "Node"`), `"kind" is "Node"; for a node's config, write "node"`},
		{edit(`"name": "node2",`, ""), `entry 2 of the roster has no "name"`},
		{`{"name": "some package"}`, `lacks "format": 1 and "kind": "node"`},
		{nodeText + strings.Repeat(" ", MaxFileBytes), "over 4 MiB"},
		{nodeText[:60], "line 4 is not valid JSON"},
		{nodeText + "{}", "not valid JSON"},
		{edit(`"node1",`, `"node1"`), "line 6 is not valid JSON"},
		{edit(`"format": 1,`, `"format": 2, "kind": 5, "more": 0,`), "format 2 and this strew reads format 1; upgrade"},
		{edit(`"format"`, `"fromat"`), `line 2: there is no key "fromat"`},
		{edit(`"gossip":`, `"gosip":`), `line 10: there is no key "gosip"; use one of name, addr, gossip`},
		{edit(`"name"`, `"Name"`), `line 5: there is no key "Name"`},
		{edit(`"replicas"`, `"\u001b[2J"`), `no key "\x1b[2J"`},
		{edit(`"name": "node1",`, `"name": "node1", "name": "node2",`), `line 5: the key "name" is given twice`},
		{edit(`"node1:7400"`, `7400`), `line 9: "addr" must be text`},
		{edit(`"roster": [`, `"roster": [`+strings.Repeat("{},", 1001)), "more than 1000 entries"},
		{edit(key, key[:40]), `"gossip_keys" must hold`},
		{edit(key, "!"+key), `"gossip_keys" must hold`},
		{edit(`"node1"`, `"node9"`), "does not list node9"},
		{edit(`"node1"`, `"node2"`), "that of node node1, not of node node2"},
		{edit(string(sample.Admin.Cluster), "other"), `"cluster" is "other"`},
		{edit(`"replicas": 3`, `"replicas": 4`), "4 distinct nodes"},
		{edit("BEGIN PRIVATE", "BEGIN"), "private key is missing or damaged"},
		{string(must.Have(encode(sample.Admin))), "this is a client's config; give a node's config instead"},
		{string(must.Have(encode(sample.Authority))), "this is a cluster's authority file"},
	} {
		path := filepath.Join(t.TempDir(), "node.json")
		if err := os.WriteFile(path, []byte(c.text), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := LoadNode(path)
		if wantInvalid(t, err, c.want); showsKey(fmt.Sprint(err)) || !strings.Contains(fmt.Sprint(err), "node.json") {
			t.Errorf("%v shows a key, or does not name the file", err)
		}
	}
}

func TestBadEntriesAreExplained(t *testing.T) {
	for _, c := range []struct {
		saved, into   file
		old, by, want string
	}{
		{sample.Admin, new(Client), `"node2",`, "null,", `entry 2 of "nodes" has no "name"`},
		{sample.Authority, new(Authority), `"node2"`, "null", `entry 2 of "issued" has the name ""`},
		{sample.Authority, new(Authority), `"role": "node"`, `"role": "Node"`, `the role "Node"`},
		{sample.Authority, new(Authority), `"expires": "`, `"expires": "on `, "is not a time; write it like"},
	} {
		err := decode([]byte(strings.Replace(string(must.Have(encode(c.saved))), c.old, c.by, 1)), c.into)
		if !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s: %v, want %s", c.by, err, c.want)
		}
	}
}

func showsKey(text string) bool {
	key := sample.Authority.GossipKeys[0]
	for _, secret := range []string{"PRIVATE KEY", "MC4CAQAw", base64.StdEncoding.EncodeToString(key)[:12], strings.Trim(fmt.Sprintf("%d", key), "[]"), string(key)} {
		if strings.Contains(text, secret) {
			return true
		}
	}
	return false
}

func TestKeysAreNeverShown(t *testing.T) {
	var out bytes.Buffer
	for _, value := range []any{sample, *sample, sample.Nodes[0], *sample.Nodes[0], sample.Admin, sample.Authority} {
		fmt.Fprintf(&out, "%v %+[1]v %#[1]v %[1]s %[1]d", value)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "value", value)
	}
	if showsKey(out.String()) || !showsKey(nodeText) {
		t.Error(out.String())
	}
}

func FuzzDecode(f *testing.F) {
	for _, file := range []file{sample.Nodes[0], sample.Admin, sample.Authority} {
		f.Add(must.Have(encode(file)))
	}
	f.Add([]byte(`{"format":1,"kind":"node","founding":{"bucket":{"goal":{"max_overhead":"3/2","design":"sts:7"}}},"roster":[null]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, pair := range [][2]file{{new(Node), new(Node)}, {new(Client), new(Client)}, {new(Authority), new(Authority)}} {
			if err := decode(data, pair[0]); err != nil {
				if strings.ContainsFunc(err.Error(), unicode.IsControl) {
					t.Errorf("the error %q could drive a terminal", err)
				}
			} else if err := decode(must.Have(encode(pair[0])), pair[1]); err != nil || !reflect.DeepEqual(pair[0], pair[1]) {
				t.Errorf("what was read did not come back: %v", err)
			}
		}
	})
}
