package node

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

var errJoined = errkind.Unavailable.Errorf("it has been in a cluster, and its data directory is empty; mount the nodes' disks and start them again")

// findMap asks the roster for the map. A node with an empty store cannot tell a
// new cluster from a wiped disk, so it founds one only if all of the roster say
// that they have no map and have never had one. Each of them then computes the same first map.
func (s *server) findMap(ctx context.Context) error {
	roster := slices.Clone(s.file.Roster)
	names := make([]cluster.NodeName, len(roster))
	for i, n := range roster {
		names[i] = n.Name
	}
	var missing peers.Failures
	origin := xxh3.New()
	for i, a := range peers.AskAll(ctx, s.peers, s.host.Timing.IdleTimeout, names, wire.Map, 0, &wire.None{}) {
		switch {
		case a.Err != nil:
			missing.Add(names[i], a.Err)
		case a.Reply.Map != nil:
			m, err := cluster.Decode(a.Reply.Map)
			if err != nil {
				return err
			}
			if err := s.adoptDirect(m); err != nil {
				return err
			}
		default:
			roster[i].Store = a.Reply.Store
			_, _ = origin.Write(binary.BigEndian.AppendUint64(nil, uint64(a.Reply.Store)))
		}
	}
	switch {
	case s.peers.Map() != nil:
		return nil
	case s.hasJoined():
		return fmt.Errorf("it has been in a cluster, but its data directory is empty and no node has handed it the map; "+
			"mount its disk and start it again, or start the other nodes. To give up all data and found an empty cluster, delete %s, and the same on every node",
			strings.Join(config.JoinedMarks(s.File, s.file.Cluster), " and "))
	case s.file.Founding == nil:
		return fmt.Errorf("no node has handed it the map (%s)", missing)
	case len(missing) > 0:
		return fmt.Errorf("it has no map, and founding a cluster takes every node (%s)", missing)
	}
	if err := s.checkNoOtherCluster(); err != nil {
		return err
	}
	return s.adoptDirect(&cluster.Map{
		Cluster: s.file.Cluster, Origin: origin.Sum64(), Epoch: 1,
		Nodes: roster, Buckets: []cluster.Bucket{s.file.Founding.Bucket},
	})
}

func (s *server) checkNoOtherCluster() error {
	// The mark may not have been writable. One lost disk must not be enough even then.
	_, others := s.peerWithLaterMap()
	if others || len(s.file.Roster) == 1 && time.Since(s.liveness.since) < 2*s.host.Timing.StragglerWait {
		return errors.New("it has no map, and listens for other nodes of its cluster")
	}
	return nil
}

// hasJoined reports whether a mark outside the data directory says that the node has had a map.
func (s *server) hasJoined() bool { return len(config.JoinedMarks(s.File, s.file.Cluster)) > 0 }

// markJoined comes after a map is stored. Before, a crash could leave a new cluster
// that can never be founded.
func (s *server) markJoined() {
	// A read-only folder must not stop the node; status tells of it, and checkNoOtherCluster has a second guard.
	err := config.MarkJoined(s.File, s.file.Cluster)
	if err == nil || s.file.Founding == nil {
		s.joinMarkErr.Store(nil)
		return
	}
	err = fmt.Errorf("it cannot write %s (%w), which keeps it from founding a second cluster if its disk fails to mount; let it write to that folder, or make that empty file yourself",
		s.File+config.JoinedSuffix, err)
	if s.joinMarkErr.Swap(&err) == nil {
		s.Log.Warn("the node needs attention", "reason", err)
	}
}
