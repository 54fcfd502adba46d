package node

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A node cannot tell a new disk from a mount that failed. So a new store takes the
// place of the one before it bucket by bucket, in these steps:
//
//  1. Waiting. It answers for none of the bucket's records and takes none of its seats.
//     The map names the store before it, which is trusted if it returns.
//  2. It is admitted, by a change of the map, if the bucket survives the loss of it and
//     of all other stores that are empty, waiting or filling. Raft orders these changes,
//     so the stores that are filling can always vanish together.
//  3. Filling. It restores its records, and the stewards mend its seats. The store
//     before it is no longer trusted, and has to catch up if it returns.
//  4. Whole, by another change of the map; see refill.go.
//
// An admin's forced map makes every store whole.

// unlistedNodes returns the nodes that answer with a store that m does not list for them.
func (s *server) unlistedNodes(ctx context.Context, m *cluster.Map) (unlisted []cluster.NodeName) {
	names := m.Names()
	for i, a := range peers.AskAll(ctx, s.peers, s.host.Timing.StragglerWait, names, wire.Map, m.Epoch, &wire.None{}) {
		if a.Err == nil && a.Reply.Store != m.Node(names[i]).Store {
			unlisted = append(unlisted, names[i])
		}
	}
	return unlisted
}

// notWhole returns the nodes whose stores a bucket cannot rely on, this one included.
func (s *server) notWhole(m *cluster.Map, b *cluster.Bucket, empty []cluster.NodeName) []cluster.NodeName {
	nodes := slices.Concat(empty, m.At(b.ID, cluster.Waiting, cluster.Filling), []cluster.NodeName{s.name})
	slices.Sort(nodes)
	return slices.Compact(nodes)
}

// nextPlaces returns the places that this store may have in the map after m, and
// whether it is admitted to any bucket by that.
func (s *server) nextPlaces(m *cluster.Map, empty []cluster.NodeName) (places map[cluster.BucketID]cluster.Place, admitted bool) {
	waiting := s.catchupState.Load().Waiting
	places = m.Places(s.name)
	for i := range m.Buckets {
		b := &m.Buckets[i]
		place := places[b.ID]
		switch {
		case !waiting[b.ID]:
			if place.Stage == cluster.Waiting { // this is the store that was waited for
				place.Stage = cluster.Whole
			}
		// To follow a store that was still filling loses nothing more.
		case place.Stage == cluster.Filling || m.SurvivesLoss(b, s.notWhole(m, b, empty)):
			place.Stage = cluster.Filling
			admitted = true
		default:
			place.Stage = cluster.Waiting
		}
		places[b.ID] = place
	}
	return places, admitted
}

func waitsInAll(places map[cluster.BucketID]cluster.Place) bool {
	for _, place := range places {
		if place.Stage != cluster.Waiting {
			return false
		}
	}
	return len(places) > 0
}

// beginRefills ends the waits that the node's own proposal has ended. Adopting the map
// does that too, unless it came through a node of format 1, which drops the places.
func (s *server) beginRefills(agreed *cluster.Map) error {
	s.adopting.Lock()
	defer s.adopting.Unlock()
	next := s.catchupState.Load().Clone()
	for bucket, place := range agreed.Places(s.name) {
		if place.Stage == cluster.Filling {
			delete(next.Waiting, bucket)
		}
	}
	s.wakeRefill.Notify()
	return s.saveCatchupState(next)
}

// stillWaiting returns why the store is waiting in some bucket, or nil.
func (s *server) stillWaiting(ctx context.Context) error {
	if len(s.catchupState.Load().Waiting) == 0 {
		return nil
	}
	m := s.store.Map()
	return s.whyWaiting(m, s.unlistedNodes(ctx, m))
}

func (s *server) whyWaiting(m *cluster.Map, empty []cluster.NodeName) error {
	const maxNamed = 3
	var risks []string
	for i := range m.Buckets {
		if b := &m.Buckets[i]; s.catchupState.Load().Waiting[b.ID] {
			risks = append(risks, fmt.Sprintf("bucket %s would not survive the loss of the disks of %s", b.Name, peers.List(s.notWhole(m, b, empty))))
		}
	}
	if len(risks) > maxNamed {
		risks = append(risks[:maxNamed], fmt.Sprintf("nor would %d more buckets", len(risks)-maxNamed))
	}
	voters := m.Voters()
	left := slices.DeleteFunc(slices.Clone(voters), func(n cluster.Node) bool { return slices.Contains(empty, n.Name) })
	if 2*len(left) <= len(voters) {
		risks = append(risks, "nor would the map's majority")
	}
	return fmt.Errorf("its data directory is empty, or not the one that it last ran on, and it takes no data while %s; "+
		"if a mount failed, mend that and start the node again; if the disks are gone for good, let any refill end, which strew repair hastens, and then run strew cluster recover if it still waits",
		strings.Join(risks, ", and "))
}

var errWaiting = errkind.Unavailable.Errorf("it has a new data directory, and takes none of this bucket's data yet")

// takesSeats returns an error unless the store may be given seats of a bucket, and
// reports whether it is still being refilled there.
func (s *server) takesSeats(bucket cluster.BucketID) (filling bool, err error) {
	m, st := s.store.Map(), s.catchupState.Load() // in this order, as a standing is stored before its map
	if m == nil || st.Waiting[bucket] || s.superseded() {
		return false, errWaiting
	}
	return m.Place(s.name, bucket).Stage == cluster.Filling, nil
}
