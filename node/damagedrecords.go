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

// maxDamagedPerRound is a generous bound on the names that are kept in memory. Any others
// are restored in a later round of membershipLoop.
const maxDamagedPerRound = 4096

// restoreDamagedRecords replaces the registers whose stored state has failed its checksum.
// The node has forgotten its promises for each, so it does as after a wipe, but for those
// names alone:
//
//  1. It checks that at least one of them can be restored, as a new epoch is costly.
//  2. It begins a new epoch, which ends every operation that counted on the lost promises.
//  3. It merges the floors and states of r other replicas, under the new epoch.
func (s *server) restoreDamagedRecords(ctx context.Context, bucket cluster.BucketID) error {
	names, err := s.damagedNames(bucket)
	if err != nil || len(names) == 0 {
		return err
	}
	promisedIn := s.epoch()
	restored := 0
	if s.canRestoreAny(ctx, bucket, names) {
		if err := s.leaveEpoch(ctx, promisedIn); err != nil {
			return fmt.Errorf("it has damaged records, and cannot restore them: %w", err)
		}
		restored, err = s.restoreNames(ctx, bucket, names)
		if err != nil {
			return err
		}
		s.Log.Warn("restored damaged records from other replicas", "records", restored)
	}
	if left := len(names) - restored; left > 0 {
		return fmt.Errorf("its copies of %d records are damaged, and too few other replicas can hand them over; bring those back, or if they are gone for good run strew cluster recover", left)
	}
	return nil
}

// damagedNames returns the names of a bucket's damaged registers. It stops after the page
// that brings them to maxDamagedPerRound.
func (s *server) damagedNames(bucket cluster.BucketID) (names []format.Name, err error) {
	digests, err := s.store.Digests(bucket)
	if err != nil {
		return nil, err
	}
	damaged := cluster.PartitionsWhere(func(p cluster.Partition) bool { return digests[p].Damaged > 0 })
	if damaged.Empty() {
		return nil, nil
	}
	q := format.Query{Bucket: bucket, Registers: damaged}
	for len(names) < maxDamagedPerRound {
		page, err := s.store.Scan(s.epoch(), q)
		if err != nil {
			return nil, err
		}
		for _, entry := range page.Entries {
			if entry.Damaged {
				names = append(names, entry.Name)
			}
		}
		if len(page.Through) == 0 {
			break
		}
		q.After = page.Through
	}
	return names, nil
}

// canRestoreAny reports whether enough replicas answer for at least one of the names.
func (s *server) canRestoreAny(ctx context.Context, bucket cluster.BucketID, names []format.Name) bool {
	for _, name := range names {
		_, _, enough := s.mergeReplicas(ctx, s.store.Map(), format.Key{Bucket: bucket, Name: name})
		if enough {
			return true
		}
	}
	return false
}

// leaveEpoch makes sure that the cluster, and the store, have a map later than the epoch.
func (s *server) leaveEpoch(ctx context.Context, epoch cluster.Epoch) error {
	err := s.peers.ChangeMap(ctx, func(m *cluster.Map) (*cluster.Map, error) {
		if m.Epoch > epoch {
			return nil, nil
		}
		return m.Next(), nil
	})
	if err != nil {
		return err
	}
	return s.adopt(s.peers.Map())
}

// restoreNames restores those of the names for which enough replicas answer, and returns
// how many those were.
func (s *server) restoreNames(ctx context.Context, bucket cluster.BucketID, names []format.Name) (restored int, err error) {
	m := s.store.Map()
	for _, name := range names {
		state, floor, enough := s.mergeReplicas(ctx, m, format.Key{Bucket: bucket, Name: name})
		if !enough {
			continue
		}
		if err := s.store.RaiseFloors(m.Epoch, bucket, map[cluster.Partition]register.Ballot{name.Partition(): floor}); err != nil {
			return restored, err
		}
		if err := s.store.Restore(m.Epoch, bucket, []format.Entry{{Name: name, State: state}}); err != nil {
			return restored, err
		}
		restored++
	}
	return restored, nil
}

// mergeReplicas merges what the replicas have for a name. It reports whether enough of
// them answered, and m was still the latest map afterwards.
func (s *server) mergeReplicas(ctx context.Context, m *cluster.Map, key format.Key) (state register.State, floor register.Ballot, enough bool) {
	b := m.Bucket(key.Bucket)
	if b == nil {
		return state, floor, false
	}
	group := m.Group(b, key.Name.Partition())
	query := &wire.StepRequest{Key: key, Request: register.Request{Op: register.Query}}
	answers := peers.AskAll(ctx, s.peers, s.host.Timing.IdleTimeout, group.Nodes, wire.Step, m.Epoch, query)
	for _, a := range answers {
		if a.Err == nil {
			state = register.Merge(state, a.Reply.State)
			floor = register.Max(floor, a.Reply.Floor)
		}
	}
	forced := m.Generation > s.catchupState.Load().Generation
	gave := func(i int) bool { return answers[i].Err == nil }
	replied := func(i int) bool { return wire.Answered(answers[i].Err) }
	isEnough := s.enoughToRestore(forced)
	return state, floor, isEnough(group, gave, replied) && s.peers.Map().Epoch == m.Epoch
}
