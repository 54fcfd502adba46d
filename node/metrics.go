package node

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/monitor"
)

var (
	nodeInfo      = monitor.Gauge("strew_node_info", "Always 1.", "cluster_id", "node")
	storeOpen     = monitor.Gauge("strew_node_store_open", "1 unless the store has failed and is not yet open again.")
	storeOpenings = monitor.Counter("strew_node_store_openings_total", "Times that the store was opened: at the start, and after each failure.")
	catchingUp    = monitor.Gauge("strew_node_catching_up", "1 while the node does not answer for all its records, or lacks its vote on the map.")
	nodeBlocked   = monitor.Gauge("strew_node_blocked", "1 if it cannot catch up until other nodes return.")
	mapEpoch      = monitor.Gauge("strew_node_epoch", "The epoch of the node's map.")
	mapLeader     = monitor.Gauge("strew_node_leader", "1 if the node is raft's leader.")
	mapMoving     = monitor.Gauge("strew_node_change_under_way", "1 while records or seats have yet to follow a change of the map.")
	peerCount     = monitor.Gauge("strew_node_peers", "The other nodes of the roster.")
	peersAlive    = monitor.Gauge("strew_node_peers_alive", "The other nodes that gossip takes to be alive.")

	usedBytes     = monitor.Gauge("strew_node_used_bytes", "Bytes that the data directory takes.")
	freeBytes     = monitor.Gauge("strew_node_free_bytes", "Bytes left for seats, within the quota.")
	storeFull     = monitor.Gauge("strew_node_full", "1 if the node refuses new seats.")
	damageFound   = monitor.Counter("strew_node_damage_found_total", "Chunks and records that failed their checksum.", "kind")
	filesSetAside = monitor.Gauge("strew_node_files_set_aside", "Damaged files that are still in the data directory.")
	scrubPasses   = monitor.Counter("strew_node_scrub_passes_total", "Times that all data has been reread.")
	scrubbedBytes = monitor.Gauge("strew_node_scrubbed_bytes", "Bytes reread in the pass under way.")

	planMargin           = monitor.Gauge("strew_bucket_plan_margin", "Failed nodes that a healthy object survives.", "bucket")
	partitionsUnreadable = monitor.Gauge("strew_bucket_partitions_unreadable", "Partitions with fewer than r replicas alive, by this node's gossip.", "bucket")
	partitionsStewarded  = monitor.Gauge("strew_bucket_partitions_tended", "Partitions that this node has looked over as their steward.", "bucket")
	bucketMargin         = monitor.Gauge("strew_bucket_margin", "Further failures that the worst object of the tended partitions survives; negative if it cannot be read.", "bucket")
	objectCount          = monitor.Gauge("strew_bucket_objects", "Objects in the tended partitions.", "bucket")
	objectsDegraded      = monitor.Gauge("strew_bucket_objects_degraded", "Those that can be read but are not healthy.", "bucket")
	objectsLost          = monitor.Gauge("strew_bucket_objects_lost", "Those that cannot be read now.", "bucket")
	objectsStuck         = monitor.Gauge("strew_bucket_objects_stuck", "Those that only a new dealing can mend.", "bucket")
	objectsOffPlan       = monitor.Gauge("strew_bucket_objects_off_plan", "Those that have yet to follow the bucket's plan.", "bucket")
	objectsExposed       = monitor.Gauge("strew_bucket_objects_exposed", "Objects and uploads that wait for a refresh, as a removed node had a seat.", "bucket")
	uploadCount          = monitor.Gauge("strew_bucket_uploads", "Unfinished uploads in the tended partitions, which are no objects.", "bucket")
	uploadBytes          = monitor.Gauge("strew_bucket_upload_bytes", "Bytes in their parts.", "bucket")
	repairBacklog        = monitor.Gauge("strew_bucket_repair_backlog", "Seats and replicas to mend, and seats to move, in the tended partitions.", "bucket", "kind")
)

// Measure answers /metrics.
func (m *monitoring) Measure(out monitor.Samples) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	s := m.server
	out.Add(nodeInfo, 1, string(m.file.Cluster), string(m.file.Name))
	out.Flag(storeOpen, s != nil)
	out.Add(storeOpenings, m.openings)
	if s == nil {
		return
	}
	status := s.ownStatus()
	usage := s.store.Usage()
	out.Flag(catchingUp, status.Waiting != "")
	out.Flag(nodeBlocked, status.Blocked)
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

// measureCluster adds the metrics that need a map.
func (s *server) measureCluster(out monitor.Samples, m *cluster.Map, status *wire.NodeStatus) {
	alive := map[cluster.NodeName]bool{s.name: true}
	others := 0
	for _, name := range m.Names() {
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

	// A partition with no live replica has no steward to report it, so every node
	// counts the unreadable ones from the map and gossip alone.
	answers := func(node cluster.NodeName, _ cluster.Partition) bool { return alive[node] }
	for i := range m.Buckets {
		b := &m.Buckets[i]
		name := string(b.Name)
		steward := status.Buckets[b.ID]
		out.Add(planMargin, int64(b.Plan.ReadsSurvive()), name)
		out.Add(partitionsUnreadable, int64(records.Unreadable(m, b, cluster.AllPartitions(), answers).Len()), name)
		out.Add(partitionsStewarded, int64(steward.Examined.Len()), name)
		t := steward.Tally
		if t.Objects > 0 {
			out.Add(bucketMargin, int64(t.Margin), name)
		}
		out.Add(objectCount, t.Objects, name)
		out.Add(objectsDegraded, t.Degraded, name)
		out.Add(objectsLost, t.Lost, name)
		out.Add(objectsStuck, t.Stuck-t.StuckUploads, name)
		out.Add(objectsOffPlan, t.OffPlan, name)
		out.Add(objectsExposed, t.Exposed, name)
		out.Add(uploadCount, t.Uploads, name)
		out.Add(uploadBytes, t.UploadBytes, name)
		out.Add(repairBacklog, t.Seats, name, "seats")
		out.Add(repairBacklog, t.Replicas, name, "replicas")
		out.Add(repairBacklog, t.Moves, name, "moves")
	}
}
