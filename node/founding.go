package node

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/config"
	"github.com/strew/strew/internal/peers"
	"github.com/strew/strew/internal/wire"
)

// findMap asks the roster for the map. A node with an empty store cannot tell a
// new cluster from a wiped disk, so it founds one only if all of the roster say
// that they have no map. Each of them then computes the same first map.
func (s *server) findMap(ctx context.Context) error {
	roster := slices.Clone(s.file.Roster)
	names := make([]cluster.NodeName, len(roster))
	for i, n := range roster {
		names[i] = n.Name
	}
	var missing peers.Failures
	origin := xxh3.New()
	for i, a := range peers.AskAll(ctx, s.peers, s.host.Timing.Silence, names, wire.Map, 0, &wire.None{}) {
		switch {
		case a.Err != nil:
			missing.Add(names[i], a.Err)
		case a.Reply.Map != nil:
			m, err := cluster.Decode(a.Reply.Map)
			if err != nil {
				return err
			}
			if err := s.take(m); err != nil {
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
	case s.file.Founding == nil:
		return fmt.Errorf("no node has handed it the map (%s)", missing)
	case len(missing) > 0:
		return fmt.Errorf("it has no map, and founding a cluster takes every node (%s)", missing)
	}
	if err := s.mayFound(); err != nil {
		return err
	}
	return s.take(&cluster.Map{
		Cluster: s.file.Cluster, Origin: origin.Sum64(), Epoch: 1,
		Nodes: roster, Buckets: []cluster.Bucket{s.file.Founding.Bucket},
	})
}

func (s *server) mayFound() error {
	if _, err := os.Stat(s.File + config.GrownSuffix); !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("it has no map, and waits for one of the nodes that were added to its cluster; to start an empty cluster instead, delete %s", s.File+config.GrownSuffix)
	}
	// The mark may not have been writable. One lost disk must not be enough even then.
	_, others := s.ahead()
	if others || len(s.file.Roster) == 1 && time.Since(s.liveness.since) < 2*s.host.Timing.Patience {
		return errors.New("it has no map, and listens for other nodes of its cluster")
	}
	return nil
}

// noteGrowth comes before m is stored, so that no crash leaves a founder that
// has known added nodes without the mark.
func (s *server) noteGrowth(m *cluster.Map) {
	added := func(n cluster.Node) bool {
		return !slices.ContainsFunc(s.file.Roster, func(founder cluster.Node) bool { return founder.Name == n.Name })
	}
	if s.markedGrown || s.file.Founding == nil || !slices.ContainsFunc(m.Nodes, added) {
		return
	}
	// A read-only folder must not stop the node; mayFound has a second guard.
	err := config.MarkGrown(s.File)
	if s.markedGrown = err == nil; err != nil {
		s.Log.Warn("make this empty file yourself, so that the node never founds a second cluster after losing its disk", "file", s.File+config.GrownSuffix, "error", err)
	}
}
