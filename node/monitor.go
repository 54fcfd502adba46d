package node

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/monitor"
)

var (
	nodeInfo   = monitor.Gauge("strew_node_info", "Always 1.", "cluster_id", "node")
	storeOpen  = monitor.Gauge("strew_node_store_open", "1 unless the store has failed and is not yet open again.")
	openings   = monitor.Counter("strew_node_store_openings_total", "Times that the store was opened: at the start, and after each failure.")
	catchingUp = monitor.Gauge("strew_node_catching_up", "1 while the node does not answer for all its records, or lacks its vote on the map.")
	blocked    = monitor.Gauge("strew_node_blocked", "1 if it cannot catch up until other nodes return.")
	mapEpoch   = monitor.Gauge("strew_node_epoch", "The epoch of the node's map.")
	mapLeader  = monitor.Gauge("strew_node_leader", "1 if the node is raft's leader.")
	mapMoving  = monitor.Gauge("strew_node_change_under_way", "1 while records or seats have yet to follow a change of the map.")
	peerCount  = monitor.Gauge("strew_node_peers", "The other nodes of the roster.")
	peersAlive = monitor.Gauge("strew_node_peers_alive", "The other nodes that gossip takes to be alive.")

	usedBytes     = monitor.Gauge("strew_node_used_bytes", "Bytes that the data directory takes.")
	freeBytes     = monitor.Gauge("strew_node_free_bytes", "Bytes left for seats, within the quota.")
	storeFull     = monitor.Gauge("strew_node_full", "1 if the node refuses new seats.")
	damageFound   = monitor.Counter("strew_node_damage_found_total", "Chunks and records that failed their checksum.", "kind")
	filesSetAside = monitor.Gauge("strew_node_files_set_aside", "Damaged files that are still in the data directory.")
	scrubPasses   = monitor.Counter("strew_node_scrub_passes_total", "Times that all data has been reread.")
	scrubbedBytes = monitor.Gauge("strew_node_scrubbed_bytes", "Bytes reread in the pass under way.")

	planMargin = monitor.Gauge("strew_bucket_plan_margin", "Failed nodes that a healthy object survives.", "bucket")
	unreadable = monitor.Gauge("strew_bucket_partitions_unreadable", "Partitions with fewer than r replicas alive, by this node's gossip.", "bucket")
	tended     = monitor.Gauge("strew_bucket_partitions_tended", "Partitions that this node has looked over as their steward.", "bucket")
	margin     = monitor.Gauge("strew_bucket_margin", "Further failures that the worst object of the tended partitions survives; negative if it cannot be read.", "bucket")
	allObjects = monitor.Gauge("strew_bucket_objects", "Objects in the tended partitions.", "bucket")
	degraded   = monitor.Gauge("strew_bucket_objects_degraded", "Those that can be read but are not healthy.", "bucket")
	lost       = monitor.Gauge("strew_bucket_objects_lost", "Those that cannot be read now.", "bucket")
	stuck      = monitor.Gauge("strew_bucket_objects_stuck", "Those that only a new dealing can mend.", "bucket")
	uploads    = monitor.Gauge("strew_bucket_uploads", "Unfinished uploads in the tended partitions, which are no objects.", "bucket")
	uploaded   = monitor.Gauge("strew_bucket_upload_bytes", "Bytes in their parts.", "bucket")
	repairWork = monitor.Gauge("strew_bucket_repair_backlog", "Seats and replicas to mend, and seats to move, in the tended partitions.", "bucket", "kind")
)

var errStoreClosed = errors.New("its store is not open; see its log")

// monitoring is a node's metrics and probes. It outlives each server, since a
// failed store is what it most needs to tell of. A nil one does nothing.
type monitoring struct {
	file     *config.Node
	requests *monitor.Requests
	listener *monitor.Server

	mu       sync.RWMutex // held for reading while server is in use
	server   *server      // nil while the store is closed
	openings int64
	// The damage that earlier openings of the store found.
	damagedChunks, damagedRecords int64
}

func startMonitoring(c Config, file *config.Node) (m *monitoring, err error) {
	if c.Monitor == "" {
		return nil, nil
	}
	m = &monitoring{file: file, requests: monitor.NewRequests("strew_node")}
	if m.listener, err = monitor.Start(c.Monitor, m, m.requests, c.Log); err != nil {
		return nil, err
	}
	return m, nil
}

func (m *monitoring) close() {
	if m != nil {
		m.listener.Close()
	}
}

func (m *monitoring) instrument(routes *wire.Server) http.Handler {
	if m == nil {
		return routes
	}
	routes.Unbundled = m.requests.Observer(routes.Paths())
	return m.requests.Handler(routes, routes.Paths())
}

// setServer turns to a server that has opened, or with nil from one that is about to close.
func (m *monitoring) setServer(s *server) {
	if m == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.server != nil {
		usage := m.server.store.Usage()
		m.damagedChunks, m.damagedRecords = m.damagedChunks+usage.DamagedChunks, m.damagedRecords+usage.DamagedRegisters
	}
	if m.server = s; s != nil {
		m.openings++
	}
}

// ownStatus is what the node would tell another.
func (s *server) ownStatus() *wire.NodeStatus {
	status, _ := s.serveStatus(s.lifetime, &wire.Caller{Identity: s.peers.Identity}, nil) // it never fails
	return status
}

// Ready gives no cause in full, as one may name an object.
func (m *monitoring) Ready(context.Context) error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.server == nil {
		return errStoreClosed
	}
	switch status := m.server.ownStatus(); {
	case status.Blocked:
		return errors.New("it cannot catch up until other nodes return; see strew status")
	case status.Waiting != "":
		return errors.New("it is catching up")
	}
	return nil
}

func (m *monitoring) Measure(out monitor.Samples) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	s := m.server
	out.Add(nodeInfo, 1, string(m.file.Cluster), string(m.file.Name))
	out.Flag(storeOpen, s != nil)
	out.Add(openings, m.openings)
	if s == nil {
		return
	}
	status, usage := s.ownStatus(), s.store.Usage()
	out.Flag(catchingUp, status.Waiting != "")
	out.Flag(blocked, status.Blocked)
	out.Flag(mapLeader, status.Leader == s.name)
	out.Add(mapEpoch, int64(status.Epoch))
	out.Add(monitor.CertificateExpiry, status.Expires)

	out.Add(usedBytes, usage.UsedBytes)
	out.Add(freeBytes, usage.FreeBytes)
	out.Flag(storeFull, usage.Full)
	out.Add(damageFound, m.damagedChunks+usage.DamagedChunks, "chunk")
	out.Add(damageFound, m.damagedRecords+usage.DamagedRegisters, "record")
	out.Add(filesSetAside, int64(usage.SetAside))
	out.Add(scrubPasses, usage.ScrubPasses)
	out.Add(scrubbedBytes, usage.ScrubbedBytes)

	if known := s.store.Map(); known != nil {
		s.measureCluster(out, known, status)
	}
}

func (s *server) measureCluster(out monitor.Samples, m *cluster.Map, status *wire.NodeStatus) {
	names, alive := m.Names(), map[cluster.NodeName]bool{s.name: true}
	others := 0
	for _, name := range names {
		if name != s.name {
			others++
		}
		if s.alive(name) {
			alive[name] = true
		}
	}
	out.Add(peerCount, int64(others))
	out.Add(peersAlive, int64(len(alive)-1))
	out.Flag(mapMoving, m.Moving())

	// A partition with no live replica has no steward to tell of it, so every node
	// counts the unreadable ones from the map and gossip alone.
	answers := func(node cluster.NodeName, _ cluster.Partition) bool { return alive[node] }
	for i := range m.Buckets {
		b := &m.Buckets[i]
		name, steward := string(b.Name), status.Buckets[b.ID]
		out.Add(planMargin, int64(b.Plan.ReadsSurvive()), name)
		out.Add(unreadable, int64(records.Unreadable(m, b, cluster.AllPartitions(), answers).Len()), name)
		out.Add(tended, int64(steward.Tended.Len()), name)
		t := steward.Tally
		if t.Objects > 0 {
			out.Add(margin, int64(t.Margin), name)
		}
		out.Add(allObjects, t.Objects, name)
		out.Add(degraded, t.Degraded, name)
		out.Add(lost, t.Lost, name)
		out.Add(stuck, t.Stuck-t.StuckUploads, name)
		out.Add(uploads, t.Uploads, name)
		out.Add(uploaded, t.UploadBytes, name)
		out.Add(repairWork, t.Seats, name, "seats")
		out.Add(repairWork, t.Replicas, name, "replicas")
		out.Add(repairWork, t.Moves, name, "moves")
	}
}
