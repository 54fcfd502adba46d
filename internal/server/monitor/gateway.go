package monitor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

var (
	gatewayReady     = Gauge("strew_s3_ready", "1 if enough nodes answer the gateway for it to be of use.")
	gatewayAnswering = Gauge("strew_s3_nodes_answering", "Nodes that answer the gateway.")
	gatewayEpoch     = Gauge("strew_s3_epoch", "The epoch of the gateway's map.")

	// CertificateExpiry is of a node's or a gateway's own certificate.
	CertificateExpiry = Gauge("strew_certificate_expiry_timestamp_seconds", "When the process's certificate expires.")
)

// askInterval is how long the nodes' answers are reused.
const askInterval = time.Second

// A Gateway is the monitoring of strew-s3.
type Gateway struct {
	*Server
	requests *Requests
	peers    *peers.Peers

	mu        sync.Mutex
	asked     time.Time
	answering []cluster.NodeName
}

// StartGateway returns once it listens.
func StartGateway(addr string, p *peers.Peers, log *slog.Logger) (g *Gateway, err error) {
	g = &Gateway{requests: NewRequests("strew_s3"), peers: p}
	if g.Server, err = Start(addr, g, g.requests, log); err != nil {
		return nil, err
	}
	return g, nil
}

// Observe counts a request. Its action is one of a fixed set, such as "s3_PutObject".
func (g *Gateway) Observe(action string, status int, elapsed time.Duration) {
	g.requests.route(cmp.Or(strings.TrimPrefix(action, "s3_"), otherRoute)).observe(status, elapsed)
}

// answeringNodes returns the nodes that answer. However many probes come, it asks them
// at most once in each askInterval.
func (g *Gateway) answeringNodes() []cluster.NodeName {
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.asked) < askInterval {
		return g.answering
	}
	m := g.peers.Map()
	names := m.Names()
	g.answering = nil
	// Other probes share the result, so this one's context must not cancel the requests.
	answers := peers.AskAll(context.Background(), g.peers, g.peers.Timing.StragglerWait, names, wire.Map, m.Epoch, &wire.None{})
	for i, answer := range answers {
		if answer.Err != nil {
			continue
		}
		g.answering = append(g.answering, names[i])
		if later, err := cluster.Decode(answer.Reply.Map); err == nil {
			_ = g.peers.Adopt(later) // an idle gateway would otherwise ask a roster that is long gone
		}
	}
	g.asked = time.Now()
	return g.answering
}

// Ready returns nil if any record can be read. A stricter test would take all
// gateways out of service at once, while most objects could still be served.
func (g *Gateway) Ready(context.Context) error { return g.checkReadable(g.answeringNodes()) }

// checkReadable returns an error unless these nodes make a read quorum in some partition.
func (g *Gateway) checkReadable(answering []cluster.NodeName) error {
	if len(answering) == 0 {
		return errors.New("no node answers")
	}
	m := g.peers.Map()
	answers := func(node cluster.NodeName, _ cluster.Partition) bool { return slices.Contains(answering, node) }
	readable := func(b cluster.Bucket) bool {
		return records.Unreadable(m, &b, cluster.AllPartitions(), answers).Len() < cluster.Partitions
	}
	if len(m.Buckets) > 0 && !slices.ContainsFunc(m.Buckets, readable) {
		return fmt.Errorf("only %d of %d nodes answer, too few to read any record", len(answering), len(m.Nodes))
	}
	return nil
}

// Measure gives what the gateway knows of the cluster.
func (g *Gateway) Measure(s Samples) {
	answering := g.answeringNodes()
	s.Flag(gatewayReady, g.checkReadable(answering) == nil)
	s.Add(gatewayAnswering, int64(len(answering)))
	s.Add(gatewayEpoch, int64(g.peers.Map().Epoch))
	s.Add(CertificateExpiry, g.peers.Identity.Expires.Unix())
}

// Count returns a listener whose connections count their bytes.
func (g *Gateway) Count(l net.Listener) net.Listener { return countingListener{l, g.requests} }
