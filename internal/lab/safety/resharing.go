package safety

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/plan"
)

// A resharing changes nothing that a client can see, so it is in no history. One that goes
// wrong shows in what the clients read.

// withSeats returns the buckets whose objects have dealings.
func (w *workload) withSeats() []*bucket {
	return slices.DeleteFunc(slices.Clone(w.buckets), func(b *bucket) bool { return b.plan.Scheme == plan.Replicate })
}

// reshareObjects has objects reshared in the clients' bursts, until the time is up. It
// shares the network and the clock of one of the users.
func (r *run) reshareObjects(ctx context.Context) error {
	var p *peers.Peers
	for step := 0; ; step++ {
		rng := stream(r.Seed, reshareStream, step)
		if !r.sleepToBurst(rng, upTo(rng, 2*r.Pace)) {
			return nil
		}
		if p == nil {
			connected, err := r.cluster.Peers(ctx, userParty(0))
			if err != nil {
				continue
			}
			p = connected
			defer p.Close()
		}
		if r.writing.Acquire(r.active, 1) != nil {
			return nil
		}
		names := namesOf(r.values.generation())
		if oneIn(rng, 2) {
			names = []string{oneOf(rng, names)}
		}
		r.reshareNames(ctx, rng, p, names)
		r.writing.Release(1)
	}
}

// reshareNames reshares the versions of some names in one of the buckets.
func (r *run) reshareNames(ctx context.Context, rng *rand.Rand, p *peers.Peers, names []string) {
	var keys []format.Key
	if b := p.Map().BucketNamed(oneOf(rng, r.withSeats()).name); b != nil {
		for _, name := range names {
			keys = append(keys, format.Key{Bucket: b.ID, Name: format.Name(name)})
		}
		r.reshare(ctx, rng, p, keys)
	}
}

// reshare asks a node to give every version under some keys of one bucket a new dealing.
func (r *run) reshare(ctx context.Context, rng *rand.Rand, p *peers.Peers, keys []format.Key) {
	ctx, cancel := context.WithTimeout(ctx, drawTimeout(rng))
	defer cancel()
	var conversions []wire.Conversion
	for _, key := range keys {
		now, err := records.Read(ctx, p, key)
		if err != nil {
			return
		}
		for _, v := range now.Record.Versions() {
			conversions = append(conversions, objects.ConversionOf(key.Name, v, objects.InPlace(v)))
		}
	}
	if len(conversions) == 0 {
		return
	}
	coordinator := oneOf(rng, activeNames(p.Map()))
	results, err := objects.ConvertAll(ctx, p, coordinator, keys[0].Bucket, conversions)
	if ctx.Err() == nil && !excusesResharing(err) {
		r.problem("%s refused a resharing with what no fault of the run explains: %v", coordinator, err)
	}
	for i, result := range results {
		if err := result.Problem.Err(); !excusesResharing(err) {
			r.problem("the resharing of %q failed with what no fault of the run explains: %v", conversions[i].Name, err)
		}
	}
}

// excusesResharing reports whether an error is nil, or one that races and faults may bring about.
func excusesResharing(err error) bool {
	return err == nil || errors.Is(err, errkind.Condition) || errors.Is(err, errkind.Unavailable) || errors.Is(err, errkind.Uncertain)
}

// scheduleRefresh has the nodes reshare one bucket's objects every few seconds.
func (r *run) scheduleRefresh(ctx context.Context) error {
	const minSeconds, maxSeconds = 3, 10 // an object that lasts is reshared a few times in a run
	rng := stream(r.Seed, refreshStream, 0)
	return r.setRefresh(ctx, oneOf(rng, r.withSeats()).name, int64(minSeconds+rng.IntN(maxSeconds-minSeconds+1)))
}

func (r *run) setRefresh(ctx context.Context, name cluster.BucketName, seconds int64) error {
	return r.watcher.ChangeMap(ctx, func(m *cluster.Map) (*cluster.Map, error) {
		if m.BucketNamed(name).RefreshSeconds == seconds {
			return nil, nil
		}
		next := m.Next()
		next.BucketNamed(name).RefreshSeconds = seconds
		return next, nil
	})
}

// corruptSubshares changes a bit in one of a node's subshares for each of a few names. It then has
// them reshared, before the scrubber can find the damage. The caller holds noDamage.
func (r *run) corruptSubshares(ctx context.Context, rng *rand.Rand, node cluster.NodeName) error {
	keys, err := r.flipSubshares(ctx, rng, node)
	if err != nil {
		return err
	}
	for _, key := range keys {
		own := rand.New(rand.NewPCG(rng.Uint64(), 0))
		r.watcher.Go(func(ctx context.Context) { r.reshare(ctx, own, r.watcher, []format.Key{key}) })
	}
	return nil
}

// flipSubshares returns the keys that it has struck. It pauses the node, so that a
// process cannot move a subshare between its choice and its corruption.
func (r *run) flipSubshares(ctx context.Context, rng *rand.Rand, node cluster.NodeName) (keys []format.Key, err error) {
	const maxNames = 4
	if err := r.cluster.Pause(ctx, node); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, r.cluster.Resume(ctx, node)) }()
	extents, _ := disk.Extents(r.dataDir(node)) // earlier damage may have left none to find
	rng.Shuffle(len(extents), func(i, j int) { extents[i], extents[j] = extents[j], extents[i] })
	for _, e := range extents {
		lasts := slices.ContainsFunc(r.buckets, func(b *bucket) bool { return r.watcher.Map().BucketNamed(b.name).ID == e.Key.Bucket })
		if !lasts || !e.IsSubshare() || len(keys) == maxNames || slices.Contains(keys, e.Key) {
			continue
		}
		v, err := readValue(e)
		if err != nil {
			continue // garbage may be gone from its file already
		}
		r.damaged.add(node)
		if err := v.flipBit(rng); err != nil {
			return nil, err
		}
		r.begin(rig.Corrupt, fmt.Sprintf("%s, before a resharing: a subshare of %q", node, e.Key.Name))()
		keys = append(keys, e.Key)
	}
	return keys, nil
}
