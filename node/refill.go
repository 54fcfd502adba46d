package node

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/wire"
)

// Checking an unfinished refill costs a part of a survey. So the checks get rarer, and
// take a bounded share of the time.
const (
	// maxRefillBackoff caps the backoff, as a multiple of Timing.StragglerWait: a minute by default.
	maxRefillBackoff = 60
	// refillPausePerCheck is the least pause after a check, as a multiple of the time that it took.
	refillPausePerCheck = 10
)

// refillLoop ends the store's refills as they are done. While it has none, it reads nothing
// but the map. A bucket's refill has these steps:
//
//  1. The map admits the new store, which is then filling (join.go).
//  2. The node restores its records (catchup.go).
//  3. The stewards find its seats missing, and ask it to repair each (repairseat.go).
//  4. This loop checks whether it has all the seats that it can get. So does
//     serveRepaired, when `strew repair` has done what it can.
//  5. If it has, the node changes the map to say that the store is whole.
//
// Invariants:
//   - While a store is filling, it says so in its reply to each put, and the writer then
//     wants need seats on other stores. So no acknowledged write depends on a store that
//     may vanish.
//   - A store is made whole only if the map still has that very store as filling.
func (s *server) refillLoop(ctx context.Context) {
	idlePause := s.host.Timing.StragglerWait
	firstBackoff := idlePause / 10 // the first checks of a refill follow each other quickly
	maxBackoff := maxRefillBackoff * s.host.Timing.StragglerWait

	pause := idlePause
	backoff := firstBackoff
	for s.wakeRefill.Sleep(ctx, pause) == nil {
		began := time.Now()
		filling := s.fillingBuckets()
		if len(filling) == 0 {
			pause = idlePause
			backoff = firstBackoff
			continue
		}
		err := s.endRefills(ctx, filling, false)
		if err != nil && ctx.Err() == nil {
			s.Log.Debug("a refill could not be ended", "error", err)
		}
		backoff = min(backoff+backoff/2, maxBackoff)
		pause = max(backoff, refillPausePerCheck*time.Since(began))
	}
}

// fillingBuckets returns the buckets in which the store is filling, and has its records.
func (s *server) fillingBuckets() (buckets []cluster.BucketID) {
	m := s.store.Map()
	state := s.catchupState.Load()
	if !s.listedIn(m) || len(m.Refills) == 0 {
		return nil
	}
	for _, b := range m.Buckets {
		filling := m.RefillState(s.name, b.ID).Stage == cluster.Filling
		hasRecords := !state.Waiting[b.ID] && state.Forgotten[b.ID].Empty()
		if filling && hasRecords {
			buckets = append(buckets, b.ID)
		}
	}
	return buckets
}

// endRefills makes the store whole in those of the buckets where it has all the seats
// that it can get. Repaired says that `strew repair` has repaired all that it can, so
// that the seats which are still missing are not going to come.
func (s *server) endRefills(ctx context.Context, buckets []cluster.BucketID, repaired bool) error {
	var done []cluster.BucketID
	for _, bucket := range buckets {
		refill := heal.Refill{Bucket: bucket, Node: s.name, Repaired: repaired}
		if refill.Done(ctx, s.peers) {
			done = append(done, bucket)
		}
	}
	if len(done) == 0 {
		return nil
	}
	err := s.peers.ChangeMap(ctx, func(m *cluster.Map) (*cluster.Map, error) { return s.mapWithWholeStore(m, done), nil })
	if err != nil {
		return err
	}
	s.Log.Info("refilled", "buckets", len(done))
	s.peers.Announce(ctx)
	return nil
}

// mapWithWholeStore returns the map that follows m with this store whole in the buckets,
// or nil if it is filling in none of them.
func (s *server) mapWithWholeStore(m *cluster.Map, buckets []cluster.BucketID) *cluster.Map {
	places := m.RefillStates(s.name)
	filling := cluster.RefillState{Stage: cluster.Filling, Store: s.store.ID()}
	changed := false
	for _, bucket := range buckets {
		if places[bucket] == filling {
			places[bucket] = cluster.RefillState{Stage: cluster.Whole}
			changed = true
		}
	}
	if !changed {
		return nil
	}
	next := m.Next()
	next.SetRefillStates(s.name, places)
	return next
}

// serveRepaired is told that a bucket has been repaired as far as it can be. It replies when
// the refill has ended, or cannot end. The check goes on if the caller leaves.
func (s *server) serveRepaired(ctx context.Context, _ *wire.Caller, req *wire.RepairedRequest) (*wire.None, error) {
	if !slices.Contains(s.fillingBuckets(), req.Bucket) {
		return &wire.None{}, nil
	}
	key := strconv.FormatUint(uint64(req.Bucket), 16)
	checked := s.refillChecks.DoChan(key, func() (any, error) {
		return nil, s.endRefills(s.lifetime, []cluster.BucketID{req.Bucket}, true)
	})
	select {
	case result := <-checked:
		return &wire.None{}, result.Err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}
