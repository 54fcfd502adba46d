package faults

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// What a refusal may cost. The time is the processor's, which a busy machine does not add to.
const (
	maxCPU   = time.Second
	maxBytes = 256 << 20
)

// usageOf returns a process's processor time, and the most memory that it has had.
func usageOf(pid int) (cpu time.Duration, peakBytes int64) {
	stat := string(must.Have(os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))))
	fields := strings.Fields(stat[strings.LastIndex(stat, ")"):])
	const user, system, tick = 12, 13, 10 * time.Millisecond
	_, peak, _ := strings.Cut(string(must.Have(os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)))), "VmHWM:")
	return time.Duration(must.Have(strconv.Atoi(fields[user]))+must.Have(strconv.Atoi(fields[system]))) * tick, must.Have(strconv.ParseInt(strings.Fields(peak)[0], 10, 64)) << 10
}

func request[Req, Reply any](s *site, route wire.Route[Req, Reply], req Req) func() error {
	return func() error {
		_, err := peers.CallWithin(s.t.Context(), s.peers, time.Minute, "node1", route, s.peers.Map().Epoch, &req)
		return err
	}
}

// dial returns a connection to the node, with the admin's certificate.
func (s *site) dial() net.Conn {
	admin := must.Have(config.LoadClient(s.ConfigFile()))
	conn := must.Have(tls.Dial("tcp", admin.Nodes[0].Addr, must.Have(admin.Credential.ClientTLS("node1"))))
	must.Succeed(s.t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
	s.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// rawRequest sends a request's head, and takes a status of 4xx for a refusal.
func (s *site) rawRequest(headers string) func() error {
	return func() error {
		conn, status := s.dial(), make([]byte, len("HTTP/1.1 4"))
		fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: node\r\nConnection: close\r\n%s\r\n\r\n", wire.Put.Path(), headers)
		if _, err := io.ReadFull(conn, status); err != nil || string(status) != "HTTP/1.1 4" {
			return fmt.Errorf("it answered %q, %w", status, err)
		}
		return errkind.Invalid
	}
}

// longLists returns a record of just under the most bytes, whose pending versions
// each have under this key a list of one-byte elements.
func longLists(key, element byte) []byte {
	const versions, count = 31, 1 << 17
	version := append([]byte{0xa1, key, 0x9a, 0, count >> 16, 0, 0}, bytes.Repeat([]byte{element}, count)...)
	return append([]byte{0xa1, 2, 0x98, versions}, bytes.Repeat(version, versions)...)
}

func TestANodeRefusesInputPastEachLimitCheaply(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "128MiB") // so that the peak is not that of earlier requests' garbage
	s := launch(t, 1)
	s.put("default", "a", 4<<20)
	key := format.Key{Bucket: s.bucketID("default"), Name: "b"}
	accept := func(value register.Value) func() error {
		return request(s, wire.Step, wire.StepRequest{Key: key, Request: register.Request{Op: register.Accept, Ballot: register.Ballot{Count: 1}, Value: value}})
	}
	record := func(data []byte) func() error { return accept(register.Value{Content: register.Content{Record: data}}) }
	shared := func(design repair.Spec, n, threshold int) *format.Version {
		v := &format.Version{Scheme: plan.Share, Design: design, Threshold: threshold}
		for i := range n {
			v.Holders = append(v.Holders, cluster.NodeName(fmt.Sprint("n", i)))
		}
		return v
	}
	current := func(v *format.Version) func() error { return record(format.Record{Current: v}.Encode()) }
	var manyPlans, hardPlans format.Record
	for n := range 9 {
		manyPlans.Pending = append(manyPlans.Pending, shared(repair.Subsets, n+2, 2))
		hardPlans.Pending = append(hardPlans.Pending, shared("sts:255", 255-n, 2))
	}
	var blocks []string
	for range 255 {
		points := slices.Compact(slices.Sorted(slices.Values(s.data(30))))
		blocks = append(blocks, strings.ReplaceAll(strings.Trim(fmt.Sprintf("%d", slices.DeleteFunc(points, func(p byte) bool { return p == 255 })), "[]"), " ", ","))
	}
	proposal := func(text string) func() error { return request(s, wire.Propose, wire.Proposal{Map: []byte(text)}) }
	revoking := s.peers.Map().Next()
	revoking.Revoked = make([]string, cluster.MaxRevoked+1)
	spans := func(count int, each uint32) wire.SpansRequest {
		return wire.SpansRequest{Key: key, Spans: slices.Repeat([]format.Span{{Holding: format.Holding{Kind: format.Piece}, Count: each}}, count)}
	}

	pid := must.Have(s.List())[0].PID
	for _, c := range []struct {
		what string
		send func() error
	}{
		{"a frame of a terabyte", s.rawRequest("Content-Length: 1099511627776")},
		{"a frame of no stated length", s.rawRequest("Transfer-Encoding: chunked\r\n\r\n0")},
		{"long headers", s.rawRequest("X: " + strings.Repeat("x", 10<<10))},
		{"too many chunks in a frame", request(s, wire.Put, wire.PutRequest{Key: key, Bulk: wire.Bulk{Chunks: make([][]byte, wire.MaxChunks+1)}})},
		{"too large a chunk", request(s, wire.Put, wire.PutRequest{Key: key, Lease: register.Ballot{Count: 1}, Spans: spans(1, 1).Spans, Bulk: wire.Bulk{Chunks: [][]byte{make([]byte, 2<<20)}}})},
		{"too long a list", request(s, wire.Verify, spans(1<<17+1, 0))},
		{"too many spans", request(s, wire.Verify, spans(1<<17, 0))},
		{"too long a span", request(s, wire.Fetch, spans(1, 1<<32-1))},
		{"too large a fetch", request(s, wire.Fetch, wire.SpansRequest{Key: key, Bytes: 1 << 40})},
		{"too long a name", request(s, wire.Settle, format.Key{Bucket: key.Bucket, Name: format.Name(strings.Repeat("n", 20<<20))})},
		{"too long a prefix", request(s, wire.Scan, format.Query{Bucket: key.Bucket, Prefix: make([]byte, 20<<20), Limit: 1})},
		{"a negative page", request(s, wire.Scan, format.Query{Bucket: key.Bucket, Limit: -1})},
		{"too large a body", accept(register.Value{Content: register.Content{Body: make([]byte, format.MaxReplicateBytes+1)}})},
		{"too many recent changes", accept(register.Value{Recent: make([]register.Ballot, 1<<17)})},
		{"too large a record", record(make([]byte, 20<<20))},
		{"millions of parts", record(longLists(11, 0xa0))},
		{"millions of holders", record(longLists(14, 0x60))},
		{"millions of placements", record(longLists(16, 0xf6))},
		{"too many uploads", record(format.Record{Pending: slices.Repeat([]*format.Version{shared(repair.Subsets, 3, 2)}, format.MaxPending+1)}.Encode())},
		{"too many plans", record(manyPlans.Encode())},
		{"too many costly plans", record(hardPlans.Encode())},
		{"too many seats", current(shared(repair.Subsets, 256, 2))},
		{"too many points", current(shared(repair.Subsets, 255, 128))},
		{"too large a named design", current(shared("sqs:100", 255, 3))},
		{"too long a design", current(shared(repair.Spec("sts:9"+strings.Repeat(" ", 3<<20)), 6, 2))},
		{"a design that is hard to judge", current(shared(repair.Spec("blocks:"+strings.Join(blocks, "/")), 255, 12))},
		{"too large a map", proposal(`{"nodes":[` + strings.Repeat("{},", 7<<20) + "{}]}")},
		{"a million nodes", proposal(`{"nodes":[` + strings.Repeat("{},", 1<<20) + "{}]}")},
		{"a deep map", proposal(strings.Repeat("[", 4<<20))},
		{"too many revoked", proposal(string(revoking.Encode()))},
	} {
		before, _ := usageOf(pid)
		err := c.send()
		after, peak := usageOf(pid)
		t.Logf("%s: %v, %d MiB at the peak so far: %.100v", c.what, after-before, peak>>20, err)
		if !errors.Is(err, errkind.Invalid) || after-before > maxCPU || peak > maxBytes {
			t.Errorf("%s cost %v and %d MiB, and gave %.200v", c.what, after-before, peak>>20, err)
		}
	}
	s.expectAll()
}

func TestIdleAndStalledConnectionsKeepNobodyOut(t *testing.T) {
	const maxUnproven = 1024
	s := launch(t, 1)
	node := must.Have(s.List())[0]
	var conns []net.Conn
	for _, addr := range []string{node.Addr, node.Gossip} {
		for range maxUnproven + 200 {
			conn := must.Have(net.Dial("tcp", addr))
			defer conn.Close() //nolint:errcheck // nothing was sent
			conns = append(conns, conn)
		}
	}
	// Together these are promised all the memory that the node has for large frames.
	for range 2 {
		conn := s.dial()
		fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: node\r\nContent-Length: %d\r\n\r\n", wire.Put.Path(), 20<<20)
		conns = append(conns, conn)
	}
	s.admin(0, "ls")
	if open := len(must.Have(os.ReadDir(fmt.Sprintf("/proc/%d/fd", node.PID)))); open > maxUnproven+256+50 {
		t.Errorf("the node has %d files open", open)
	}
	if !tier.Long() {
		return // the node's timeout is ten seconds
	}
	for _, conn := range conns {
		must.Succeed(t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
		if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("the node keeps the connection to %s", conn.RemoteAddr())
		}
	}
	s.put("default", "large", 4<<20)
}

func TestCommandsRefuseInputPastEachLimitCheaply(t *testing.T) {
	dir := t.TempDir()
	file := func(name, text string) string {
		must.Succeed(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return filepath.Join(dir, name)
	}
	var inventory, design strings.Builder
	inventory.WriteString("name,availability\n")
	for i := range 100_000 {
		fmt.Fprintf(&inventory, "n%d,0.99\n", i)
		fmt.Fprintf(&design, "%d %d\n", i, i+1)
	}
	cost := func() (time.Duration, uint64) {
		var usage unix.Rusage
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		must.Succeed(t, unix.Getrusage(unix.RUSAGE_SELF, &usage))
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()), memory.TotalAlloc
	}
	for _, line := range []string{
		"ls --config /dev/zero",
		"ls --config " + file("long.json", `{"format":1,"kind":"client","nodes":[`+strings.Repeat("{},", 1<<20)+"{}]}"),
		"ls --config " + file("deep.json", `{"nodes":`+strings.Repeat("[", 3<<20)),
		"plan --inventory /dev/zero",
		"plan --inventory " + file("nodes.csv", inventory.String()),
		"plan repair --p 0.9 --design /dev/zero",
		"plan repair --p 0.9 --design " + file("blocks.txt", design.String()),
		"plan repair --p 0.9 --design sts:1000003",
		"plan repair --p 0.9 --design subsets --n 1000 --threshold 500",
		"plan --nodes 2000000000",
		"plan --nodes 99999999999999999999",
		"plan --nodes 100000 --n 100000",
		"plan --nodes 100000 --replicas 100000",
		"plan --nodes 100000 --max-pieces 100000",
		"plan --nodes 7 --p 1e999999999",
		"plan --nodes 7 --max-overhead 1e999999999",
		"plan dispersal --nodes 2000000000 --max-overhead 2",
		"plan quorum --replicas 2000000000 --p 0.9 --reads 0.5",
		"plan quorum --target 0.999 --reads 0.5 --max-replicas 2000000000 --cost odds:1",
		"local up --nodes 100000 --dir " + filepath.Join(dir, "local"),
		"chaos availability --on model --nodes 2000000000",
		"chaos safety --on memory --nodes 2000000000",
	} {
		cpuBefore, bytesBefore := cost()
		_, stderr := strew(t, 2, strings.Fields(line)...)
		cpu, allocated := cost()
		t.Logf("%v, %d MiB: %.150s", cpu-cpuBefore, (allocated-bytesBefore)>>20, strings.TrimSpace(stderr))
		if cpu-cpuBefore > maxCPU || allocated-bytesBefore > maxBytes || strings.Contains(stderr, "unknown flag") {
			t.Errorf("strew %s cost %v and %d MiB, and said %s", line, cpu-cpuBefore, (allocated-bytesBefore)>>20, stderr)
		}
	}
}
