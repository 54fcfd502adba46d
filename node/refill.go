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

// refillLoop ends the store's refills as they are done. While it has none, it
// reads nothing but the map.
func (s *server) refillLoop(ctx context.Context) {
	// A look at an unfinished refill is a part of a survey. So looks get rarer, and take
	// no more than their share of the time.
	const restPerLook, longestRestInPatiences = 10, 60
	patience := s.host.Timing.StragglerWait
	for rest, pause := patience, patience/10; s.wakeRefill.Sleep(ctx, rest) == nil; {
		began := time.Now()
		filling := s.fillingBuckets()
		if len(filling) == 0 {
			rest, pause = patience, patience/10
			continue
		}
		if err := s.endRefills(ctx, filling, false); err != nil && ctx.Err() == nil {
			s.Log.Debug("a refill could not be ended", "error", err)
		}
		pause = min(pause+pause/2, longestRestInPatiences*patience)
		rest = max(pause, restPerLook*time.Since(began))
	}
}

// fillingBuckets returns the buckets in which the store is filling, and has its records.
func (s *server) fillingBuckets() (buckets []cluster.BucketID) {
	m, st := s.store.Map(), s.catchupState.Load()
	if !s.listedIn(m) || len(m.Refills) == 0 {
		return nil
	}
	for _, b := range m.Buckets {
		if m.Place(s.name, b.ID).Stage == cluster.Filling && !st.Waiting[b.ID] && st.Forgotten[b.ID].Empty() {
			buckets = append(buckets, b.ID)
		}
	}
	return buckets
}

// endRefills makes the store whole in those of the buckets where it has all the seats
// that it is going to get. After a repair, it is not going to get any more.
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
	err := s.peers.ChangeMap(ctx, func(m *cluster.Map) (*cluster.Map, error) {
		places, changed := m.Places(s.name), false
		for _, bucket := range done {
			if places[bucket] == (cluster.Place{Stage: cluster.Filling, Store: s.store.ID()}) {
				places[bucket], changed = cluster.Place{Stage: cluster.Whole}, true
			}
		}
		if !changed {
			return nil, nil
		}
		next := m.Next()
		next.SetPlaces(s.name, places)
		return next, nil
	})
	if err == nil {
		s.Log.Info("refilled", "buckets", len(done))
		s.peers.Announce(ctx)
	}
	return err
}

// serveRepaired answers when the refill has ended or cannot. It goes on if the caller leaves.
func (s *server) serveRepaired(ctx context.Context, _ *wire.Caller, req *wire.RepairedRequest) (*wire.None, error) {
	if !slices.Contains(s.fillingBuckets(), req.Bucket) {
		return &wire.None{}, nil
	}
	ended := s.refillChecks.DoChan(strconv.FormatUint(uint64(req.Bucket), 16), func() (any, error) {
		return nil, s.endRefills(s.lifetime, []cluster.BucketID{req.Bucket}, true)
	})
	select {
	case result := <-ended:
		return &wire.None{}, result.Err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}
