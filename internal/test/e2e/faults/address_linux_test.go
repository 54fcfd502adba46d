package faults

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/internal/app/cli"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/node"
)

// hosts are three nodes that are set up and started by hand, as on real hosts.
type hosts struct {
	t       *testing.T
	dir     string
	roster  []cluster.Node
	running []*node.Node
}

// freeRoster returns three nodes on free ports of a loopback address. Outgoing
// connections come from 127.0.0.1, so on any other they cannot take those ports.
func freeRoster(t *testing.T, ip string) (roster []cluster.Node) {
	var ports []string
	for range 6 {
		listener := must.Have(net.Listen("tcp", ip+":0"))
		defer func() { must.Succeed(t, listener.Close()) }()
		ports = append(ports, listener.Addr().String())
	}
	for i := range 3 {
		roster = append(roster, cluster.Node{Name: cluster.NodeName(fmt.Sprint("n", i+1)), Addr: ports[2*i], Gossip: ports[2*i+1]})
	}
	return roster
}

func arguments(roster []cluster.Node) (args []string) {
	for _, n := range roster {
		args = append(args, fmt.Sprintf("%s=%s,gossip=%s", n.Name, n.Addr, n.Gossip))
	}
	return args
}

func setUpHosts(t *testing.T) *hosts {
	h := &hosts{t: t, dir: t.TempDir(), roster: freeRoster(t, "127.0.0.2")}
	strew(t, 0, append([]string{"cluster", "init", "--dir", filepath.Join(h.dir, "config")}, arguments(h.roster)...)...)
	t.Cleanup(h.stop)
	h.restart(nil)
	h.awaitHealthy()
	return h
}

func (h *hosts) file(name cluster.NodeName) string {
	return filepath.Join(h.dir, "config", string(name)+".json")
}

func (h *hosts) admin(code int, args ...string) string {
	h.t.Helper()
	stdout, _ := strew(h.t, code, append(args, "--config", h.file("admin"))...)
	return stdout
}

func (h *hosts) stop() {
	for _, n := range h.running {
		must.Succeed(h.t, n.Close())
	}
	h.running = nil
}

func (h *hosts) restart(listenAt []cluster.Node) {
	h.stop()
	for i, n := range h.roster {
		c := node.Config{File: h.file(n.Name), DataDir: filepath.Join(h.dir, string(n.Name)), Log: slog.New(slog.DiscardHandler)}
		if listenAt != nil {
			c.Listen, c.GossipListen = listenAt[i].Addr, listenAt[i].Gossip
		}
		h.running = append(h.running, must.Have(node.Start(h.t.Context(), c)))
	}
}

func (h *hosts) awaitHealthy() {
	h.t.Helper()
	for range 600 {
		var out bytes.Buffer
		args := []string{"status", "--json", "--config", h.file("admin")}
		if cli.Run(h.t.Context(), args, nil, &out, io.Discard) == 0 && decode[struct{ Healthy bool }](h.t, out.String()).Healthy {
			return
		}
		time.Sleep(100 * time.Millisecond)
	}
	h.t.Fatal(h.admin(0, "status"))
}

func TestReaddressMovesAWholeClusterAndItsConfig(t *testing.T) {
	t.Parallel()
	h := setUpHosts(t)
	h.admin(0, "store", h.file("n1"), "kept")
	moved := freeRoster(t, "127.0.0.3")
	h.restart(moved)
	h.admin(2, "cluster", "readdress", "n1="+moved[0].Addr+",zone=east")

	out := h.admin(0, append([]string{"cluster", "readdress", "--json"}, arguments(moved)...)...)
	if nodes := decode[struct{ Nodes []string }](t, out).Nodes; len(nodes) != 3 {
		t.Errorf("it printed %s", out)
	}
	if seeds := must.Have(config.LoadClient(h.file("admin"))).Nodes; !slices.Equal(seeds, config.Seeds(moved)) {
		t.Errorf("the config lists %v", seeds)
	}
	h.restart(nil)
	h.awaitHealthy()
	contains(t, h.admin(0, "status"), moved[2].Addr)
	contains(t, h.admin(0, "get", "kept", "-"), h.roster[0].Addr)
}

func TestStatusNamesAnExpiredCertificateAndWhatMendsIt(t *testing.T) {
	h := setUpHosts(t)
	file, ca := must.Have(config.LoadNode(h.file("n3"))), must.Have(config.LoadAuthority(h.file("authority"))).CA
	yesterday := time.Now().Add(-24 * time.Hour)
	file.Credential = must.Have(ca.Issue(pki.Identity{Role: pki.Node, Name: "n3", Expires: yesterday.Add(time.Hour)}, yesterday))
	must.Succeed(t, file.Replace(h.file("n3")))
	h.restart(nil)
	status := h.admin(0, "status", "--json")
	contains(t, status, "The certificate of n3 has expired")
	contains(t, status, "strew cluster renew")

	h.admin(0, "cluster", "renew")
	h.restart(nil)
	h.awaitHealthy()
}
