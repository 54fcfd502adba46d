package node

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/dustin/go-humanize/english"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

var errJoined = errkind.Unavailable.Errorf("it has been in a cluster, and its data directory is empty; mount the nodes' disks and start them again")

// findMap gets a map for a node that has none. Such a node cannot tell a new cluster from
// a wiped disk, so founding is its last resort:
//
//  1. It asks every node in its file, itself included, for the map. If one has a map, it
//     adopts that and is done.
//  2. It goes on only if it has never had a map, its file is a founder's, and every node
//     has answered. A node that has had a map and lost it answers with errJoined.
//  3. It makes sure that gossip shows no node with a map.
//  4. It computes the first map from its file and the store IDs in the answers. The map has
//     the latest format that all of them know.
//
// Invariants:
//   - All founders compute the same first map, so they need no agreement on it.
//   - A node marks outside its data directory that it has had a map (markJoined), so
//     losing every disk at once founds no second cluster.
//   - The map's Origin is a digest of the founding stores' IDs, so two clusters that were
//     founded from the same files never take each other's maps. It covers the format too,
//     in case a founder changes its release between two of its answers.
func (s *server) findMap(ctx context.Context) error {
	roster := slices.Clone(s.file.Roster)
	names := make([]cluster.NodeName, len(roster))
	for i, n := range roster {
		names[i] = n.Name
	}
	var failures peers.Failures
	format := cluster.LatestFormat
	answers := peers.AskAll(ctx, s.peers, s.host.Timing.IdleTimeout, names, wire.Map, 0, &wire.None{})
	for i, a := range answers {
		switch {
		case a.Err != nil:
			failures.Add(names[i], a.Err)
		case a.Reply.Map != nil:
			if err := s.adoptEncoded(a.Reply.Map); err != nil {
				return err
			}
		default:
			roster[i].Store = a.Reply.Store
			format = min(format, a.Reply.Knows)
		}
	}
	if s.peers.Map() != nil {
		return nil
	}
	if err := s.checkMayFound(failures); err != nil {
		return err
	}
	if err := s.checkNoOtherCluster(); err != nil {
		return err
	}
	return s.adoptDirect(s.firstMap(roster, format))
}

// checkMayFound is step 2 of findMap.
func (s *server) checkMayFound(failures peers.Failures) error {
	switch {
	case s.hasJoined():
		return fmt.Errorf("it has been in a cluster, but its data directory is empty and no node has handed it the map; "+
			"mount its disk and start it again, or start the other nodes. To give up all data and found an empty cluster, delete %s, and the same on every node",
			english.WordSeries(config.JoinedMarks(s.File, s.file.Cluster), "and"))
	case s.file.Founding == nil:
		return fmt.Errorf("no node has handed it the map (%s)", failures)
	case len(failures) > 0:
		return fmt.Errorf("it has no map, and founding a cluster takes every node (%s)", failures)
	}
	return nil
}

// checkNoOtherCluster is step 3 of findMap. It matters if markJoined could not write its
// mark: even then, one lost disk must not be enough to found a second cluster.
func (s *server) checkNoOtherCluster() error {
	_, peerHasMap := s.peerWithLaterMap()
	// A sole founder has nobody to ask, so it leaves nodes that were added later the time to find it.
	soleFounder := len(s.file.Roster) == 1
	justStarted := time.Since(s.liveness.since) < s.gossipWarmUp()
	if peerHasMap || (soleFounder && justStarted) {
		return errors.New("it has no map, and listens for other nodes of its cluster")
	}
	return nil
}

// firstMap returns the map of epoch 1, given the founders with their store IDs.
func (s *server) firstMap(founders []cluster.Node, format cluster.Format) *cluster.Map {
	origin := xxh3.New()
	for _, n := range founders {
		_, _ = origin.Write(binary.BigEndian.AppendUint64(nil, uint64(n.Store)))
	}
	if format >= cluster.Format2 { // otherwise it must be the map that the first release computes
		_, _ = origin.Write(binary.BigEndian.AppendUint32(nil, uint32(format)))
	}
	return &cluster.Map{
		Cluster: s.file.Cluster, Format: format, Origin: origin.Sum64(), Epoch: 1,
		Nodes: founders, Buckets: []cluster.Bucket{s.file.Founding.Bucket},
	}
}

// hasJoined reports whether a mark outside the data directory says that the node has had a map.
func (s *server) hasJoined() bool { return len(config.JoinedMarks(s.File, s.file.Cluster)) > 0 }

// markJoined writes that mark. It must be called only after a map is stored: otherwise a
// crash in between would leave a new cluster that can never be founded.
//
// A read-only folder must not stop the node. So a failure is only reported, in the log and
// in status, and only by a founder, as no other node could found a cluster.
func (s *server) markJoined() {
	err := config.MarkJoined(s.File, s.file.Cluster)
	if err == nil || s.file.Founding == nil {
		s.joinMarkErr.Store(nil)
		return
	}
	err = fmt.Errorf("it cannot write %s (%w), which keeps it from founding a second cluster if its disk fails to mount; let it write to that folder, or make that empty file yourself",
		s.File+config.JoinedSuffix, err)
	previous := s.joinMarkErr.Swap(&err)
	if previous == nil {
		s.Log.Warn("the node needs attention", "reason", err)
	}
}
