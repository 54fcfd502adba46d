package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

var (
	errNotInRoster = errors.New("it is not in the roster; add it with strew cluster add, or stop it")
	errWaiting     = errkind.Unavailable.Errorf("it has a new data directory, and takes none of this bucket's data yet")
)

// updateMapEntry makes the map list this store, at the node's current addresses. It is
// how a node joins with a new store.
//
// A node cannot tell a new disk from a mount that failed, so the new store may vanish and
// the old one return. The new store therefore takes the old one's place bucket by bucket:
//
//  1. Waiting. It answers for none of the bucket's records and takes none of its seats.
//     The map names the old store, which is trusted if it returns.
//  2. It is admitted, by a change of the map, if the bucket survives the loss of it and
//     of all other stores that are empty, waiting or filling.
//  3. Filling. It restores its records (catchup.go), and the stewards have its seats
//     repaired. The old store is no longer trusted, and has to catch up if it returns.
//  4. Whole, by another change of the map (refill.go).
//
// An admin's forced map makes every store whole.
//
// Invariants:
//   - Entering a new store ID begins a new epoch, which ends every operation that
//     counted on the old store.
//   - Raft orders the admissions, so a bucket survives even if all the stores that are
//     filling vanish together.
//   - A store that would wait in every bucket stays out of the map.
func (s *server) updateMapEntry(ctx context.Context) error {
	var unlisted []cluster.NodeName
	if m := s.peers.Map(); len(s.catchupState.Load().Waiting) > 0 {
		unlisted = s.unlistedNodes(ctx, m)
	}
	var proposed *cluster.Map // the last result of edit
	edit := func(m *cluster.Map) (next *cluster.Map, err error) {
		// Adopting m records which partitions it shows to be forgotten. That must be on
		// disk before a later map lists this store.
		if err := s.adopt(m); err != nil {
			return nil, err
		}
		proposed, err = s.mapWithOwnEntry(m, unlisted)
		return proposed, err
	}

	// ChangeMap first asks other nodes for a later map, so see whether it is needed. A node
	// that is not in the roster does need it, as a later map may have added the node.
	next, err := edit(s.peers.Map())
	if next == nil && !errors.Is(err, errNotInRoster) {
		return err
	}
	if err := s.peers.ChangeMap(ctx, edit); err != nil {
		return fmt.Errorf("it cannot take its place in the map: %w%s", err, s.adviceIfUnlisted())
	}
	s.peers.Announce(ctx)
	if err := s.adopt(s.peers.Map()); err != nil {
		return err
	}
	if proposed == nil {
		return nil
	}
	return s.beginRefills(proposed)
}

func (s *server) adviceIfUnlisted() string {
	if m := s.store.Map(); s.listedIn(m) || !m.MayAnswer(s.name) {
		return ""
	}
	return "; if the stores of the map's majority are gone for good, run strew cluster recover"
}

// unlistedNodes returns the nodes that answer with a store that m does not list for them.
func (s *server) unlistedNodes(ctx context.Context, m *cluster.Map) (unlisted []cluster.NodeName) {
	names := m.Names()
	answers := peers.AskAll(ctx, s.peers, s.host.Timing.StragglerWait, names, wire.Map, m.Epoch, &wire.None{})
	for i, a := range answers {
		if a.Err == nil && a.Reply.Store != m.Node(names[i]).Store {
			unlisted = append(unlisted, names[i])
		}
	}
	return unlisted
}

// mapWithOwnEntry returns the map that follows m with this node's entry as it should be,
// or nil if m has that already. Unlisted is the result of unlistedNodes.
func (s *server) mapWithOwnEntry(m *cluster.Map, unlisted []cluster.NodeName) (*cluster.Map, error) {
	entry := m.Node(s.name)
	if entry == nil || entry.Role == cluster.Destroyed {
		return nil, errNotInRoster
	}
	places, admitted := s.nextPlaces(m, unlisted)
	listed := s.listedIn(m)
	sameAddresses := entry.Addr == s.Advertise && entry.Gossip == s.GossipAdvertise
	if listed && !admitted && sameAddresses {
		return nil, nil
	}
	if !listed && waitsInAll(places) {
		// It would gain only a vote, which the map would lose again if the old disk returned.
		return nil, s.whyWaiting(m, unlisted)
	}
	next := m.Next()
	entry = next.Node(s.name)
	entry.Store = s.store.ID()
	entry.Addr, entry.Gossip = s.Advertise, s.GossipAdvertise
	next.SetRefillStates(s.name, places)
	return next, nil
}

// nextPlaces returns the places that this store may have in the map after m, and
// whether that admits it to any bucket in which it was waiting.
func (s *server) nextPlaces(m *cluster.Map, unlisted []cluster.NodeName) (places map[cluster.BucketID]cluster.RefillState, admitted bool) {
	waiting := s.catchupState.Load().Waiting
	places = m.RefillStates(s.name)
	for i := range m.Buckets {
		b := &m.Buckets[i]
		place := places[b.ID]
		switch {
		case !waiting[b.ID]:
			if place.Stage == cluster.Waiting { // this is the old store, and it has returned
				place.Stage = cluster.Whole
			}
		// Replacing a store that was itself still filling puts nothing more at risk.
		case place.Stage == cluster.Filling || m.SurvivesLoss(b, s.notWhole(m, b, unlisted)):
			place.Stage = cluster.Filling
			admitted = true
		default:
			place.Stage = cluster.Waiting
		}
		places[b.ID] = place
	}
	return places, admitted
}

// notWhole returns the nodes whose stores a bucket cannot rely on, this one included.
func (s *server) notWhole(m *cluster.Map, b *cluster.Bucket, unlisted []cluster.NodeName) []cluster.NodeName {
	nodes := slices.Concat(unlisted, m.NodesAtStage(b.ID, cluster.Waiting, cluster.Filling), []cluster.NodeName{s.name})
	slices.Sort(nodes)
	return slices.Compact(nodes)
}

// waitsInAll reports whether there are buckets, and the store waits in each.
func waitsInAll(places map[cluster.BucketID]cluster.RefillState) bool {
	for _, place := range places {
		if place.Stage != cluster.Waiting {
			return false
		}
	}
	return len(places) > 0
}

// beginRefills stops waiting in the buckets to which the node's own proposal has admitted
// it. Adopting the map does that too, unless the map came through a node of format 1,
// which drops the places.
func (s *server) beginRefills(agreed *cluster.Map) error {
	s.adopting.Lock()
	defer s.adopting.Unlock()
	next := s.catchupState.Load().Clone()
	for bucket, place := range agreed.RefillStates(s.name) {
		if place.Stage == cluster.Filling {
			delete(next.Waiting, bucket)
		}
	}
	s.wakeRefill.Notify()
	return s.saveCatchupState(next)
}

// stillWaiting returns why the store is waiting in some bucket, or nil if it is not.
func (s *server) stillWaiting(ctx context.Context) error {
	if len(s.catchupState.Load().Waiting) == 0 {
		return nil
	}
	m := s.store.Map()
	unlisted := s.unlistedNodes(ctx, m)
	return s.whyWaiting(m, unlisted)
}

// whyWaiting tells the operator what admitting the store would put at risk.
func (s *server) whyWaiting(m *cluster.Map, unlisted []cluster.NodeName) error {
	const maxNamedBuckets = 3 // keeps the message readable
	var risks []string
	for i := range m.Buckets {
		b := &m.Buckets[i]
		if s.catchupState.Load().Waiting[b.ID] {
			risks = append(risks, fmt.Sprintf("bucket %s would not survive the loss of the disks of %s", b.Name, peers.List(s.notWhole(m, b, unlisted))))
		}
	}
	if len(risks) > maxNamedBuckets {
		risks = append(risks[:maxNamedBuckets], fmt.Sprintf("nor would %d more buckets", len(risks)-maxNamedBuckets))
	}
	voters := m.Voters()
	listedVoters := slices.DeleteFunc(slices.Clone(voters), func(n cluster.Node) bool { return slices.Contains(unlisted, n.Name) })
	hasMajority := 2*len(listedVoters) > len(voters)
	if !hasMajority {
		risks = append(risks, "nor would the map's majority")
	}
	return fmt.Errorf("its data directory is empty, or not the one that it last ran on, and it takes no data while %s; "+
		"if a mount failed, mend that and start the node again; if the disks are gone for good, let any refill end, which strew repair hastens, and then run strew cluster recover if it still waits",
		strings.Join(risks, ", and "))
}

// takesSeats returns an error unless the store may be given seats of a bucket, and
// reports whether it is still filling there.
func (s *server) takesSeats(bucket cluster.BucketID) (filling bool, err error) {
	// A catch-up state is stored before its map. Read in this order, it is never older than m.
	m := s.store.Map()
	state := s.catchupState.Load()
	if m == nil || state.Waiting[bucket] || s.superseded() {
		return false, errWaiting
	}
	return m.RefillState(s.name, bucket).Stage == cluster.Filling, nil
}
