package gossip

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

func loopback(self cluster.NodeName, roster ...cluster.Node) Config {
	return Config{
		Cluster: "test", Self: self, Bind: "127.0.0.1:0", Keys: [][]byte{oldKey},
		Roster: func() []cluster.Node { return roster },
	}
}

func startReal(t *testing.T, config Config) *Gossip {
	t.Helper()
	g, err := Start(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := g.Close(); err != nil {
			t.Error(err)
		}
	})
	return g
}

func dial(t *testing.T, network string, g *Gossip) net.Conn {
	t.Helper()
	conn, err := net.Dial(network, g.Addr().String())
	if err == nil {
		t.Cleanup(func() { _ = conn.Close() })
		err = conn.SetDeadline(time.Now().Add(time.Minute))
	}
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func write(t *testing.T, conn net.Conn, data []byte) {
	t.Helper()
	if _, err := conn.Write(data); err != nil {
		t.Fatal(err)
	}
}

func TestNodesMeetOnSocketsByNameDespiteIdleStrangers(t *testing.T) {
	a := startReal(t, loopback("a"))
	for range maxStreams + 10 {
		dial(t, "tcp", a)
	}
	config := loopback("b", cluster.Node{Name: "a", Gossip: fmt.Sprint("localhost:", a.Addr().Port())})
	config.Advertise = "localhost:0"
	b := startReal(t, config)
	for deadline := time.Now().Add(time.Minute); len(a.Alive())+len(b.Alive()) < 4; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("a sees %v and b sees %v", a.Alive(), b.Alive())
		}
	}
}

// ping is memberlist's probe: its type, then {"SeqNo": n} in MessagePack.
func ping(n byte) []byte { return append([]byte("\x00\x81\xa5SeqNo"), n) }

func ring(t *testing.T, id cluster.ID, key []byte) *keyring {
	r := &keyring{cluster: id}
	if err := r.set([][]byte{key}); err != nil {
		t.Fatal(err)
	}
	return r
}

func framed(r *keyring, plain []byte) []byte {
	return r.seal(r.seal(nil, []byte{0, 0, 0, byte(len(plain))}, forLength), plain, forFrame)
}

func TestAStrangerGetsNotOneByte(t *testing.T) {
	g := startReal(t, loopback("a"))
	member, wrongKey, wrongCluster := ring(t, "test", oldKey), ring(t, "test", newKey), ring(t, "other", oldKey)
	altered := func(data []byte) []byte {
		data[len(data)-1] ^= 1
		return data
	}
	attempts := [][]byte{
		{0}, ping(1), []byte("GET / HTTP/1.1\r\n\r\n"), bytes.Repeat([]byte{0xff}, 1000),
		append([]byte("\xf4\x04test"), ping(1)...), // with memberlist's label
		wrongKey.seal(nil, ping(1), forPacket), framed(wrongKey, ping(1)),
		wrongCluster.seal(nil, ping(1), forPacket), framed(wrongCluster, ping(1)),
		altered(member.seal(nil, ping(1), forPacket)), altered(framed(member, ping(1))),
		member.seal(nil, ping(1), forFrame),
	}

	ask := func(data []byte) []byte {
		conn := dial(t, "tcp", g)
		write(t, conn, data)
		_ = conn.(*net.TCPConn).CloseWrite() // the node may have hung up already
		answer, err := io.ReadAll(conn)
		if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
			t.Errorf("the node never hung up on %q", data)
		}
		return answer
	}
	for _, data := range attempts {
		if answer := ask(data); len(answer) > 0 {
			t.Errorf("TCP answered %q with %q", data, answer)
		}
	}
	if len(ask(framed(member, ping(2)))) == 0 {
		t.Error("TCP did not answer a member")
	}

	// Packets are answered in order, so the first answer must be the member's.
	conn := dial(t, "udp", g)
	for _, data := range append(attempts, member.seal(nil, ping(2), forPacket)) {
		write(t, conn, data)
	}
	buf := make([]byte, 2000)
	n, err := conn.Read(buf)
	if answer, _ := member.open(buf[:n], forPacket); err != nil || !bytes.Contains(answer, []byte("SeqNo\x02")) {
		t.Errorf("UDP first answered %q, %v", answer, err)
	}

	plain := memberlist.DefaultLocalConfig()
	plain.BindAddr, plain.BindPort, plain.Logger = "127.0.0.1", 0, log.New(io.Discard, "", 0)
	list, err := memberlist.Create(plain)
	if err != nil {
		t.Fatal(err)
	}
	if joined, _ := list.Join([]string{g.Addr().String()}); joined > 0 || len(g.Alive()) > 1 {
		t.Error("a plain memberlist joined")
	}
	if err := list.Shutdown(); err != nil {
		t.Error(err)
	}
}

func TestStartNamesWhatIsWrong(t *testing.T) {
	taken := startReal(t, loopback("a")).Addr().String()
	for want, c := range map[string]struct {
		edit func(*Config)
		kind errkind.Kind
	}{
		"keys of at least 16 bytes": {func(c *Config) { c.Keys = nil }, errkind.Invalid},
		"write it as host:port":     {func(c *Config) { c.Bind = "127.0.0.1" }, errkind.Invalid},
		"host's own name":           {func(c *Config) { c.Advertise = ":7" }, errkind.Invalid},
		"cannot name a node":        {func(c *Config) { c.Self = "a@b" }, errkind.Invalid},
		"free the port":             {func(c *Config) { c.Bind = taken }, errkind.Other},
		"give a simulated node":     {func(c *Config) { c.Transport, c.Bind = new(fakePort), "localhost:7" }, errkind.Invalid},
	} {
		config := loopback("b")
		c.edit(&config)
		if _, err := Start(config); err == nil || !strings.Contains(err.Error(), want) || errkind.Of(err) != c.kind {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
