package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/object"
	"github.com/strew/strew/internal/peers"
	"github.com/strew/strew/internal/records"
	"github.com/strew/strew/internal/register"
	"github.com/strew/strew/internal/standing"
	"github.com/strew/strew/internal/wire"
)

var errMapMoved = errors.New("the map changed while it caught up")

// A sources says whether the replicas that handed over their state are enough.
// Heard includes those that replied only to say that they have nothing to give.
type sources func(group cluster.Group, gave, heard func(replica int) bool) bool

// toRestore is r other replicas of each group that the node is in. Every write
// that counted on the node's lost promise is on one of them. Once an admin has
// forced a new generation, it is whatever all the others still have.
func (s *server) toRestore(forced bool) sources {
	return func(group cluster.Group, gave, heard func(int) bool) bool {
		self := slices.Index(group.Nodes, s.name)
		for _, g := range group.Config {
			others := g.Count(func(i int) bool { return i != self && gave(i) })
			if slices.Contains(g.Members, self) && others < g.R && (!forced || g.Count(heard) < len(g.Members)) {
				return false
			}
		}
		return true
	}
}

// toTakeOver is w replicas of the old group. They have then all stored the
// change's epoch, so the rest can form no quorum under an earlier one.
func toTakeOver(group cluster.Group, gave, _ func(int) bool) bool {
	return group.Config[1].Count(gave) >= group.Config[1].W
}

// catchUp does what the standing calls for.
func (s *server) catchUp(ctx context.Context) (err error) {
	m := s.store.Map()
	if st := s.standing.Load(); st.Epoch > m.Epoch {
		s.peers.Refresh(ctx, s.peers.Map())
		return fmt.Errorf("it was stopped while it stored the map of epoch %d, and no node has handed that over again", st.Epoch)
	}
	for i := range m.Buckets {
		b := &m.Buckets[i]
		if purgeErr := s.purge(m, b); purgeErr != nil {
			return purgeErr
		}
		err = cmp.Or(err, s.restorePartitions(ctx, m, b), s.takeOver(ctx, m, b), s.restoreNames(ctx, b.ID))
	}
	if err != nil || s.standing.Load().Generation == m.Generation {
		return err
	}
	return s.amendStanding(m, func(st *standing.Standing) { st.Generation = m.Generation })
}

// purge deletes the stale registers. The node answers for none of their
// partitions until the standing says so.
func (s *server) purge(m *cluster.Map, b *cluster.Bucket) error {
	stale := s.standing.Load().Stale[b.ID]
	if stale.Empty() || s.standing.Load().Epoch > m.Epoch {
		return nil
	}
	if err := s.store.Purge(b.ID, stale); err != nil {
		return err
	}
	return s.amendStanding(m, func(st *standing.Standing) { st.Stale.Set(b.ID, st.Stale[b.ID].Without(stale)) })
}

func (s *server) restorePartitions(ctx context.Context, m *cluster.Map, b *cluster.Bucket) error {
	st := s.standing.Load()
	todo := st.Forgotten[b.ID].Without(st.Stale[b.ID])
	if todo.Empty() || !s.listedIn(m) {
		return nil
	}
	done, failures, err := s.transfer(ctx, m, b, todo, s.toRestore(m.Generation > st.Generation))
	if err == nil {
		err = s.amendStanding(m, func(st *standing.Standing) { st.Forgotten.Set(b.ID, st.Forgotten[b.ID].Without(done)) })
	}
	if left := todo.Without(done); err == nil && !left.Empty() {
		return fmt.Errorf("it has lost its records, and too few other replicas can hand over %d partitions of bucket %s%s; bring them back, or if they are gone for good run strew cluster recover",
			left.Len(), b.Name, because(failures))
	}
	if err == nil {
		s.Log.Info("caught up", "bucket", b.Name, "partitions", done.Len())
	}
	return err
}

func (s *server) takeOver(ctx context.Context, m *cluster.Map, b *cluster.Bucket) error {
	st := s.standing.Load()
	if m.Previous == nil {
		return nil
	}
	todo := cluster.PartitionsWhere(func(p cluster.Partition) bool { return m.Group(b, p).Has(0, s.name) })
	if todo = s.answersAmong(m, b, todo).Without(st.Copied[b.ID]); todo.Empty() {
		return nil
	}
	done, failures, err := s.transfer(ctx, m, b, todo, toTakeOver)
	if err == nil {
		err = s.amendStanding(m, func(st *standing.Standing) { st.Copied.Set(b.ID, st.Copied[b.ID].With(done)) })
	}
	if left := todo.Without(done); err == nil && !left.Empty() {
		return fmt.Errorf("too few old replicas can hand over %d partitions of bucket %s%s; bring them back, or if they are gone for good run strew cluster remove --destroyed",
			left.Len(), b.Name, because(failures))
	}
	return err
}

func because(failures peers.Failures) string {
	if len(failures) == 0 {
		return ""
	}
	return fmt.Sprintf(" (%s)", failures)
}

// transfer merges other replicas' floors, promises and accepted values, chosen
// or not, into the store. It returns the partitions that had enough sources
// for every name. Each page is installed under the epoch that it was read in.
func (s *server) transfer(ctx context.Context, m *cluster.Map, b *cluster.Bucket, set cluster.PartitionSet, enough sources) (cluster.PartitionSet, peers.Failures, error) {
	var (
		nodes    []cluster.NodeName
		failures peers.Failures
	)
	for p := range set.All() {
		nodes = append(nodes, m.Group(b, p).Nodes...)
	}
	slices.Sort(nodes)
	nodes = slices.Compact(nodes)

	for q := (object.Query{Bucket: b.ID, Limit: 2048, Bodies: true}); !set.Empty(); {
		q.Registers = set
		epoch, replies := s.epoch(), map[cluster.NodeName]*wire.ScanReply{}
		for i, a := range peers.AskAll(ctx, s.peers, s.host.Timing.Silence, nodes, wire.Scan, epoch, &q) {
			if a.Err != nil {
				failures.Add(nodes[i], a.Err)
			} else {
				replies[nodes[i]] = a.Reply
			}
		}
		batch := records.Merge(m, b, replies)
		whole, err := s.install(epoch, batch, set, enough)
		if now := s.peers.Map(); now.Layout != m.Layout || now.Bucket(b.ID) == nil || ctx.Err() != nil {
			return cluster.PartitionSet{}, nil, cmp.Or(context.Cause(ctx), errMapMoved)
		} else if now.Epoch != epoch { // the groups are the same, so only this page is lost
			if err := s.adopt(now); err != nil {
				return cluster.PartitionSet{}, nil, err
			}
			continue
		}
		if set, q.After = whole, batch.Through; err != nil || q.After == nil {
			return set, failures, err
		}
	}
	return set, failures, nil
}

// install stores one batch, and returns the partitions for which it was whole.
func (s *server) install(epoch cluster.Epoch, batch *records.Batch, set cluster.PartitionSet, enough sources) (cluster.PartitionSet, error) {
	heard := func(group cluster.Group) func(int) bool {
		return func(i int) bool { return batch.Replies[group.Nodes[i]] != nil }
	}
	var short cluster.PartitionSet
	floors := map[cluster.Partition]register.Ballot{}
	for p := range set.All() {
		group := batch.Map.Group(batch.Bucket, p)
		if !enough(group, func(i int) bool { return batch.Answers(group.Nodes[i], p) }, heard(group)) {
			short.Add(p)
		}
		for _, node := range group.Nodes {
			if batch.Answers(node, p) && floors[p].Less(batch.Replies[node].Page.Floors[p]) {
				floors[p] = batch.Replies[node].Page.Floors[p]
			}
		}
	}

	var entries []object.Entry
	for _, row := range batch.Rows {
		group, states := batch.States(row)
		own := row.Entries[s.name]
		// A damaged state of our own needs a new epoch first; see restoreNames.
		if own != nil && own.Damaged || !enough(group, func(i int) bool { return states[i] != nil }, heard(group)) {
			short.Add(row.Name.Partition())
		} else if merged := merge(states); own == nil || !sameState(own.State, merged) {
			entries = append(entries, object.Entry{Name: row.Name, State: merged})
		}
	}
	if err := s.store.RaiseFloors(epoch, batch.Bucket.ID, floors); err != nil {
		return set, err
	}
	return set.Without(short), s.store.Restore(epoch, batch.Bucket.ID, entries)
}

func merge(states []*register.State) (merged register.State) {
	for _, state := range states {
		if state != nil {
			merged = register.Merge(merged, *state)
		}
	}
	return merged
}

func sameState(a, b register.State) bool {
	return a.Promised == b.Promised && a.Accepted == b.Accepted && a.Chosen == b.Chosen
}
