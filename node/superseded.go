package node

import (
	"errors"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk"
)

// A store is superseded when the node has run on another data directory in the meantime,
// as after a mount that failed, and the map has entered that one in its place.

// losesPlace reports whether old lists this store, and next another in its place.
func (s *server) losesPlace(old, next *cluster.Map) bool {
	return s.listedIn(old) && next != nil && next.Node(s.name) != nil && !s.listedIn(next)
}

// superseded reports whether the store is superseded and has yet to retire. Its own map
// still lists it, but what it has is out of date and what it takes may vanish.
func (s *server) superseded() bool {
	stored := s.store.Map() // first, as s.peers has every map before the store does
	latest := s.peers.Map()
	return s.losesPlace(stored, latest)
}

// retireSuperseded gives up the store's ID. That fails the store, and supervise opens it
// again under a new ID. The map then says in which buckets its records still hold.
func (s *server) retireSuperseded() error {
	select {
	case <-s.storeChecked:
		return errors.Join(disk.ErrSuperseded, s.store.RetireSuperseded(raftNote))
	default: // the peers may yet say that it is an older copy, whose records hold nowhere
		return errCatchingUp
	}
}
