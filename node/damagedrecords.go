package node

import (
	"context"
	"fmt"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// restoreDamagedRecords replaces the registers whose stored state failed its checksum.
// For each the node has forgotten its promises, so it does as after a wipe, but
// for that name alone: a new epoch, and then the states of r other replicas.
func (s *server) restoreDamagedRecords(ctx context.Context, bucket cluster.BucketID) error {
	names, err := s.damagedNames(bucket)
	if err != nil || len(names) == 0 {
		return err
	}
	// A new epoch is dear, so first see that there is a point in it.
	promisedIn, hopeful := s.epoch(), false
	for _, name := range names {
		if _, _, hopeful = s.mergeReplicas(ctx, s.store.Map(), format.Key{Bucket: bucket, Name: name}); hopeful {
			break
		}
	}
	left := len(names)
	if hopeful {
		err := s.peers.ChangeMap(ctx, func(m *cluster.Map) (*cluster.Map, error) {
			if m.Epoch > promisedIn {
				return nil, nil
			}
			return m.Next(), nil
		})
		if err == nil {
			err = s.adopt(s.peers.Map())
		}
		if err != nil {
			return fmt.Errorf("it has damaged records, and cannot restore them: %w", err)
		}
		m := s.store.Map()
		for _, name := range names {
			state, floor, ok := s.mergeReplicas(ctx, m, format.Key{Bucket: bucket, Name: name})
			if !ok {
				continue
			}
			if err := s.store.RaiseFloors(m.Epoch, bucket, map[cluster.Partition]register.Ballot{name.Partition(): floor}); err != nil {
				return err
			}
			if err := s.store.Restore(m.Epoch, bucket, []format.Entry{{Name: name, State: state}}); err != nil {
				return err
			}
			left--
		}
		s.Log.Warn("restored damaged records from other replicas", "records", len(names)-left)
	}
	if left > 0 {
		return fmt.Errorf("its copies of %d records are damaged, and too few other replicas can hand them over; bring those back, or if they are gone for good run strew cluster recover", left)
	}
	return nil
}

// damagedNames returns some of a bucket's damaged registers.
func (s *server) damagedNames(bucket cluster.BucketID) (names []format.Name, err error) {
	const most = 4096
	digests, err := s.store.Digests(bucket)
	if err != nil {
		return nil, err
	}
	q := format.Query{Bucket: bucket, Registers: cluster.PartitionsWhere(func(p cluster.Partition) bool { return digests[p].Damaged > 0 })}
	for !q.Registers.Empty() && len(names) < most {
		page, err := s.store.Scan(s.epoch(), q)
		if err != nil {
			return nil, err
		}
		for _, entry := range page.Entries {
			if entry.Damaged {
				names = append(names, entry.Name)
			}
		}
		if q.After = page.Through; len(q.After) == 0 {
			break
		}
	}
	return names, nil
}

// mergeReplicas merges what the other replicas have for a name, and reports whether they were enough.
func (s *server) mergeReplicas(ctx context.Context, m *cluster.Map, key format.Key) (state register.State, floor register.Ballot, ok bool) {
	b := m.Bucket(key.Bucket)
	if b == nil {
		return state, floor, false
	}
	group := m.Group(b, key.Name.Partition())
	query := &wire.StepRequest{Key: key, Request: register.Request{Op: register.Query}}
	answers := peers.AskAll(ctx, s.peers, s.host.Timing.IdleTimeout, group.Nodes, wire.Step, m.Epoch, query)
	for _, a := range answers {
		if a.Err == nil {
			state, floor = register.Merge(state, a.Reply.State), register.Max(floor, a.Reply.Floor)
		}
	}
	forced := m.Generation > s.catchupState.Load().Generation
	gave := func(i int) bool { return answers[i].Err == nil }
	heard := func(i int) bool { return wire.Answered(answers[i].Err) }
	return state, floor, s.toRestore(forced)(group, gave, heard) && s.peers.Map().Epoch == m.Epoch
}
