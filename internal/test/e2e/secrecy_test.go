//go:build unix

package e2e

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
)

// key assembles an object's key, as a reader does.
func (u *user) key(name format.Name) []byte {
	u.Helper()
	p, err := u.cluster.Connect(u.Context())
	must.Succeed(u.T, err)
	defer p.Close()
	key := format.Key{Bucket: p.Map().BucketNamed(cluster.DefaultBucket).ID, Name: name}
	s, err := objects.Stat(u.Context(), p, key)
	must.Succeed(u.T, err)
	secret, err := seats.Source{Peers: p, Epoch: s.Map.Epoch, Key: key, Version: s.Record.Current}.Secret(u.Context())
	must.Succeed(u.T, err)
	if len(secret) != 32 {
		u.Fatalf("the key has %d bytes", len(secret))
	}
	return secret
}

// filesWith returns the cluster's files that have any 16 bytes of a secret at a multiple of 16 in it.
func (u *user) filesWith(secret []byte) (paths []string) {
	u.Helper()
	const width = 16
	wanted := map[[width]byte]bool{}
	var begins [1 << 16]bool // spares most look-ups
	for part := range slices.Chunk(secret[:len(secret)/width*width], width) {
		wanted[[width]byte(part)], begins[int(part[0])<<8|int(part[1])] = true, true
	}
	eachFile(u.T, u.clusterDir, func(path string, _ fs.FileInfo) {
		data, err := os.ReadFile(path)
		must.Succeed(u.T, err)
		for ; len(data) >= width; data = data[1:] {
			if begins[int(data[0])<<8|int(data[1])] && wanted[[width]byte(data)] {
				paths = append(paths, path)
				return
			}
		}
	})
	return paths
}

func TestNoNodeHasThePlaintextOrTheKey(t *testing.T) {
	t.Parallel()
	u := up(t)
	u.must("bucket", "create", "shared", "--scheme", "share")
	u.must("bucket", "create", "replicated", "--scheme", "replicate")
	store := func(bucket, name string, size int64) []byte {
		u.write(name, size)
		u.must("store", name, "--bucket", bucket)
		data, err := os.ReadFile(u.path(name))
		must.Succeed(t, err)
		return data
	}
	secrets := map[string][]byte{
		"a small object": store("default", "small", 1000),
		"a large object": store("default", "large", miB+5000),
		"a shared value": store("shared", "value", 4*kiB),
	}
	secrets["the small one's key"], secrets["the large one's key"] = u.key("small"), u.key("large")
	open := store("replicated", "open", 1000)
	// What a repair leaves on the disks counts too.
	u.local("wipe", "node1", "node2")
	u.must("local", "up")
	u.must("repair")
	u.must("repair", "--bucket", "shared")
	u.must("local", "down")

	for what, secret := range secrets {
		if paths := u.filesWith(secret); paths != nil {
			t.Errorf("part of %s is in %v", what, paths)
		}
	}
	if paths := u.filesWith(open); len(paths) < 3 {
		t.Errorf("the search is blind: it finds a replicated value only in %v", paths)
	}
}

// answerTo sends bytes to a port of the test's cluster, and returns what comes back.
func answerTo(network, addr string, message []byte) ([]byte, error) {
	conn, err := net.Dial(network, addr)
	if err != nil {
		return nil, err
	}
	defer conn.Close() //nolint:errcheck // the answer is all that counts
	if _, err := conn.Write(message); err != nil {
		return nil, err
	}
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.CloseWrite() // the node may have hung up
	}
	if err := conn.SetReadDeadline(time.Now().Add(time.Second)); err != nil {
		return nil, err
	}
	answer, _ := io.ReadAll(conn) // silence ends in a reset or at the deadline
	return answer, nil
}

func TestAStrangerGetsNothingFromAnyPort(t *testing.T) {
	t.Parallel()
	u := up(t, "--nodes", "3")
	u.fill("default", 1)
	u.must("cluster", "init", "--dir", "other", "node1=127.0.0.1:1")
	ours, err := config.LoadClient(u.cluster.ConfigFile())
	must.Succeed(t, err)
	other, err := config.LoadClient(u.path("other/admin.json"))
	must.Succeed(t, err)
	certificate := func(c *config.Client) []tls.Certificate {
		pair, err := tls.X509KeyPair([]byte(c.Credential.Certificate), []byte(c.Credential.Key))
		must.Succeed(t, err)
		return []tls.Certificate{pair}
	}

	request := []byte("POST " + wire.Status.Path() + " HTTP/1.0\r\n\r\n")
	// The last two are memberlist's ping and its exchange of members, in the clear.
	messages := [][]byte{request, []byte("\x00\x81\xa5SeqNo\x01"), []byte("\x06\x83\xa4Join\xc3\xa5Nodes\x00\xacUserStateLen\x00")}
	var asking sync.WaitGroup
	defer asking.Wait()
	for _, n := range ask[listDocument](u, "local", "ls").Nodes {
		for _, port := range [][2]string{{"tcp", n.Addr}, {"tcp", n.Gossip}, {"udp", n.Gossip}} {
			for _, message := range messages {
				asking.Go(func() {
					if answer, err := answerTo(port[0], port[1], message); err != nil || len(answer) > 0 {
						t.Errorf("%s answered %q on %v with %q (%v)", n.Name, message, port, answer, err)
					}
				})
			}
		}
		overTLS := func(certificates []tls.Certificate) ([]byte, error) {
			conn, err := tls.Dial("tcp", n.Addr, &tls.Config{InsecureSkipVerify: true, GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
				return &append(certificates, tls.Certificate{})[0], nil
			}})
			if err != nil {
				return nil, err
			}
			_, writeErr := conn.Write(request)
			answer, err := io.ReadAll(conn)
			return answer, errors.Join(writeErr, err, conn.Close())
		}
		for who, certificates := range map[string][]tls.Certificate{"no certificate": nil, "another cluster's": certificate(other)} {
			if answer, err := overTLS(certificates); err == nil || len(answer) > 0 {
				t.Errorf("%s answered %s with %q (%v)", n.Name, who, answer, err)
			}
		}
		if answer, err := overTLS(certificate(ours)); !bytes.HasPrefix(answer, []byte("HTTP/")) {
			t.Errorf("the test is deaf: %s answered its own admin with %q (%v)", n.Name, answer, err)
		}
	}

	other.Nodes = ours.Nodes
	must.Succeed(t, other.Replace(u.path("other/admin.json")))
	wantRefusal(t, u.run("ls", "--config", "other/admin.json"), errkind.Denied, "certificate")
}
